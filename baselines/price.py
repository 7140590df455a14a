"""``price``: a near-optimal action, and a proven bound, from a price on each node's BBUs."""

from typing import Annotated

import numpy as np
from pydantic import Field

from baselines.optimization.lagrangian import clear_market
from baselines.policy import Baseline, relative_gap
from itntn_env import Problem
from itntn_env.arrays import Floats, Integers

Repeats = Annotated[int, Field(ge=1, le=10_000)]


class Price(Baseline):
    """Lagrangian relaxation of the nodes' capacities, then assignment and repair.

    Args:
        rounds: The most times that every price is adjusted.
        attempts: The most orders of the nodes in which assignment and repair are tried.

    ``diagnostics`` holds ``bound``, which no action's reward exceeds, ``gap`` and ``prices``.
    """

    def __init__(self, rounds: Repeats = 10, attempts: Repeats = 4) -> None:
        super().__init__()
        self.rounds, self.attempts = rounds, attempts

    def __call__(self, problem: Problem) -> Integers:
        return self.assign(problem, problem.value)

    def assign(self, problem: Problem, value: Floats) -> Integers:
        """Solve the problem as if its links were worth ``value``, users × nodes."""
        action, reward, bound, prices = clear_market(
            np.where(problem.eligible, np.asarray(value, np.float64), 0.0),
            problem.bbus_needed,
            problem.capacity,
            self.rounds,
            self.attempts,
        )
        self.diagnostics = {"bound": bound, "gap": relative_gap(reward, bound), "prices": prices}
        return action
