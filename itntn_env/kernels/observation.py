"""Writes one observation. `itntn_env.observation` describes its layout."""

from itntn_env.kernels.compiling import kernel
from itntn_env.kernels.types import Flags, Floats, Integers, Observations, ObservationScales

DWELL_SCALE_TTIS = 10.0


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
    # One flat loop a feature, which the compiler turns into vector instructions.
    plane = out[:links]
    for link in range(links):
        plane[link] = eligible.flat[link]
    plane, limit, per_value = out[links:], scales.value_limit, 1 / scales.value_scale
    for link in range(links):
        plane[link] = min(max(value.flat[link] * per_value, -limit), limit)
    plane = out[2 * links :]
    for user in range(users):
        row = plane[user * nodes :]
        for node in range(nodes):
            row[node] = bbus_needed[user, node] * eligible[user, node] / capacity[node]
    plane, per_rate = out[3 * links :], 1 / scales.peak_rate_bps
    for link in range(links):
        plane[link] = min(mean_rate_per_bbu_bps.flat[link] * per_rate, 1.0)
    plane = out[4 * links :]
    for link in range(links):
        plane[link] = 1 - DWELL_SCALE_TTIS / (dwell_ttis.flat[link] + DWELL_SCALE_TTIS)
    plane = out[5 * links :]
    for link in range(links):
        plane[link] = 0
    for user in range(users):
        if last_node[user] > 0:
            plane[user * nodes + last_node[user] - 1] = 1

    rest = out[6 * links :]
    for feature in range(scales.service_features.shape[1]):
        for user in range(users):
            rest[user] = scales.service_features[service[user], feature]
        rest = rest[users:]
    for index in range(len(scales.network_features)):
        rest[index] = scales.network_features[index]
