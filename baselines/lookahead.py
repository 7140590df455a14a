"""``lookahead``: the optimum of this TTI, once each link's expected future value is added."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from baselines.ilp import IntegerProgram
from baselines.optimization.handoff_dp import forecast_worth, with_future
from baselines.optimization.solvers import SolverName
from baselines.policy import Baseline, Probability
from itntn_env import SERVICES, TIERS, Problem
from itntn_env.arrays import Floats, Integers


class Lookahead(Baseline):
    """A causal heuristic for a handoff penalty. With no penalty it is ``ilp``.

    Each mobile user is taken to go straight on, and to earn in each cell on its way what a link
    of that tier has been worth on average so far in the episode. The best series of handoffs along
    that way gives the worth of each node as the user's last.

    Args:
        horizon: How many TTIs ahead to look. At 0 it is ``ilp``.
        discount: The weight of each further TTI, against the one before it.
        solver: As for ``ilp``.

    Call ``reset`` before each episode, to forget the averages.
    """

    def __init__(
        self,
        horizon: Annotated[int, Field(ge=0, le=1000)] = 4,
        discount: Probability = 1.0,
        solver: SolverName = "auto",
    ) -> None:
        self.horizon, self.discount = horizon, float(discount)
        self._ilp = IntegerProgram(solver)
        super().__init__()

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        self._value_seen, self._links_seen = np.zeros((2, len(SERVICES), len(TIERS)))

    def __call__(self, problem: Problem) -> Integers:
        value = with_future(problem.value, self._worth(problem), problem.last_node)
        action = self._ilp(replace(problem, value=value * problem.eligible))
        # The solver's bound is on the forecast, and says nothing about the reward.
        self.diagnostics = {"solver": self._ilp.diagnostics.get("solver")}
        return action

    def _worth(self, problem: Problem) -> Floats:
        worth, mobile = np.zeros((problem.users, problem.nodes + 1)), problem.mobile
        if problem.handoff_penalty > 0:
            worth[mobile] = forecast_worth(
                self._mean_value(problem)[mobile],
                problem.user_positions_m[mobile],
                problem.user_velocities_mps[mobile] * problem.tti_s,
                problem.node_positions_m,
                problem.radius_m,
                problem.handoff_penalty,
                self.horizon,
                self.discount,
            )
        return worth

    def _mean_value(self, problem: Problem) -> Floats:
        """(users, nodes) By service and tier, over the links in range so far. Too weak counts 0."""
        value = problem.value + problem.handoff_penalty * (problem.handoff & problem.eligible)
        of_service = np.eye(len(SERVICES))[:, problem.service]
        of_tier = np.eye(len(TIERS))[problem.tier]
        self._value_seen += of_service @ value @ of_tier
        self._links_seen += of_service @ problem.in_range @ of_tier
        mean = self._value_seen / np.maximum(self._links_seen, 1)
        return mean[problem.service[:, None], problem.tier]
