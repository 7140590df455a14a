"""``clairvoyant``: the best return of an episode whose every draw is known. It is a ceiling."""

import math
import time
from collections.abc import Callable, Sequence

import numpy as np

from baselines.optimization.episode_program import episode_program
from baselines.optimization.handoff_dp import known_worth, with_future
from baselines.optimization.solvers import Solver, SolverName
from baselines.policy import Baseline, Probability, Seconds, relative_gap
from baselines.price import Price
from itntn_env import Problem, Scenario
from itntn_env.arrays import Floats, Integers
from itntn_env.errors import PolicyError

MAX_LINKS = 20_000_000  # over all the TTIs of an episode

_PRICE_ROUNDS, _ROUNDS_A_PLAN = 60, 10
_ROUNDING = 1e-7


class Clairvoyant(Baseline):
    """One integer program over the whole episode. No causal policy could follow its plan.

    Prices on each TTI's BBUs first give a bound and a plan, which stand if time runs out before
    the solver has better ones.

    Args:
        solver: ``auto`` is Gurobi, and HiGHS when Gurobi is missing, expired or over its size.
        time_limit_s: For one episode. The best plan found by then is returned, with its bound.
        gap: The relative gap at which to stop. At 0 the optimum is proven.

    ``diagnostics`` holds ``solver``, ``optimal``, ``bound`` and ``gap``, of the episode's return.
    """

    def __init__(
        self,
        solver: SolverName = "auto",
        time_limit_s: Seconds | None = 60.0,
        gap: Probability = 0.0,
    ) -> None:
        super().__init__()
        self.time_limit_s, self.gap = time_limit_s, gap
        self._solver = Solver(solver, time_limit_s, gap)

    def check_scenario(self, scenario: Scenario) -> None:
        links = scenario.episode.steps * scenario.users.count * scenario.node_count
        if links > MAX_LINKS:
            raise PolicyError(
                f"clairvoyant: an episode has {links:,} links (episode.steps × users.count × "
                f"nodes); the limit is {MAX_LINKS:,}"
            )

    def plan(self, problems: Sequence[Problem]) -> Integers:
        """Actions, TTIs × users, for the problems of a pass in which nobody was served."""
        if any(problem.last_node.any() for problem in problems):
            raise PolicyError("clairvoyant plans from a pass in which nobody was served")
        deadline_s = time.monotonic() + (self.time_limit_s or math.inf)
        penalty = np.where(problems[0].mobile, problems[0].handoff_penalty, 0.0)
        # With no penalty nothing ties the TTIs together, and they are far easier one by one.
        runs = [problems] if penalty.any() else [[problem] for problem in problems]
        searches = [_Search(run, penalty) for run in runs]
        solvers = set()
        for search in searches:
            search.adjust_prices(self.gap, deadline_s)
            self._solver.time_limit_s = deadline_s - time.monotonic()
            if self._solver.time_limit_s > 0 and not search.within(self.gap):
                solvers.add(search.solve_program(self._solver))

        earned = sum(search.earned for search in searches)
        optimal = all(search.within(0.0) for search in searches)
        bound = earned if optimal else sum(search.bound for search in searches)
        self.diagnostics = {
            "optimal": optimal,
            "bound": bound,
            "gap": relative_gap(earned, bound),
        } | ({"solver": "+".join(sorted(solvers))} if solvers else {})
        return np.concatenate([search.actions for search in searches])


class _Search:
    """The best plan and the lowest bound found so far, for a run of TTIs.

    Once BBUs have prices, capacities can be ignored and each user plans alone. What users then
    earn, plus the price of all BBUs, bounds every plan (Lagrangian relaxation).
    """

    def __init__(self, problems: Sequence[Problem], penalty: Floats) -> None:
        self._problems, self._penalty = problems, penalty
        self._value = np.stack([np.where(p.value > 0, p.value, -np.inf) for p in problems])
        self._bbus = np.stack([problem.bbus_needed for problem in problems])
        self._capacity = problems[0].capacity
        self._market = Price()
        self.actions = np.zeros(self._value.shape[:2], np.int64)
        self.earned, self.bound = 0.0, math.inf

    def within(self, gap: float) -> bool:
        return relative_gap(self.earned, self.bound) <= gap + _ROUNDING

    def adjust_prices(self, gap: float, deadline_s: float) -> None:
        """Subgradient descent on the bound. Its first round always runs, and leaves a plan."""
        prices, direction = np.zeros((2, len(self._problems), len(self._capacity)))
        pace = 1.0
        for round_number in range(_PRICE_ROUNDS):
            gain = self._value - prices[:, None] * self._bbus
            worth = known_worth(gain, self._penalty)
            bound = float(worth[0, :, 0].sum() + (prices * self._capacity).sum())
            if bound < self.bound:
                self.bound = bound
            else:
                pace *= 0.9
            if round_number % _ROUNDS_A_PLAN == 0:
                self._offer(self._follow(self._value, worth, self._fit))
            if self.within(gap) or time.monotonic() > deadline_s:
                return
            alone = self._follow(gain, worth, lambda _, value: _favourites(value))
            excess = self._bbus_used(alone) - self._capacity
            direction = 0.7 * direction + excess
            direction[(prices == 0) & (direction < 0)] = 0
            step = pace * (bound - self.earned) / max(float((direction**2).sum()), 1.0)
            prices = np.maximum(prices + step * direction, 0.0)

    def solve_program(self, solver: Solver) -> str:
        """Close the gap with an integer program. Returns the name of the solver that ran."""
        listed = self._value > 0
        solution = solver.solve(episode_program(self._problems, listed, self._penalty))
        served = np.zeros(listed.shape)
        served[listed] = solution.x[: listed.sum()].round()
        self._offer(_favourites(served))
        self.bound = max(min(self.bound, solution.bound), self.earned)
        return solution.solver

    def _follow(
        self, value: Floats, worth: Floats, choose: Callable[[int, Floats], Integers]
    ) -> Integers:
        """Go through the TTIs, choosing links by their value, handoff and future."""
        actions, last_node = np.empty_like(self.actions), np.zeros_like(self.actions[0])
        nodes = np.arange(1, len(self._capacity) + 1)
        for tti in range(len(actions)):
            cost = (self._penalty * (last_node > 0))[:, None] * (last_node[:, None] != nodes)
            actions[tti] = choose(tti, with_future(value[tti] - cost, worth[tti + 1], last_node))
            last_node = np.where(actions[tti] > 0, actions[tti], last_node)
        return actions

    def _fit(self, tti: int, value: Floats) -> Integers:
        return self._market.assign(self._problems[tti], value)

    def _bbus_used(self, actions: Integers) -> Integers:
        served = actions[..., None] == np.arange(1, len(self._capacity) + 1)
        return (self._bbus * served).sum(axis=1)

    def _offer(self, actions: Integers) -> None:
        """Keep a plan if it is the best so far, scored as the environment would."""
        earned, last_node = 0.0, np.zeros_like(actions[0])
        for problem, action in zip(self._problems, actions, strict=True):
            outcome = problem.score(action)
            served_by = outcome.served_by
            handoff = (served_by > 0) & (last_node > 0) & (served_by != last_node)
            earned += outcome.reward - float(self._penalty @ handoff)
            last_node = np.where(served_by > 0, served_by, last_node)
        if earned > self.earned:
            self.actions, self.earned = actions, earned


def _favourites(value: Floats) -> Integers:
    """Each user's best link, whether or not the node has room."""
    return (value.argmax(axis=-1) + 1) * (value.max(axis=-1) > 0)
