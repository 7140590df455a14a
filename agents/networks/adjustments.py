"""A few ways to adjust the bidding network's bids, each with one weight that `agents.refine` sets.

Each is scaled so that a weight of 1 is a small change, which costs about 0.3% if it is needless.
"""

import numpy as np

from agents.networks.backend import Array
from agents.networks.bids import Bids
from agents.networks.user_features import DROP_COST, ELIGIBLE, HANDOFF_COST, IN_CALL, IS_LAST

WEIGHTS = "adjustment.weight"  # the array's name in a saved agent

# Columns of `user_features`, each with its scale.
_LINK_COLUMNS = {
    IS_LAST: 0.15,
    10: 0.08,  # the BBUs needed
    14: 0.08,  # the link's quality
    15: 0.05,  # the dwell time
    25: 0.04,  # the elevation
    26: 0.07,  # its trend
    28: 0.05,  # the node's load
    30: 0.05,  # its spare BBUs
    45: 0.05,  # the elevation's place within 10°
    46: 0.05,
    47: 0.06,  # the obstruction
    49: 0.06,  # its margin
}
_VALUE_COLUMN, _PRESSURE_COLUMN = 9, 35
_BID_SCALE, _NEW_CALL_SCALE = 0.25, 0.15
_TEMPERATURE = 0.125  # a link whose bid is this much lower counts 1/e as much in its user's mean
COUNT = len(_LINK_COLUMNS) + 4


def adjustments(links: Bids) -> Array:
    """Links × `COUNT`.

    Most change which link a user prefers, and are centred so that they leave its claim to service
    alone. The last three change only the claim of a call that bears no penalty yet: a new one.
    """
    features, bid = links.features, links.future_gain + links.correction
    scaled = features[:, list(_LINK_COLUMNS)] * np.array(list(_LINK_COLUMNS.values()))
    among_links = np.column_stack([_BID_SCALE * bid, scaled])

    _, starts, group = np.unique(links.user, return_index=True, return_inverse=True)
    behind = bid - np.maximum.reduceat(bid, starts)[group]
    weight = (np.exp(behind / _TEMPERATURE) * features[:, ELIGIBLE] + 1e-9)[:, None]
    means = np.add.reduceat(weight * among_links, starts) / np.add.reduceat(weight, starts)

    is_new = features[:, IN_CALL] * (features[:, DROP_COST] + features[:, HANDOFF_COST] == 0)
    kinds = [np.ones(len(bid)), 2 * features[:, _VALUE_COLUMN] + 1, features[:, _PRESSURE_COLUMN]]
    admission = _NEW_CALL_SCALE * is_new[:, None] * np.column_stack(kinds)
    return np.column_stack([among_links - means[group], admission])
