"""The weight-sharing network for DQN: one small set of weights, applied to every node."""

from agents.networks.backend import ILLEGAL, Array, Backend, LayerSizes
from itntn_env.turns import turn_views

_FEATURES = 19
HANDOFF_FEATURES = slice(16, 19)  # all 0 when handoffs are free


def layer_sizes(width: int) -> LayerSizes:
    return {
        "input": (_FEATURES, width),
        "hidden": (width, width),
        "future": (width, 1),
        "cost": (width, 1),
    }


def q_values(net: Backend, observations: Array) -> Array:
    """Turns × (nodes + 1), not yet masked.

    Leaving the user unserved is worth what the nodes will still earn. Serving it adds the link's
    value, less a learned cost of the BBUs that it takes.
    """
    turn = turn_views(observations)
    bbus = turn.bbu_share * 20 * turn.capacity / (1 - turn.capacity)
    left, blank = turn.free - turn.bbu_share / 2, 0 * turn.free
    demands = (turn.demand, turn.keen_demand, turn.richer_demand, turn.needier_demand)
    handoffs_cost = turn.handoff_penalty > 0
    features = [
        *(net.tanh(4 * (demand - left)) for demand in demands),
        net.tanh(turn.demand / 2),
        net.tanh(turn.keen_demand),
        turn.value / bbus.clip(min=1),
        net.tanh(4 * (turn.value - turn.waiting_value)),
        turn.waiting_value,
        *(turn.legal, turn.free, turn.bbu_share, turn.capacity, turn.radius),
        *(blank + turn.waiting, blank + turn.mobile),
        *(handoffs_cost * part for part in (turn.last_node, turn.dwell, turn.mean_rate)),
    ]
    hidden = net.relu(net.linear("hidden", net.relu(net.linear("input", net.columns(features)))))
    future = 4 * net.linear("future", hidden).sum(1)
    gain = turn.value - bbus * net.linear("cost", hidden)[..., 0]
    return net.join([future, future + gain])


def masked(net: Backend, values: Array, observations: Array) -> Array:
    """Q-values with the illegal choices put out of reach, for acting and for targets alike."""
    illegal = 1 - turn_views(observations).legal
    return values + ILLEGAL * net.join([0 * illegal[:, :1], illegal])
