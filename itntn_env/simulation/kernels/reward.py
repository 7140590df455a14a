"""What a link is worth, and the one function that scores an action."""

import math

import numpy as np

from itntn_env.arrays import Flags, Floats, Integers, Record, Table
from itntn_env.simulation.kernels.compiling import inlined, kernel

# The columns of a row of metrics, as `itntn_env.metrics.METRICS` names them.
REWARD, ACCEPTANCE, SERVICE_ACCEPTANCE = 0, 1, 2
SPECTRAL_EFFICIENCY, HANDOFF_PROBABILITY, RATE_OBJECTIVE, RADIUS_OBJECTIVE = 5, 6, 7, 8


@inlined
def bbus_for(min_rate_bps: float, rate_per_bbu_bps: float, capacity: int) -> int:
    """The BBUs that reach a rate (21), at most one more than the node has."""
    return int(min(max(np.ceil(min_rate_bps / rate_per_bbu_bps), 1.0), capacity + 1.0))


@inlined
def link_value(
    reward: Record, service: Record, bbus: int, rate_per_bbu_bps: float, radius_ratio: float
) -> float:
    """One user's term of the weighted objective (18), before any handoff penalty."""
    rate_term = bbus * rate_per_bbu_bps / reward.rate_scale_bps
    radius_term = bbus * radius_ratio if reward.radius_per_bbu else radius_ratio
    return service.priority * (service.alpha * rate_term + (1 - service.alpha) * radius_term)


@inlined
def is_handoff(mobile: bool, last_node: int, node: int) -> bool:
    """Nodes are numbered like an action here."""
    return mobile and last_node != 0 and node != 0 and node != last_node


@inlined
def serve(
    user: int,
    choice: int,
    eligible: Flags,
    bbus_needed: Integers,
    value: Floats,
    free_bbus: Integers,
) -> tuple[float, int]:
    """Give a user its BBUs if its choice has room. Returns what it earns, and its node or 0."""
    node = np.uint64(choice - 1)
    if choice <= 0 or not eligible[user, node]:
        return 0.0, 0
    # Whether there is room is too random for a branch. Unsigned, a deficit is never less.
    left = free_bbus[node] - bbus_needed[user, node]
    free_bbus[node] = min(np.uint64(left), np.uint64(free_bbus[node]))
    return value[user, node] * (left >= 0), choice * (left >= 0)


@inlined
def admit(
    action: Integers,
    eligible: Flags,
    bbus_needed: Integers,
    value: Floats,
    capacity: Integers,
    free_bbus: Integers,
    served_by: Integers,
) -> float:
    """Algorithm 2: serve users in index order while their node has room. Returns the reward."""
    for index in range(len(capacity)):
        free_bbus[index] = capacity[index]
    reward = 0.0
    for user in range(len(action)):
        earned, served_by[user] = serve(user, action[user], eligible, bbus_needed, value, free_bbus)
        reward += earned
    return reward


@kernel
def measure(
    reward: Record,
    services: Table,
    radius_ratio: Floats,
    service: Integers,
    last_node: Integers,
    bbus_needed: Integers,
    rate_per_bbu_bps: Floats,
    served_by: Integers,
    tti: int,
    metrics: Floats,
) -> None:
    """Fill in every metric but the reward. One with nobody to count comes out as NaN."""
    rate_bps = weighted_rate_bps = weighted_radius = 0.0
    served = handoffs = mobile_users = 0
    for index in range(len(services)):
        kind = services[index]
        users_of_kind = served_of_kind = 0
        for user in range(len(service)):
            if service[user] != index:
                continue
            users_of_kind += 1
            node = served_by[user] - 1
            if node < 0:
                continue
            bbus = bbus_needed[user, node]
            served_of_kind += 1
            handoffs += is_handoff(kind.mobile, last_node[user], node + 1)
            rate_bps += bbus * rate_per_bbu_bps[user, node]
            weighted_rate_bps += kind.priority * bbus * rate_per_bbu_bps[user, node]
            times = bbus if reward.radius_per_bbu else 1
            weighted_radius += kind.priority * times * radius_ratio[node]
        served += served_of_kind
        mobile_users += users_of_kind * kind.mobile
        metrics[SERVICE_ACCEPTANCE + index] = served_of_kind / users_of_kind
    metrics[ACCEPTANCE] = served / len(service)
    metrics[SPECTRAL_EFFICIENCY] = rate_bps / reward.total_bandwidth_hz
    metrics[HANDOFF_PROBABILITY] = handoffs / mobile_users if tti > 0 else math.nan
    metrics[RATE_OBJECTIVE] = weighted_rate_bps
    metrics[RADIUS_OBJECTIVE] = weighted_radius


@kernel
def first_out_of_range(choices: Integers, nodes: int) -> int:
    """The index of the first choice outside 0 to ``nodes``, or −1."""
    any_outside = False
    for index in range(len(choices)):  # with no early exit, this runs on vector instructions
        any_outside |= (choices[index] < 0) | (choices[index] > nodes)
    for index in range(len(choices) * any_outside):
        if not 0 <= choices[index] <= nodes:
            return index
    return -1
