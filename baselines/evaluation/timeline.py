"""An episode's metrics over time, as means over a bounded number of bins."""

import math

import numpy as np

from itntn_env import Problem, Scenario
from itntn_env.arrays import Floats

MAX_BINS = 60
Series = list[float | None]  # a number for each bin, or None where it has nobody to count


class Timeline:
    """Bins run from an episode's start. If it starts at a random hour, they are the day's hours."""

    def __init__(self, scenario: Scenario) -> None:
        self._episode = episode = scenario.episode
        self._by_hour = episode.start_hour == "random"
        self._width = math.ceil(episode.steps / MAX_BINS)
        self._count = 24 if self._by_hour else math.ceil(episode.steps / self._width)
        self._bins: list[int] = []

    def add(self, problem: Problem) -> None:
        self._bins.append(int(problem.hour) if self._by_hour else problem.tti // self._width)

    def binned(self, values: Floats) -> Series:
        """The means of a value for each TTI. Five digits can be drawn, and keep a folder small."""
        known = ~np.isnan(values)
        sums = np.bincount(self._bins, np.where(known, values, 0), self._count).tolist()
        counts = np.bincount(self._bins, known, self._count).tolist()
        return [float(f"{s / n:.5g}") if n else None for s, n in zip(sums, counts, strict=True)]

    def axis(self) -> tuple[Floats, str]:
        """The middle of each bin, and the label of an axis that shows it."""
        if self._by_hour:
            return np.arange(0.5, 24, dtype=np.float64), "Hour of the day"
        ttis = np.arange(self._episode.steps)
        bins = ttis // self._width
        times_s = np.bincount(bins, ttis) / np.bincount(bins) * self._episode.tti_s
        return (times_s / 3600, "Time (h)") if times_s[-1] > 3 * 3600 else (times_s, "Time (s)")
