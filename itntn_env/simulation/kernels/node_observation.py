"""Writes the observation of the control environment. `itntn_env.node_observation` declares it."""

import math

import numpy as np

from itntn_env.arrays import Floats, Integers, Observations, Record, Table
from itntn_env.simulation.kernels.association import associate_users
from itntn_env.simulation.kernels.compiling import compiled, inlined
from itntn_env.simulation.kernels.derivation import tti_of
from itntn_env.simulation.kernels.renewal import is_available, sending_share
from itntn_env.simulation.kernels.types import (
    ONGOING,
    Episodes,
    Links,
    Network,
    NodeScales,
    Tti,
    Users,
)

SECTORS = 8
RING_EDGES = (0.15, 0.35, 0.6, 1.0, 1.75)  # in cell radii; the last ring has no outer edge
RINGS = len(RING_EDGES) + 1
OFFSET_SCALE_RADII = 0.2  # an offset v is observed as v / (|v| + this many radii)
_HALF_SECTOR_TAN = math.tan(math.pi / SECTORS)
# Sums about one node: a weight, and that weight times the offsets to the east and to the north.
_OWN, _UNSERVED, _NEAREST, _NEIGHBOURS = range(4)


@compiled
def observe_episodes(
    network: Network,
    scales: NodeScales,
    state: Episodes,
    users: Users,
    links: Links,
    episodes: Integers,
    associations: Integers,
    observations: Observations,
) -> None:
    """Associate the users of each listed episode, and write its observation."""
    users_m = np.empty((users.service.shape[1], 2))
    for episode in episodes:
        tti, action = tti_of(network, state, users, links, episode), associations[episode]
        associate_users(tti.eligible, tti.bbus_needed, tti.value, tti.capacity, action)
        for user in range(len(users_m)):
            motion = users.motion[episode, user]
            users_m[user, 0], users_m[user, 1] = motion.x_m, motion.y_m
        hour, out = state.record[episode].hour, observations[episode]
        write_node_observation(scales, network.node_specs, tti, users_m, hour, action, out)


@compiled
def write_node_observation(
    scales: NodeScales,
    specs: Table,
    tti: Tti,
    users_m: Floats,
    hour: float,
    served_by: Integers,
    out: Observations,
) -> None:
    """`served_by` is the action that `associate_users` gives for the TTI."""
    nodes, controlled, width = tti.node_table, scales.controlled, scales.row_size
    for index in range(len(out)):
        out[index] = 0.0
    load, nearest = np.zeros(len(nodes)), np.empty(len(users_m), np.int64)
    for user in range(len(users_m)):
        if served_by[user] > 0:
            load[served_by[user] - 1] += tti.bbus_needed[user, served_by[user] - 1]
        nearest[user] = _nearest_node(nodes, controlled, users_m[user, 0], users_m[user, 1])
    for index in range(len(nodes)):
        load[index] /= tti.capacity[index]
    sums = np.empty((4, 3))
    for place in range(len(controlled)):
        node, row = controlled[place], out[place * width : (place + 1) * width]
        sums.fill(0.0)
        _see_users(scales, specs[node], tti, users_m, served_by, nearest, node, sums, row)
        _see_neighbours(scales, specs[node], nodes, load, node, sums, row)
        _see_itself(scales, specs[node], nodes[node], load[node], sums, row)
    _see_network(scales, specs, tti, hour, served_by, load, out[len(controlled) * width :])


@inlined
def _nearest_node(nodes: Table, controlled: Integers, x_m: float, y_m: float) -> int:
    """Of the controlled nodes that are available, even if they sleep; −1 if there is none."""
    nearest, least_m2 = -1, math.inf
    for index in controlled:
        node = nodes[index]
        squared_m2 = (x_m - node.east_m) ** 2 + (y_m - node.north_m) ** 2
        closer = is_available(node) & (squared_m2 < least_m2)
        nearest, least_m2 = (index, squared_m2) if closer else (nearest, least_m2)
    return nearest


@inlined
def _cell(east: float, north: float) -> int:
    """Its place among sectors × rings. Sector 0 is centred on the east, and 2 on the north."""
    squared, ring = east * east + north * north, 0
    for edge in RING_EDGES:
        ring += squared > edge * edge
    eighths = int(abs(north) > _HALF_SECTOR_TAN * abs(east))
    eighths += int(abs(north) * _HALF_SECTOR_TAN > abs(east))
    eighths = SECTORS // 2 - eighths if east < 0 else eighths
    return ((SECTORS - eighths if north < 0 else eighths) & (SECTORS - 1)) * RINGS + ring


@inlined
def _offset(spec: Record, node: Record, east_m: float, north_m: float) -> tuple[float, float]:
    """A point from a node, in cell radii. A satellite in orbit looks from its cell's centre."""
    if not spec.in_orbit:
        east_m, north_m = east_m - node.east_m, north_m - node.north_m
    return east_m * (1 / spec.radius_m), north_m * (1 / spec.radius_m)


@inlined
def _add(sums: Floats, which: int, weight: float, east: float, north: float) -> None:
    sums[which, 0] += weight
    sums[which, 1] += weight * east
    sums[which, 2] += weight * north


