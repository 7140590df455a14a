"""Your own link value, objective and metric.

python -m baselines.evaluate --import examples.own_rewards \
    --set "reward.link_value={model: profit, cost_per_w: 0.5}"
"""

import numpy as np
from numpy.typing import NDArray

import itntn_env
from itntn_env import Outcome, Problem


@itntn_env.register_link_value("profit")
def profit(problem: Problem, cost_per_w: float = 1.0) -> NDArray[np.float64]:
    """Users × nodes: 1 for each Mbit/s that the user asks for, less the cost of the power."""
    power_w = problem.bbus_needed * problem.power_w / problem.capacity
    return problem.min_rate_bps[:, None] / 1e6 - cost_per_w * power_w


@itntn_env.register_reward("proportional_fairness")
def proportional_fairness(problem: Problem, outcome: Outcome) -> float:
    """The sum of log(1 + rate in Mbit/s), when each node splits its band evenly among its users."""
    users = np.flatnonzero(outcome.served_by)
    nodes = outcome.served_by[users] - 1
    bbus = problem.capacity[nodes] / np.bincount(nodes)[nodes]
    return float(np.log1p(bbus * problem.rate_per_bbu_bps[users, nodes] / 1e6).sum())


@itntn_env.register_metric("satellite_share")
def satellite_share(problem: Problem, outcome: Outcome) -> float | None:
    """The share of the served users that a satellite serves."""
    nodes = outcome.served_by[outcome.served_by > 0] - 1
    if len(nodes) == 0:
        return None  # this TTI is left out of the mean
    return float(np.mean(problem.tier[nodes] == problem.tier_names.index("leo")))
