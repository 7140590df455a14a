"""Train an agent, and compare it with the baselines.

The same command resumes a run that was stopped. Afterwards the folder is a policy:

    python -m agents.train --out runs/ppo
    python -m baselines.evaluate --policies runs/ppo ga ilp
"""

import argparse
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from agents.training.defaults import load_hyperparameters
from agents.training.folder import Run, stored_hyperparameters
from agents.training.learner import ALGORITHMS
from agents.training.loop import train
from baselines import cli
from baselines.evaluation import print_table
from baselines.evaluation.experiment import check_whole_number
from itntn_env.errors import InputError

_MAX_SEED = 2**32 - 1  # NumPy's global generator, which SB3 seeds, takes no more
# Other spellings, such as the names of SB3's classes.
_ALIASES = {"maskableppo": "maskable-ppo", "maskable_ppo": "maskable-ppo", "mlppolicy": "mlp"}


def _name(text: str) -> str:
    return _ALIASES.get(text.lower(), text.lower())


def _parser() -> argparse.ArgumentParser:
    parser = cli.command_parser("agents.train", __doc__)
    add = parser.add_argument
    add("--out", required=True, metavar="DIR", help="the run's folder")
    add(
        "--algo",
        type=_name,
        metavar="NAME",
        help=f"{', '.join(ALGORITHMS)} (default: ppo, or the preset's own)",
    )
    add(
        "--policy",
        type=_name,
        metavar="NAME",
        help="shared, bidding, or mlp for SB3's MlpPolicy (default: bidding for ppo with calls "
        "or a handoff penalty, and otherwise shared)",
    )
    cli.add_scenario_flags(parser)
    budget = parser.add_mutually_exclusive_group()
    budget.add_argument("--timesteps", type=float, metavar="N", help="train for N steps")
    budget.add_argument("--minutes", type=float, metavar="M", help="train for M minutes")
    add("--seed", type=int, default=0, metavar="N", help="the training seed (default: 0)")
    add("--warm-start", metavar="SPEC", help="first imitate this policy, such as price")
    add("--params", metavar="NAME|FILE", help="a recipe, or a YAML file of hyperparameters")
    add(
        "--param",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change one hyperparameter, as in learning_rate=1e-3; repeatable",
    )
    return parser


def _overrides(arguments: argparse.Namespace) -> dict[str, Any]:
    overrides = cli.parse_assignments("--param", arguments.param)
    flags = {name: getattr(arguments, name) for name in ("algo", "policy", "timesteps", "minutes")}
    for key, value in (flags | {"warm_start.teacher": arguments.warm_start}).items():
        if value is not None:
            if key in overrides:
                raise InputError(f"{key} is given both by its own flag and by --param")
            overrides[key] = value
    return {"minutes": None} | overrides if "timesteps" in overrides else overrides


def _run(arguments: argparse.Namespace, argv: Sequence[str]) -> None:
    check_whole_number("--seed", arguments.seed, 0, _MAX_SEED)
    if not arguments.out:
        raise InputError("--out: the name of the run's folder is empty")
    scenario = cli.scenario_from(arguments)
    out = Path(arguments.out).expanduser()
    settings = load_hyperparameters(
        scenario,
        preset=arguments.config,
        file=arguments.params,
        overrides=_overrides(arguments),
        stored=stored_hyperparameters(out),
    )
    command = shlex.join(["python", "-m", "agents.train", *argv])
    report = train(Run(scenario, settings, arguments.seed, arguments.imports, command), out)
    last = report.history[-1]
    print(
        f"Trained {settings.algo} for {last.timesteps:,} timesteps in {last.wall_s:,.0f} s "
        f"({last.cpu_s:,.0f} s of CPU).\nThe best checkpoint, at {report.best.timesteps:,}, "
        "on seeds that neither trained nor chose it:\n"
    )
    print_table(report.results)
    print(f"\nThe learning curve is {out / 'learning_curve.png'}")


def main(argv: Sequence[str] | None = None) -> int:
    given = sys.argv[1:] if argv is None else argv
    return cli.run_command(_parser(), lambda arguments: _run(arguments, given), given)


if __name__ == "__main__":
    sys.exit(main())
