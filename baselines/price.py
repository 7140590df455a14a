"""``price``: a near-optimal action, and a proven bound, from a price on each node's BBUs."""

from typing import Annotated

import numpy as np
from pydantic import Field

from baselines.market import clear_market
from baselines.policy import Baseline, relative_gap
from itntn_env import Problem
from itntn_env.kernels.types import Floats, Integers

Rounds = Annotated[int, Field(ge=0, le=10_000)]


class Price(Baseline):
    """Lagrangian relaxation of the nodes' capacities, then assignment and repair.

    Args:
        rounds: The most times that every price is adjusted.
        repairs: The most passes of local improvement over the nodes.

    ``diagnostics`` holds ``bound``, which no action's reward exceeds, ``gap`` and ``prices``.
    """

    def __init__(self, rounds: Rounds = 10, repairs: Rounds = 4) -> None:
        super().__init__()
        self.rounds, self.repairs = rounds, repairs

    def __call__(self, problem: Problem) -> Integers:
        return self.assign(problem, problem.value)

    def assign(self, problem: Problem, value: Floats) -> Integers:
        """Solve the problem as if its links were worth ``value``, users × nodes."""
        action, reward, bound, prices = clear_market(
            np.where(problem.eligible, np.asarray(value, np.float64), 0.0),
            problem.bbus_needed,
            problem.capacity,
            self.rounds,
            self.repairs,
        )
        self.diagnostics = {"bound": bound, "gap": relative_gap(reward, bound), "prices": prices}
        return action
