"""An episode's metrics over time, as means over a bounded number of bins."""

import math

import numpy as np

from itntn_env import Scenario
from itntn_env.arrays import Floats, Integers

MAX_BINS = 60
Series = list[float | None]  # a number for each bin, or None where it has nobody to count


def bin_of_each_tti(scenario: Scenario, ttis: int) -> Integers:
    return np.arange(ttis) // math.ceil(scenario.episode.steps / MAX_BINS)


def bin_times(scenario: Scenario) -> tuple[Floats, str]:
    """The mean time of each bin's TTIs, and the label of an axis that shows it."""
    bins = bin_of_each_tti(scenario, scenario.episode.steps)
    times_s = np.bincount(bins, np.arange(len(bins))) / np.bincount(bins) * scenario.episode.tti_s
    return (times_s / 3600, "Time (h)") if times_s[-1] > 3 * 3600 else (times_s, "Time (s)")


def binned(values: Floats, bins: Integers) -> Series:
    """Five digits are enough to draw, and keep a result folder small."""
    known = ~np.isnan(values)
    sums, counts = np.bincount(bins, np.where(known, values, 0)), np.bincount(bins, known)
    pairs = zip(sums.tolist(), counts.tolist(), strict=True)
    return [float(f"{total / count:.5g}") if count else None for total, count in pairs]
