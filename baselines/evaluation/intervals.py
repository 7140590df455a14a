"""Means with 95% Student-t intervals."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit


class Interval(NamedTuple):
    """An estimate and the half-width of its 95% interval, which is NaN for a single sample."""

    mean: float
    ci95: float

    def __format__(self, number_format: str) -> str:
        mean, ci95 = (format(number, number_format or ".4g") for number in self)
        return mean if math.isnan(self.ci95) else f"{mean} ± {ci95}"


def mean_interval(samples: ArrayLike) -> Interval:
    """The mean of independent samples, leaving out NaN."""
    values = np.asarray(samples, dtype=np.float64)
    values = values[~np.isnan(values)]
    count = len(values)
    if count < 2:
        return Interval(float(values[0]) if count else math.nan, math.nan)
    standard_error = values.std(ddof=1) / math.sqrt(count)
    return Interval(float(values.mean()), float(stdtrit(count - 1, 0.975) * standard_error))


def ratio_interval(numerators: ArrayLike, denominators: ArrayLike) -> Interval:
    """The ratio of the means of paired samples, with its interval by the delta method.

    Unlike a mean of ratios, it stands when some denominators are 0, as handoffs often are.
    """
    above, below = np.asarray(numerators, np.float64), np.asarray(denominators, np.float64)
    if below.sum() == 0:
        return Interval(math.nan, math.nan)
    ratio = float(above.mean() / below.mean())
    return Interval(ratio, mean_interval((above - ratio * below) / below.mean()).ci95)
