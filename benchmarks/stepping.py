"""The environment's step against mobile-env, CartPole, and NumPy's bare random draws."""

import itertools
import time
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym
import numpy as np

from benchmarks.timing import Finding, against, seconds_per_call

COPIES = 256
DRAWS_PER_TTI = 290  # shadowing, fading and motion on `paper`


def stepping(env: gym.Env[Any, Any]) -> Callable[[], None]:
    """One step with a random action drawn beforehand. Resets count towards the time."""
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = itertools.cycle([env.action_space.sample() for _ in range(50)])

    def step() -> None:
        _, _, terminated, truncated, _ = env.step(next(actions))
        if terminated or truncated:
            env.reset()

    return step


def vector_episode(threads: int = 1, overrides: dict[str, Any] | None = None) -> Callable[[], None]:
    """The 100 steps of an episode, and the one that resets."""
    envs = gym.make_vec("itntn_env:ITNTN-v0", num_envs=COPIES, threads=threads, overrides=overrides)
    envs.reset(seed=0)
    actions = np.random.default_rng(0).integers(6, size=(COPIES, 80))

    def play() -> None:
        for _ in range(101):
            envs.step(actions)

    return play


def measure() -> Iterator[Finding]:
    names = ("itntn_env:ITNTN-v0", "mobile_env:mobile-large-central-v0", "CartPole-v1")
    ours_s, mobile_s, cartpole_s = seconds_per_call(*(stepping(gym.make(name)) for name in names))
    detail = against(ours_s, mobile_s)
    yield Finding("step against mobile-env", mobile_s / ours_s, "× faster", detail, at_least=500)
    detail = against(ours_s, cartpole_s)
    yield Finding("step against CartPole", ours_s / cartpole_s, "× the time", detail, at_most=4)

    rng, draws = np.random.default_rng(0), np.empty((COPIES, DRAWS_PER_TTI))

    def floor() -> None:
        for _ in range(100):
            np.log2(np.exp(rng.standard_normal(out=draws), out=draws), out=draws)

    ours_s, floor_s = (s / 100 / COPIES for s in seconds_per_call(vector_episode(1), floor))
    what, detail = "vector step against the floor", against(ours_s, floor_s)
    yield Finding(what, ours_s / floor_s, "× the time", detail, at_most=2.5)

    times_s = seconds_per_call(vector_episode(2), vector_episode(1), clock=time.perf_counter)
    two_s, one_s = (s / 100 / COPIES for s in times_s)
    yield Finding("two threads against one", one_s / two_s, "× faster", against(two_s, one_s))
