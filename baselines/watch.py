"""Save an animated GIF of policies side by side, all on the same episode.

examples:
  python -m baselines.watch
  python -m baselines.watch --policies ilp my_module:my_policy --steps 30 --out mine.gif
"""

import argparse
import copy
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import track

import baselines
from baselines import cli
from baselines.evaluation import Experiment
from baselines.evaluation.episode import EpisodeRunner, Task
from baselines.evaluation.files import write_atomically
from baselines.evaluation.plan import make_plan
from baselines.style import policy_label
from itntn_env import ITNTNEnv, Problem, Scenario
from itntn_env.errors import InputError
from itntn_env.rendering.dashboard import TALL, WIDE, Dashboard, Layout
from itntn_env.rendering.display import RENDER_FPS, Frame
from itntn_env.rendering.gif import encode_gif, tiled

MAX_PANELS = 3000  # TTIs × policies: Pillow holds every frame until it writes the file
MAX_FPS = 50  # viewers slow down a GIF that is faster


def main(argv: Sequence[str] | None = None) -> int:
    parser = cli.command_parser("baselines.watch", __doc__)
    cli.add_scenario_flags(parser)
    parser.add_argument(
        "--policies",
        nargs="+",
        action="extend",
        metavar="SPEC",
        help="as for baselines.evaluate (default: ga greedy)",
    )
    parser.add_argument("--steps", type=int, metavar="N", help="TTIs (default: the scenario's)")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="the episode (default: 0)")
    parser.add_argument(
        "--fps", type=float, default=RENDER_FPS, help="TTIs a second (default: %(default)s)"
    )
    parser.add_argument(
        "--out", default="episode.gif", metavar="FILE", help="the GIF (default: %(default)s)"
    )
    return cli.run_command(parser, _watch, argv)


def _watch(arguments: argparse.Namespace) -> None:
    out = Path(arguments.out).expanduser()
    if out.suffix.lower() != ".gif" or out.is_dir():
        raise InputError(f"--out must name a .gif file, not '{arguments.out}'")
    if not 0.1 <= arguments.fps <= MAX_FPS:
        raise InputError(f"--fps must be from 0.1 to {MAX_FPS}, not {arguments.fps:g}")
    experiment = Experiment(
        config=arguments.config,
        overrides=cli.overrides_from(arguments),
        policies=arguments.policies or ("ga", "greedy"),
        episodes=1,
        steps=arguments.steps,
        seed=arguments.seed,
    )
    plan = make_plan(experiment)
    scenario, policies = plan.scenarios[0], len(experiment.policies)
    steps = scenario.episode.steps
    if steps * policies > MAX_PANELS:
        raise InputError(
            f"{steps:,} TTIs × {policies} policies are over the limit for a GIF, "
            f"{MAX_PANELS:,}: lower --steps"
        )
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"--out: cannot use the folder {out.parent}: {error.strerror}") from None

    with cli.stdout_to_stderr():
        tasks = [task for _, task in plan.tasks()]
        layout = WIDE if policies == 1 else TALL
        films = [_film(_play(t, scenario), t, scenario, layout) for t in _shown(tasks, "Playing")]
        frames = (tiled([next(film) for film in films]) for _ in _shown(range(steps), "Drawing"))
        gif = encode_gif(frames, arguments.fps)
    verb = "Replaced" if out.exists() else "Saved"
    write_atomically(out, gif)
    print(f"{verb} {out}", file=sys.stderr)


class _Recorder:
    """Stands in for a policy, and keeps its actions."""

    def __init__(self, policy: Any) -> None:
        self.policy = policy
        self.actions: list[Any] = []
        if hasattr(policy, "reset"):
            self.reset = policy.reset

    def __call__(self, problem: Problem) -> Any:
        action = self.policy(problem)
        self.actions.append(copy.deepcopy(action))
        return action


class _PlanRecorder(_Recorder):
    def plan(self, problems: Sequence[Problem]) -> Any:
        self.actions = self.policy.plan(problems)
        return self.actions


def _play(task: Task, scenario: Scenario) -> _Recorder:
    """The evaluator plays the episode, so the GIF shows the one that it would score."""
    recorders = []

    def make_recorder(spec: str) -> _Recorder:
        policy = baselines.make(spec)
        kind = _PlanRecorder if isinstance(policy, baselines.Planner) else _Recorder
        recorders.append(kind(policy))
        return recorders[-1]

    EpisodeRunner(make_recorder).run(task, scenario)
    return recorders[-1]  # any before it only warmed up


def _film(recorder: _Recorder, task: Task, scenario: Scenario, layout: Layout) -> Iterator[Frame]:
    env = ITNTNEnv(scenario)
    env.reset(seed=task.seed)
    title = policy_label(task.policy, ceiling=isinstance(recorder, _PlanRecorder))
    dashboard = Dashboard(scenario, env.snapshot().network, title, layout)
    for action in recorder.actions:
        env.step(action)
        yield dashboard.frame(env.snapshot())


def _shown(items: Sequence[Any], description: str) -> Iterable[Any]:
    console = Console(stderr=True)
    return track(
        items, description, console=console, transient=True, disable=not console.is_terminal
    )


if __name__ == "__main__":
    sys.exit(main())
