"""The rule behind `itntn_env.associate`. Its choices are part of ``ITNTN-Control-v0``.

Each node's BBUs get a price, which rises while the node is asked for more than it has. The users
are then served greedily at those prices, first those who would lose most without their best link.
Time and memory are in proportion to the links.
"""

import numpy as np

from itntn_env.arrays import Flags, Floats, Integers
from itntn_env.simulation.kernels.compiling import compiled, inlined
from itntn_env.simulation.kernels.vector_math import log2

_ROUNDS = 10
_LOWEST_PRICE = 1e-6  # of a node's value per BBU; above 0, so that a tie goes to fewer BBUs
_DISCOUNT = 0.9  # on the last prices, since one that is too high leaves BBUs unused
_VALUE_WEIGHT = 0.03  # in a user's stake, so that among equals the more valuable comes first
_GRADES = 32  # users are served in this many groups, whose stakes fall by √2 each
_PRICE, _STEP, _FLOOR, _LOAD = range(4)


@compiled
def associate_users(
    eligible: Flags, bbus_needed: Integers, value: Floats, capacity: Integers, action: Integers
) -> float:
    """Fill in an action whose every user is admitted, and return its value.

    The arrays of links are users × nodes.
    """
    users, nodes = value.shape
    # Each user's links that are worth anything, one user after another.
    first = np.empty(users + 1, np.uint64)
    node_of = np.empty(users * nodes + 1, np.uint32)
    links, market, count = np.empty((users * nodes + 1, 2)), np.zeros((nodes, 4)), 0
    for user in range(users):
        first[user] = count
        for node in range(nodes):
            node_of[count] = node
            links[count, 0], links[count, 1] = value[user, node], bbus_needed[user, node]
            count += eligible[user, node] & (value[user, node] > 0)
    first[users] = count
    _set_prices(first, node_of, links, capacity, market)

    stakes, highest = np.empty(users), 0.0
    for user in range(users):
        stakes[user] = _stake(first[user], first[user + 1], node_of, links, market)
        highest = max(highest, stakes[user])
    # A counting sort, which keeps users of one grade in their order.
    start, order = np.zeros(_GRADES + 1, np.int64), np.empty(users, np.int64)
    for user in range(users):
        halvings = log2(highest / stakes[user]) if stakes[user] > 0 else _GRADES
        action[user] = int(min(2 * halvings, _GRADES - 1))
        start[action[user] + 1] += 1
    for grade in range(_GRADES):
        start[grade + 1] += start[grade]
    for user in range(users):
        order[start[action[user]]] = user
        start[action[user]] += 1
        action[user] = 0

    earned = 0.0
    for least_gain in (0.0, -np.inf):  # the rest of the BBUs then go to anyone whom they fit
        for place in range(users):
            user = int(order[place])
            if action[user] == 0:
                span = first[user], first[user + 1]
                gained, action[user] = _serve(span, node_of, links, capacity, market, least_gain)
                earned += gained
    return earned


@inlined
def _best_link(
    first: np.uint64, end: np.uint64, node_of: Integers, links: Floats, market: Floats
) -> tuple[np.uint64, float]:
    best, best_gain = first, -np.inf
    for link in range(first, end):
        gain = links[link, 0] - market[node_of[link], _PRICE] * links[link, 1]
        best = np.uint64(link) if gain > best_gain else best
        best_gain = max(gain, best_gain)
    return best, best_gain


@inlined
def _set_prices(
    first: Integers, node_of: Integers, links: Floats, capacity: Integers, market: Floats
) -> None:
    """Each price moves by a step, which grows while it goes one way and halves when it turns."""
    for link in range(first[-1]):
        market[node_of[link], _STEP] += links[link, 0]
        market[node_of[link], _LOAD] += links[link, 1]
    for row in market:
        per_bbu = row[_STEP] / max(row[_LOAD], 1.0)
        row[_PRICE], row[_STEP], row[_FLOOR] = per_bbu / 2, per_bbu / 2, per_bbu * _LOWEST_PRICE
    for _ in range(_ROUNDS):
        for row in market:
            row[_LOAD] = 0.0
        for user in range(len(first) - 1):
            best, gain = _best_link(first[user], first[user + 1], node_of, links, market)
            if gain > 0:
                market[node_of[best], _LOAD] += links[best, 1]
        for node in range(len(market)):
            row = market[node]
            same_way = (row[_LOAD] > capacity[node]) == (row[_STEP] > 0)
            if same_way and row[_STEP] < 0 and row[_PRICE] == row[_FLOOR]:
                continue
            row[_STEP] *= 1.2 if same_way else -0.5
            row[_PRICE] = max(row[_PRICE] + row[_STEP], row[_FLOOR])
    for row in market:
        row[_PRICE], row[_LOAD] = row[_PRICE] * _DISCOUNT, 0.0


@inlined
def _stake(
    first: np.uint64, end: np.uint64, node_of: Integers, links: Floats, market: Floats
) -> float:
    """What a user gains on its best link over its next choice, which may be to go unserved."""
    best, second, best_value = -np.inf, 0.0, 0.0
    for link in range(first, end):
        gain = links[link, 0] - market[node_of[link], _PRICE] * links[link, 1]
        best_value = links[link, 0] if gain > best else best_value
        best, second = max(best, gain), max(second, min(best, gain))
    return max(best - second, 0.0) + _VALUE_WEIGHT * best_value


@inlined
def _serve(
    span: tuple[np.uint64, np.uint64],
    node_of: Integers,
    links: Floats,
    capacity: Integers,
    market: Floats,
    least_gain: float,
) -> tuple[float, int]:
    """Give a user the link with room that gains it most. Returns its value, and its choice."""
    best, best_gain = span[0], least_gain
    for link in range(span[0], span[1]):
        node, bbus = node_of[link], links[link, 1]
        gain = links[link, 0] - market[node, _PRICE] * bbus
        if (market[node, _LOAD] + bbus <= capacity[node]) & (gain > best_gain):
            best, best_gain = np.uint64(link), gain
    if best_gain == least_gain:
        return 0.0, 0
    market[node_of[best], _LOAD] += links[best, 1]
    return links[best, 0], int(node_of[best]) + 1