@inlined
def _see_users(
    scales: NodeScales,
    spec: Record,
    tti: Tti,
    users_m: Floats,
    served_by: Integers,
    nearest: Integers,
    index: int,
    sums: Floats,
    row: Observations,
) -> None:
    """A demand is a rate over the node's bandwidth, and x is observed as x / (x + 1)."""
    at, node, per_bps = scales.row[0], tti.node_table[index], 1 / (spec.capacity * spec.bbu_hz)
    possible = unserved = sole = 0.0
    for user in range(len(users_m)):
        demand = tti.service_table[tti.service[user]].min_rate_bps * per_bps
        possible += demand * (nearest[user] == index)
        if tti.call_state[user] > ONGOING:
            continue
        east, north = _offset(spec, node, users_m[user, 0], users_m[user, 1])
        cell = _cell(east, north)
        row[at.demand + cell] += demand
        if nearest[user] == index:
            _add(sums, _NEAREST, demand, east, north)
        if served_by[user] == 0:
            row[at.unserved + cell] += demand
            _add(sums, _UNSERVED, demand / (1 + east * east + north * north) ** 2, east, north)
            unserved += demand * (nearest[user] == index)
        elif served_by[user] == index + 1:
            _add(sums, _OWN, demand, east, north)
            links = 0
            for other in scales.controlled:
                links += tti.eligible[user, other]
            sole += demand * (links == 1)
    for grid in (row[at.demand :], row[at.unserved :]):
        for cell in range(SECTORS * RINGS):
            grid[cell] /= grid[cell] + np.float32(1)
    row[at.own_demand] = sums[_OWN, 0] / (sums[_OWN, 0] + 1)
    row[at.sole_demand] = sole / (sole + 1)
    row[at.nearest_demand] = sums[_NEAREST, 0] / (sums[_NEAREST, 0] + 1)
    row[at.nearest_unserved] = unserved / (unserved + 1)
    row[at.nearest_possible] = possible / (possible + 1)


@inlined
def _see_neighbours(
    scales: NodeScales,
    spec: Record,
    nodes: Table,
    load: Floats,
    index: int,
    sums: Floats,
    row: Observations,
) -> None:
    """The other controlled nodes. In the means, one that is r radii away weighs 1 / (1 + r²)²."""
    at, everyone, loads = scales.row[0], 0.0, 0.0
    for other in scales.controlled:
        if other == index or math.isnan(nodes[other].up_m):
            continue
        east, north = _offset(spec, nodes[index], nodes[other].east_m, nodes[other].north_m)
        weight = 1 / (1 + east * east + north * north) ** 2
        everyone += weight
        if sending_share(nodes[other]) > 0:
            cell = at.neighbours + _cell(east, north)
            row[cell] = 1 / (2 - row[cell])  # from n / (n + 1) to (n + 1) / (n + 2)
            _add(sums, _NEIGHBOURS, weight, east, north)
            loads += weight * load[other]
    on_air = sums[_NEIGHBOURS, 0]
    row[at.neighbour_load] = loads / on_air if on_air > 0 else 0.0
    row[at.neighbours_on_air] = on_air / everyone if everyone > 0 else 0.0


@inlined
def _see_itself(
    scales: NodeScales, spec: Record, node: Record, load: float, sums: Floats, row: Observations
) -> None:
    at = scales.row[0]
    for which, start in enumerate(
        (at.own_offset, at.unserved_offset, at.nearest_offset, at.neighbour_offset)
    ):
        if sums[which, 0] > 0:
            _point(sums[which, 1] / sums[which, 0], sums[which, 2] / sums[which, 0], row[start:])
    if spec.battery_j > 0:
        east, north = _offset(spec, node, spec.base_east_m, spec.base_north_m)
        _point(east, north, row[at.base_offset :])
    if not spec.in_orbit:
        row[at.position] = min(max(node.east_m / scales.boundary_radius_m, -1.0), 1.0)
        row[at.position + 1] = min(max(node.north_m / scales.boundary_radius_m, -1.0), 1.0)
    if spec.max_height_m > spec.min_height_m:
        row[at.height] = (node.up_m - spec.min_height_m) / (spec.max_height_m - spec.min_height_m)
    row[at.power_share], row[at.on_air] = node.power_share, sending_share(node) > 0
    row[at.available] = is_available(node)
    row[at.battery_share] = node.charge_j / spec.battery_j if spec.battery_j > 0 else 1.0
    row[at.load], row[at.last_load] = load, node.bbus_used / spec.capacity
    row[at.can_fly], row[at.can_set_power] = spec.can_fly, spec.can_set_power


@inlined
def _point(east: float, north: float, out: Observations) -> None:
    size = math.sqrt(east * east + north * north) + OFFSET_SCALE_RADII
    out[0], out[1] = east / size, north / size


@inlined
def _see_network(
    scales: NodeScales,
    specs: Table,
    tti: Tti,
    hour: float,
    served_by: Integers,
    load: Floats,
    out: Observations,
) -> None:
    at, asking, served, on_air, others, others_load = scales.network[0], 0, 0, 0, 0, 0.0
    for user in range(len(served_by)):
        asking += tti.call_state[user] <= ONGOING
        served += served_by[user] > 0
    for node in range(len(load)):
        sends = sending_share(tti.node_table[node]) > 0
        is_controlled = specs[node].can_fly | specs[node].can_set_power
        on_air += sends & is_controlled
        others += sends & (not is_controlled)
        others_load += load[node] * (not is_controlled)
    out[at.clock] = math.sin(hour * (math.tau / 24))
    out[at.clock + 1] = math.cos(hour * (math.tau / 24))
    out[at.asking_share] = asking / len(served_by)
    out[at.served_share] = served / asking if asking else 1.0
    out[at.on_air_share] = on_air / len(scales.controlled)
    out[at.others_load] = others_load / others if others else 1.0
