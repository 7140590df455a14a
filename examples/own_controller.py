"""Two controllers of your own: one flies drones, and one puts cells to sleep.

python -m baselines.evaluate --config carnival --policies hold examples.own_controller:step_uphill
python -m baselines.evaluate --config sleep --policies hold examples.own_controller:sleep_at_night
"""

import numpy as np

from itntn_env import Decision, Problem

HEADINGS = np.array([[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0]])  # east, north, up


def step_uphill(problem: Problem) -> Decision:
    """Each drone in turn takes the step that would earn the most now, if any beats hovering."""
    places_m, best = problem.node_positions_m, problem.score(Decision()).reward
    for drone in np.flatnonzero(problem.can_fly & problem.available):
        start_m = places_m
        for heading in HEADINGS:
            tried_m = start_m.copy()
            tried_m[drone] += heading * problem.max_speed_mps[drone] * problem.tti_s
            reward = problem.with_nodes(tried_m).score(Decision()).reward
            if reward > best:
                places_m, best = tried_m, reward
    return Decision(velocity_mps=(places_m - problem.node_positions_m) / problem.tti_s)


def sleep_at_night(problem: Problem) -> Decision:
    """Every second node sleeps from 1 to 8 in the morning."""
    power_share = np.ones(problem.nodes)
    if 1 <= problem.hour < 8:
        power_share[::2] = 0
    return Decision(power_share=power_share)
