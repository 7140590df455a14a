"""The compiled core of ``price``.

At any prices p >= 0, no action earns more than

    sum over nodes of p * capacity + sum over users of max(0, best of value - p * BBUs needed),

which is the Lagrangian relaxation of the capacities. Prices that just clear each node make that
bound low, and tell each user what it gives up by taking one node over another.

The bound stays true, and falls, if a node's p * capacity gives way to the most that whole users
could pay it while keeping their surplus. That counts BBUs that no user can fill as lost.
"""

from typing import NamedTuple

import numpy as np

from baselines.optimization.knapsack import Bids, best_packing, clearing_price, empty_bids, pack
from itntn_env.arrays import Floats, Integers
from itntn_env.simulation.kernels.compiling import compiled, inlined, kernel

_NOBODY = -1
_MOST_REPAIRS = 4
_MOST_BBUS_PACKED_FOR_BOUND = 128
_CLOSE_ENOUGH = 0.999  # of the bound, past which no other order of the nodes is tried


class Market(NamedTuple):
    value: Floats  # (users, nodes); a link is worth serving where this is above 0
    bbus_needed: Integers  # (users, nodes)
    capacity: Integers  # (nodes,)
    first_candidate: Integers  # (nodes + 1,) where each node's run of `candidates` starts
    candidates: Integers  # the users of the links worth serving, node by node
    prices: Floats  # (nodes,) infinite for a node that is closed
    # Each user's best two nodes at these prices, and its surplus there: value less cost, or 0.
    favourite: Integers  # (users, 2)
    surplus: Floats  # (users, 2)
    bids: Bids


@compiled
def clear_market(
    value: Floats, bbus_needed: Integers, capacity: Integers, rounds: int, attempts: int
) -> tuple[Integers, float, float, Floats]:
    """An action, its value, an upper bound on the value of any action, and the prices."""
    market = _open_market(value, bbus_needed, capacity)
    _adjust_prices(market, rounds)
    prices, bound = market.prices.copy(), _bound(market)
    best, best_total = np.full(len(value), _NOBODY), 0.0
    order = _by_falling_revenue(market)
    for attempt in range(min(attempts, len(order))):
        assigned = np.full(len(value), _NOBODY)
        _assign(market, prices, order, attempt, assigned)
        for _ in range(_MOST_REPAIRS):
            if not _repair(market, assigned):
                break
        total = _total(market, assigned)
        if total > best_total:
            best, best_total = assigned, total
        if best_total >= _CLOSE_ENOUGH * bound:
            break
    return best + 1, best_total, max(bound, best_total), prices


@compiled
def _open_market(value: Floats, bbus_needed: Integers, capacity: Integers) -> Market:
    users, nodes = value.shape
    first_candidate = np.zeros(nodes + 1, np.int64)
    for user in range(users):
        for node in range(nodes):
            first_candidate[node + 1] += value[user, node] > 0
    for node in range(nodes):
        first_candidate[node + 1] += first_candidate[node]
    candidates, filled = np.empty(first_candidate[nodes], np.int64), first_candidate.copy()
    for user in range(users):
        for node in range(nodes):
            if value[user, node] > 0:
                candidates[filled[node]] = user
                filled[node] += 1
    favourite, surplus = np.empty((users, 2), np.int64), np.empty((users, 2))
    bids, prices = empty_bids(users, capacity.max()), np.zeros(nodes)
    return Market(
        value, bbus_needed, capacity, first_candidate, candidates, prices, favourite, surplus, bids
    )


@compiled
def _by_falling_revenue(market: Market) -> Integers:
    """An insertion sort, as Numba takes seconds to compile `numpy.argsort`."""
    prices, capacity, order = market.prices, market.capacity, np.empty(len(market.prices), np.int64)
    for node in range(len(order)):
        place, revenue = node, prices[node] * capacity[node]
        while place > 0 and prices[order[place - 1]] * capacity[order[place - 1]] < revenue:
            order[place] = order[place - 1]
            place -= 1
        order[place] = node
    return order


@inlined
def _links(market: Market, node: int) -> range:
    return range(market.first_candidate[node], market.first_candidate[node + 1])


@inlined
def _rank_nodes(market: Market, user: int) -> None:
    best, second, best_node, second_node = 0.0, 0.0, _NOBODY, _NOBODY
    for node in range(len(market.prices)):
        surplus = market.value[user, node] - market.prices[node] * market.bbus_needed[user, node]
        if surplus > best:
            second, second_node, best, best_node = best, best_node, surplus, node
        elif surplus > second:
            second, second_node = surplus, node
    market.surplus[user, 0], market.favourite[user, 0] = best, best_node
    market.surplus[user, 1], market.favourite[user, 1] = second, second_node


