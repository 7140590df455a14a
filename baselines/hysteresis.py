"""``hysteresis``: hand off when this TTI gains more than a margin. It forecasts nothing."""

from baselines.policy import Baseline, Probability
from baselines.price import Price
from itntn_env import Problem
from itntn_env.arrays import Integers


class Hysteresis(Baseline):
    """``price``, with each handoff charged only a part of its penalty.

    Args:
        margin: That part. At 1 it is ``price``, and at 0 it ignores the penalty.
    """

    def __init__(self, margin: Probability = 0.4) -> None:
        super().__init__()
        self.margin = margin
        self._price = Price()

    def __call__(self, problem: Problem) -> Integers:
        waived = (1 - self.margin) * problem.handoff_penalty * problem.handoff
        return self._price.assign(problem, problem.value + waived)
