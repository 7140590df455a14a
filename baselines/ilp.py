"""``ilp``: the optimum of one TTI, a generalised assignment problem."""

import math

import numpy as np
from scipy import sparse

from baselines.optimization.solvers import Program, Solver, SolverName
from baselines.policy import Baseline, Probability, Seconds, relative_gap
from baselines.price import Price
from itntn_env import Problem
from itntn_env.arrays import Floats, Integers


class IntegerProgram(Baseline):
    """The best action of this TTI, with one binary variable for each link that is worth serving.

    Args:
        solver: ``auto`` is Gurobi, and HiGHS when Gurobi is missing, expired or over its size.
        time_limit_s: For one TTI. Then the better of the solver's action and that of ``price`` is
            returned, with its gap.
        gap: The relative gap at which to stop. At 0 the optimum is proven.

    ``diagnostics`` holds ``solver``, ``optimal``, ``bound`` and ``gap``.
    """

    def __init__(
        self,
        solver: SolverName = "auto",
        time_limit_s: Seconds | None = None,
        gap: Probability = 0.0,
    ) -> None:
        super().__init__()
        self._solver = Solver(solver, time_limit_s, gap)

    def __call__(self, problem: Problem) -> Integers:
        users, nodes = np.nonzero(problem.eligible & (problem.value > 0))
        matrix, limits = assignment_constraints(problem, users, nodes)
        solution = self._solver.solve(Program(problem.value[users, nodes], matrix, limits))
        action, chosen = np.zeros(problem.users, np.int64), solution.x > 0.5
        action[users[chosen]] = nodes[chosen] + 1

        # A solver's word is not enough: the action must earn what was proven.
        reward = problem.score(action).reward
        optimal = solution.finished and math.isclose(reward, solution.bound, rel_tol=1e-7)
        bound = reward if optimal else max(solution.bound, reward)
        if not solution.finished:  # a solver that was cut short may have neither answer nor bound
            price = Price()
            action = max(action, price(problem), key=lambda each: problem.score(each).reward)
            reward, bound = problem.score(action).reward, min(bound, price.diagnostics["bound"])
        self.diagnostics = {
            "optimal": optimal,
            "bound": bound,
            "gap": relative_gap(reward, bound),
        } | ({"solver": solution.solver} if len(users) else {})
        return action


def assignment_constraints(
    problem: Problem, users: Integers, nodes: Integers
) -> tuple[sparse.csr_array, Floats]:
    """At most one node a user, and no node over its BBUs, for one variable a listed link."""
    candidates, user_rows = np.unique(users, return_inverse=True)
    links = np.arange(len(users))
    rows = np.concatenate([user_rows, len(candidates) + nodes], dtype=np.int32)
    weights = np.concatenate([np.ones(len(users)), problem.bbus_needed[users, nodes]])
    limits = np.concatenate([np.ones(len(candidates)), problem.capacity], dtype=np.float64)
    cells = (rows, np.tile(links, 2).astype(np.int32))
    return sparse.csr_array((weights, cells), shape=(len(limits), len(links))), limits
