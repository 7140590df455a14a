"""Writes one observation. `itntn_env.observation` describes its layout."""

import math

from itntn_env.arrays import Flags, Floats, Integers, Observations, Table
from itntn_env.simulation.kernels.compiling import kernel
from itntn_env.simulation.kernels.types import NEW, ONGOING, ObservationScales
from itntn_env.simulation.kernels.value import pays_handoff

# An unbounded x is observed as x / (x + its scale).
DWELL_SCALE_TTIS = 10.0
CAPACITY_SCALE_BBUS = 20
ELEVATION_RATE_SCALE_DEG_PER_S = 0.25
# The block that orbits or calls add has this many numbers for each user, and for each node.
EXTRA_USER_FEATURES, EXTRA_NODE_FEATURES = 4, 2


@kernel
def write_observation(
    scales: ObservationScales,
    capacity: Integers,
    service: Integers,
    last_node: Integers,
    eligible: Flags,
    bbus_needed: Integers,
    value: Floats,
    mean_rate_per_bbu_bps: Floats,
    dwell_ttis: Floats,
    out: Observations,
) -> None:
    users, nodes = value.shape
    links = users * nodes
    per_value, limit, per_rate = (
        1 / scales.value_scale,
        scales.value_limit,
        1 / scales.peak_rate_bps,
    )
    for node in range(nodes):
        start = node * users
        plane = out[start:]
        for user in range(users):
            plane[user] = eligible[user, node]
        plane = out[links + start :]
        for user in range(users):
            plane[user] = min(max(value[user, node] * per_value, -limit), limit)
        plane, bbus = out[2 * links + start :], capacity[node]
        for user in range(users):
            plane[user] = bbus_needed[user, node] * eligible[user, node] / bbus
        plane = out[3 * links + start :]
        for user in range(users):
            plane[user] = min(mean_rate_per_bbu_bps[user, node] * per_rate, 1.0)
        plane = out[4 * links + start :]
        for user in range(users):
            plane[user] = 1 - DWELL_SCALE_TTIS / (dwell_ttis[user, node] + DWELL_SCALE_TTIS)
        plane = out[5 * links + start :]
        for user in range(users):
            plane[user] = last_node[user] == node + 1

    rest = out[6 * links :]
    for feature in range(scales.service_features.shape[1]):
        for user in range(users):
            rest[user] = scales.service_features[service[user], feature]
        rest = rest[users:]
    for index in range(len(scales.network_features)):
        rest[index] = scales.network_features[index]


@kernel
def write_extension(
    scales: ObservationScales,
    services: Table,
    service: Integers,
    call: Integers,
    last_node: Integers,
    satellite_lost: Flags,
    nodes: Table,
    out: Observations,
) -> None:
    """Write the block that ends the observation of a scenario with orbits or calls."""
    users, per_value = len(service), 1 / scales.value_scale
    block = out[len(out) - EXTRA_USER_FEATURES * users - EXTRA_NODE_FEATURES * len(nodes) :]
    for user in range(users):
        kind = services[service[user]]
        block[user] = call[user] == NEW
        block[users + user] = call[user] == ONGOING
        block[2 * users + user] = pays_handoff(kind, last_node[user], satellite_lost[user])
        block[3 * users + user] = kind.drop_penalty * per_value
    block = block[EXTRA_USER_FEATURES * users :]
    for index in range(len(nodes)):
        node = nodes[index]
        block[index] = block[len(nodes) + index] = 0.0
        if node.satellite_id != 0:
            elevation_rad = math.atan2(node.up_m, math.hypot(node.east_m, node.north_m))
            block[index] = max(elevation_rad / (math.pi / 2), 0.0)
            rate = node.elevation_rate_deg_per_s
            block[len(nodes) + index] = rate / (abs(rate) + ELEVATION_RATE_SCALE_DEG_PER_S)
