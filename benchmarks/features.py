"""What a `Problem`, a score, a trace, calls and `physical` cost, each against a plain step."""

import itertools
import logging
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

import baselines
from benchmarks.stepping import COPIES, stepping, vector_episode
from benchmarks.timing import Finding, first_ttis, seconds_per_call, time_ratio
from itntn_env import SERVICES, ITNTNEnv


def _problem_and_score() -> Iterator[Finding]:
    env: Any = gym.make("itntn_env:ITNTN-v0")
    step, inner = stepping(env), env.unwrapped
    greedy = baselines.make("greedy")
    cases = itertools.cycle([(each, greedy(each)) for each in first_ttis(ITNTNEnv(), 50)])

    def step_and_problem() -> object:
        step()
        return inner.problem

    def score() -> float:
        problem, action = next(cases)
        return problem.score(action).reward

    step_s, both_s, score_s = seconds_per_call(step, step_and_problem, score)
    yield time_ratio("a step and its `problem` against a step", both_s, step_s, 2)
    yield time_ratio("`problem.score` against a step", score_s, step_s, 1.5)


def _trace() -> Iterator[Finding]:
    """200 vehicles on random walks, sampled once a second for ten minutes."""
    rng = np.random.default_rng(0)
    walks_m = rng.uniform(-2000, 2000, (200, 1, 2)) + rng.normal(0, 10, (200, 600, 2)).cumsum(1)
    rows = np.column_stack([*np.indices((200, 600)).reshape(2, -1), walks_m.reshape(-1, 2)])
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "walks.csv")
        np.savetxt(file, rows, "%.10g", ",", header="id,t,x,y", comments="")
        logging.disable(logging.WARNING)  # the line that describes the trace
        traced = vector_episode(
            1, {"mobility": {"model": "trace", "file": file, "start_s": "random"}}
        )
        logging.disable(logging.NOTSET)
    times_s = [s / 100 / COPIES for s in seconds_per_call(traced, vector_episode())]
    yield time_ratio(
        "vector step on a trace against built-in mobility", times_s[0], times_s[1], 1.3
    )


def _replaying(config: str, overrides: dict[str, Any]) -> Callable[[], None]:
    """One step of `greedy`'s episode. Random actions would lose most calls, and so cost less."""
    env = gym.make("itntn_env:ITNTN-v0", config=config, overrides=overrides)
    greedy, actions, truncated = baselines.make("greedy"), [], False
    env.reset(seed=0)
    while not truncated:
        actions.append(greedy(env.get_wrapper_attr("problem")))
        truncated = env.step(actions[-1])[3]
    env.reset(seed=0)
    upcoming = itertools.cycle(actions)

    def step() -> None:
        if env.step(next(upcoming))[3]:
            env.reset(seed=0)

    return step


def _calls() -> Iterator[Finding]:
    calls = {"model": "calls", "mean_call_s": 180, "mean_idle_s": 180}
    with_calls = {f"services.{name}": {"traffic": calls, "drop_penalty": 10} for name in SERVICES}
    always_on = {key: {"traffic": {"model": "always"}, "drop_penalty": 0} for key in with_calls}
    for config in ("paper", "constellation", "integrated"):
        calls_s, plain_s = seconds_per_call(
            *(_replaying(config, o) for o in (with_calls, always_on))
        )
        yield time_ratio(f"a step of `{config}` with calls against without", calls_s, plain_s, 1.3)


def _physical() -> Iterator[Finding]:
    envs = [gym.make("itntn_env:ITNTN-v0", config=preset) for preset in ("physical", "3gpp")]
    physical_s, standard_s = seconds_per_call(*map(stepping, envs))
    yield time_ratio("a step of `physical` against one of `3gpp`", physical_s, standard_s, 1.3)


def measure() -> Iterator[Finding]:
    yield from _problem_and_score()
    yield from _trace()
    yield from _calls()
    yield from _physical()
