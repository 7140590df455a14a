"""Writes one observation. `itntn_env.observation` describes its layout."""

from itntn_env.arrays import Flags, Floats, Integers, Observations
from itntn_env.simulation.kernels.compiling import kernel
from itntn_env.simulation.kernels.types import ObservationScales

# An unbounded x is observed as x / (x + its scale).
DWELL_SCALE_TTIS = 10.0
CAPACITY_SCALE_BBUS = 20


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
