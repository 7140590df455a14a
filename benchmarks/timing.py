"""Timing on a noisy machine, and the form of a result."""

import itertools
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from itntn_env import ITNTNEnv, Problem

ROUNDS = 7
ROUND_S = 0.1


@dataclass(frozen=True)
class Finding:
    what: str
    figure: float
    unit: str
    detail: str
    at_least: float | None = None
    at_most: float | None = None

    @property
    def verdict(self) -> str:
        if self.at_least is not None:
            return f"≥ {self.at_least:g}: {'met' if self.figure >= self.at_least else 'MISSED'}"
        if self.at_most is not None:
            return f"≤ {self.at_most:g}: {'met' if self.figure <= self.at_most else 'MISSED'}"
        return ""


def seconds_per_call(
    *calls: Callable[[], object], clock: Callable[[], float] = time.process_time
) -> list[float]:
    """Each call's best round. The calls take turns, so that a slow spell meets them all."""
    repeats = []
    for call in calls:
        call()  # compiles
        count, started_s = 0, clock()
        while clock() - started_s < ROUND_S:
            call()
            count += 1
        repeats.append(count)
    best_s = [float("inf")] * len(calls)
    for _, index in itertools.product(range(ROUNDS), range(len(calls))):
        call, started_s = calls[index], clock()
        for _ in range(repeats[index]):
            call()
        best_s[index] = min(best_s[index], (clock() - started_s) / repeats[index])
    return best_s


def against(*times_s: float) -> str:
    """Times in words, as in "12 µs against 3.1 ms"."""
    return " against ".join(
        f"{s:.3g} s" if s >= 1 else f"{s * 1e3:.3g} ms" if s >= 1e-3 else f"{s * 1e6:.3g} µs"
        for s in times_s
    )


def time_ratio(what: str, ours_s: float, other_s: float, at_most: float | None = None) -> Finding:
    return Finding(what, ours_s / other_s, "× the time", against(ours_s, other_s), at_most=at_most)


def first_ttis(env: ITNTNEnv, count: int) -> list[Problem]:
    """One problem from each of several drops of users."""
    problems = []
    for seed in range(count):
        env.reset(seed=seed)
        problems.append(env.problem)
    return problems


def solving(
    policy: Callable[[Problem], object], problems: Sequence[Problem]
) -> Callable[[], object]:
    return lambda: [policy(problem) for problem in problems]