@kernel
def _set_price(market: Market, node: int, price: float) -> None:
    market.prices[node] = price
    for link in _links(market, node):
        user = market.candidates[link]
        surplus = market.value[user, node] - price * market.bbus_needed[user, node]
        was_ranked = market.favourite[user, 0] == node or market.favourite[user, 1] == node
        if was_ranked or surplus > market.surplus[user, 1]:
            _rank_nodes(market, user)


@inlined
def _bid(market: Market, count: int, user: int, node: int, alternative: float) -> int:
    """Enter a bid if the user would gain by this node over its alternative. Returns the count."""
    gain, bbus = market.value[user, node] - alternative, market.bbus_needed[user, node]
    market.bids.user[count], market.bids.bbus[count] = user, bbus
    market.bids.per_bbu[count] = gain / bbus
    return count + (gain > 0)


@inlined
def _surplus_elsewhere(market: Market, user: int, node: int) -> float:
    return market.surplus[user, int(market.favourite[user, 0] == node)]


@kernel
def _adjust_prices(market: Market, rounds: int) -> None:
    """Set each price in turn to just clear its node, which never raises the bound."""
    for user in range(len(market.value)):
        _rank_nodes(market, user)
    for _ in range(rounds):
        settled = True
        for node in range(len(market.prices)):
            count = 0
            for link in _links(market, node):
                user = market.candidates[link]
                count = _bid(market, count, user, node, _surplus_elsewhere(market, user, node))
            price = clearing_price(market.bids, count, market.capacity[node])
            if abs(price - market.prices[node]) > 1e-6 * price:
                _set_price(market, node, price)
                settled = False
        if settled:
            return


@kernel
def _bound(market: Market) -> float:
    bound = 0.0
    for user in range(len(market.value)):
        bound += market.surplus[user, 0]
    for node in range(len(market.prices)):
        count, capacity = 0, market.capacity[node]
        if market.prices[node] == 0 or capacity > _MOST_BBUS_PACKED_FOR_BOUND:
            bound += market.prices[node] * capacity
            continue
        for link in _links(market, node):
            user = market.candidates[link]
            count = _bid(market, count, user, node, market.surplus[user, 0])
        bound += best_packing(market.bids, 0, count, capacity)
    return bound


@kernel
def _assign(
    market: Market, prices: Floats, order: Integers, shift: int, assigned: Integers
) -> None:
    """Pack the nodes one by one. A user's alternative is its surplus at the nodes still open."""
    for node in range(len(prices)):
        market.prices[node] = prices[node]
    for user in range(len(market.value)):
        _rank_nodes(market, user)
    for turn in range(len(order)):
        node, count = order[turn - shift], 0
        for link in _links(market, node):
            user = market.candidates[link]
            if assigned[user] == _NOBODY:
                count = _bid(market, count, user, node, _surplus_elsewhere(market, user, node))
        for winner in range(pack(market.bids, count, market.capacity[node])):
            assigned[market.bids.user[winner]] = node
        _set_price(market, node, np.inf)


@kernel
def _repair(market: Market, assigned: Integers) -> bool:
    """Pack each node again, from everyone who would gain by it. Returns whether any improved."""
    bids, improved = market.bids, False
    for node in range(len(market.prices)):
        count, held = 0, 0.0
        for link in _links(market, node):
            user = market.candidates[link]
            current = assigned[user]
            worth_now = 0.0 if current == _NOBODY else market.value[user, current]
            held += worth_now * (current == node)
            count = _bid(market, count, user, node, worth_now * (current != node))
        winners, gained = pack(bids, count, market.capacity[node]), 0.0
        for winner in range(winners):
            gained += bids.per_bbu[winner] * bids.bbus[winner]
        if gained > held * (1 + 1e-9):
            improved = True
            for link in _links(market, node):
                user = market.candidates[link]
                assigned[user] = _NOBODY if assigned[user] == node else assigned[user]
            for winner in range(winners):
                assigned[bids.user[winner]] = node
    return improved


@kernel
def _total(market: Market, assigned: Integers) -> float:
    total = 0.0
    for user in range(len(assigned)):
        if assigned[user] != _NOBODY:
            total += market.value[user, assigned[user]]
    return total
