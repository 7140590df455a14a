"""Tune the rules for a scenario, and print each as a name to give to --policies.

    python -m baselines.tune --config my_city.yaml --policies a3 bid-price

The episodes' seeds start at 500000. Report your results on other seeds.
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

import yaml

from baselines.cli import add_scenario_flags, command_parser, run_command, scenario_from
from baselines.registry import RULES, format_spec
from baselines.reporting.files import write_atomically
from baselines.rule import TunedRule, TunedTask, read_tuned_task
from baselines.tuning import tune
from itntn_env.errors import InputError, suggest

_HEADER = (
    "# Made by python -m baselines.tune. Rewards are per TTI, on the episodes used for tuning.\n"
)


def main(argv: Sequence[str] | None = None) -> int:
    parser = command_parser("baselines.tune", __doc__)
    add_scenario_flags(parser)
    parser.add_argument(
        "--policies", nargs="+", default=RULES, metavar="RULE", help="the rules (default: all)"
    )
    parser.add_argument(
        "--episodes",
        type=int,
        default=16,
        metavar="N",
        help="on which settings are compared (default: %(default)s)",
    )
    parser.add_argument(
        "--generations",
        type=int,
        default=40,
        metavar="N",
        help="of 20 episodes each, in the search for bid-price (default: %(default)s)",
    )
    parser.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help="also save the parameters in this YAML file, beside any other rules' that it holds",
    )
    return run_command(parser, _tune, argv)


def _tune(arguments: argparse.Namespace) -> None:
    for name in arguments.policies:
        if name not in RULES:
            raise InputError(f"'{name}' is not a rule that can be tuned; {suggest(name, RULES)}")
    scenario, out = scenario_from(arguments), arguments.out
    task = TunedTask(task_fingerprint=scenario.task_fingerprint())
    if out is not None and out.exists():
        if (saved := read_tuned_task(out)).task_fingerprint != task.task_fingerprint:
            raise InputError(f"{out} holds the rules of another scenario; choose another file")
        task = saved
    if out is not None:
        out.parent.mkdir(parents=True, exist_ok=True)
    for name in dict.fromkeys(arguments.policies):
        tuned = tune(name, scenario, arguments.episodes, arguments.generations, progress=True)
        task.rules[name] = TunedRule(
            parameters=tuned.parameters,
            reward=float(f"{tuned.reward:.5g}"),
            general_reward=float(f"{tuned.general_reward:.5g}"),
            episodes=tuned.episodes,
        )
        print(format_spec(name, tuned.parameters))
        print(f"  earns {tuned.reward:.5g}; the general defaults earn {tuned.general_reward:.5g}")
        sys.stdout.flush()
        if out is not None:
            write_atomically(out, _HEADER + yaml.safe_dump(task.model_dump(), sort_keys=False))


if __name__ == "__main__":
    sys.exit(main())
