"""``greedy`` and ``rua``: each user in turn takes the first node on its list that has room."""

import numpy as np

from baselines.policy import Baseline
from itntn_env import Problem
from itntn_env.arrays import Flags, Floats, Integers
from itntn_env.simulation.kernels.compiling import compiled

_MACRO_TIER = 0


class _FirstFit(Baseline):
    def __init__(self, mobile_avoid_macro: bool = True) -> None:
        """With ``mobile_avoid_macro``, mobile users try every non-terrestrial node first."""
        super().__init__()
        self.mobile_avoid_macro = mobile_avoid_macro

    def _assign(self, problem: Problem, preference: Floats) -> Integers:
        return _first_fit(
            preference,
            problem.eligible,
            problem.bbus_needed,
            problem.capacity,
            problem.mobile & self.mobile_avoid_macro,
            problem.tier == _MACRO_TIER,
        )


class GreedySINR(_FirstFit):
    """Each user takes the eligible node of highest SINR that still has room."""

    def __call__(self, problem: Problem) -> Integers:
        return self._assign(problem, problem.sinr_db)


class RandomAssociation(_FirstFit):
    """Each user takes a random eligible node that still has room."""

    def __call__(self, problem: Problem) -> Integers:
        return self._assign(problem, self.rng.random(problem.eligible.shape))


@compiled
def _first_fit(
    preference: Floats,
    eligible: Flags,
    bbus_needed: Integers,
    capacity: Integers,
    avoids_macro: Flags,
    is_macro: Flags,
) -> Integers:
    free_bbus = capacity.copy()
    action = np.zeros(len(eligible), np.int64)
    for user in range(len(action)):
        best_rank = (False, -np.inf)
        for node in range(len(capacity)):
            if eligible[user, node] and bbus_needed[user, node] <= free_bbus[node]:
                rank = (not (avoids_macro[user] and is_macro[node]), preference[user, node])
                if action[user] == 0 or rank > best_rank:
                    action[user], best_rank = node + 1, rank
        if action[user] > 0:
            free_bbus[action[user] - 1] -= bbus_needed[user, action[user] - 1]
    return action
