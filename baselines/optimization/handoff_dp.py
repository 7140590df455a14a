"""What a user's last node is worth to it in the TTIs to come.

Capacities aside, all that one TTI passes on to the next is each user's last node. So a user's
future is a small dynamic program. A *worth* has a column for each last node, numbered like an
action, and holds what the user can still earn from there.
"""

import numpy as np

from itntn_env.arrays import Floats, Integers
from itntn_env.simulation.kernels.compiling import compiled, inlined


def with_future(value: Floats, worth: Floats, last_node: Integers) -> Floats:
    """Each link's value, plus what serving it does to its user's future.

    An unserved user keeps its last node, so that is the worth to compare with.
    """
    return value + worth[..., 1:] - np.take_along_axis(worth, last_node[..., None], axis=-1)


@inlined
def _step_back(worth: Floats, gain: Floats, penalty: float) -> None:
    """Put one more TTI in front of a user's worth. A link that cannot serve gains −inf."""
    best = -np.inf
    for node in range(len(gain)):
        best = max(best, gain[node] + worth[node + 1])
    worth[0] = max(worth[0], best)  # the first service is no handoff
    for node in range(len(gain)):
        worth[node + 1] = max(worth[node + 1] + max(gain[node], 0.0), best - penalty)


@compiled
def known_worth(gain: Floats, penalty: Floats) -> Floats:
    """The worth before each TTI and after the last, for gains of TTIs × users × nodes."""
    ttis, users, nodes = gain.shape
    worth = np.zeros((ttis + 1, users, nodes + 1))
    for tti in range(ttis - 1, -1, -1):
        for user in range(users):
            for last_node in range(nodes + 1):
                worth[tti, user, last_node] = worth[tti + 1, user, last_node]
            _step_back(worth[tti, user], gain[tti, user], penalty[user])
    return worth


@compiled
def forecast_worth(
    mean_gain: Floats,
    positions_m: Floats,
    strides_m: Floats,
    node_positions_m: Floats,
    radius_m: Floats,
    penalty: float,
    horizon: int,
    discount: float,
) -> Floats:
    """The worth after this TTI, if users go straight on and earn their mean gain in each cell."""
    users, nodes = mean_gain.shape
    worth, gain = np.zeros((users, nodes + 1)), np.empty(nodes)
    for user in range(users):
        for ahead in range(horizon, 0, -1):
            x_m = positions_m[user, 0] + ahead * strides_m[user, 0]
            y_m = positions_m[user, 1] + ahead * strides_m[user, 1]
            for node in range(nodes):
                east_m, north_m = x_m - node_positions_m[node, 0], y_m - node_positions_m[node, 1]
                covered = east_m**2 + north_m**2 <= radius_m[node] ** 2
                gain[node] = mean_gain[user, node] if covered else -np.inf
            _step_back(worth[user], gain, penalty)
            for last_node in range(nodes + 1):
                worth[user, last_node] *= discount
    return worth
