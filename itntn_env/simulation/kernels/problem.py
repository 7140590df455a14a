"""Between the simulator and a policy: copying a TTI out as a `Problem`, and scoring an action."""

import math

from itntn_env import metrics
from itntn_env.arrays import Flags, Floats, Integers, Table
from itntn_env.simulation.kernels.admission import admit
from itntn_env.simulation.kernels.compiling import kernel
from itntn_env.simulation.kernels.measuring import measure
from itntn_env.simulation.kernels.types import ONGOING, Links, Users
from itntn_env.simulation.kernels.value import pays_handoff
from itntn_env.simulation.kernels.vector_math import log2

# Why a user went unserved. `itntn_env.Refusal` explains each.
SERVED, NOT_ASKED, OUT_OF_RANGE, BARRED, TOO_WEAK, NODE_FULL, NO_CALL = range(7)

_DB_PER_DOUBLING = 10 * math.log10(2)
_LOWEST_SINR = 1e-300  # keeps the decibels finite


@kernel
def copy_problem(
    users: Users,
    links: Links,
    episode: int,
    floats: Floats,
    flags: Flags,
    bbus_needed: Integers,
    by_user: Integers,
    motion: Floats,
) -> None:
    """Copy an episode's arrays out, the links as users × nodes. `Simulator.problem` names them."""
    user_count, nodes = bbus_needed.shape
    for user in range(user_count):
        by_user[0, user] = users.service[episode, user]
        by_user[1, user] = users.last_node[episode, user]
        by_user[2, user] = users.call[episode, user]
        moving = users.motion[episode, user]
        motion[0, user, 0], motion[0, user, 1] = moving.x_m, moving.y_m
        motion[1, user, 0], motion[1, user, 1] = moving.x_mps, moving.y_mps
        for node in range(nodes):
            link = episode, node, user
            floats[0, user, node] = links.sinr[link]
            floats[1, user, node] = links.rate_per_bbu_bps[link]
            floats[2, user, node] = links.mean_rate_per_bbu_bps[link]
            floats[3, user, node] = links.dwell_ttis[link]
            floats[4, user, node] = links.value[link]
            flags[0, user, node], flags[1, user, node] = links.in_range[link], links.eligible[link]
            bbus_needed[user, node] = links.bbus_needed[link]
    sinr = floats[0].flat
    for index in range(user_count * nodes):
        sinr[index] = _DB_PER_DOUBLING * log2(max(sinr[index], _LOWEST_SINR))


@kernel
def score_action(
    action: Integers,
    reward: Table,
    services: Table,
    capacity: Integers,
    tier: Integers,
    radius_ratio: Floats,
    service: Integers,
    call: Integers,
    last_node: Integers,
    satellite_lost: Flags,
    in_range: Flags,
    eligible: Flags,
    bbus_needed: Integers,
    rate_per_bbu_bps: Floats,
    value: Floats,
    bbu_hz: Floats,
    node_positions_m: Floats,
    tti: int,
    reward_offset: float,
    free_bbus: Integers,
    integers: Integers,
    floats: Floats,
    handoff: Flags,
    row: Floats,
) -> None:
    """Admit an action's users, and fill in the arrays of an `Outcome` and a row of metrics."""
    served_by, bbus, first_bbu, refusal = integers[0], integers[1], integers[2], integers[3]
    rate_bps, user_rewards = floats[0], floats[1]
    bandwidth_hz = 0.0
    for node in range(len(capacity)):  # an empty slot has no position
        bandwidth_hz += capacity[node] * bbu_hz[node] * (not math.isnan(node_positions_m[node, 2]))
    for column in range(len(row)):
        row[column] = math.nan
    earned = admit(action, eligible, bbus_needed, value, capacity, free_bbus, served_by)
    row[metrics.REWARD] = earned + reward_offset
    measure(
        reward[0],
        services,
        radius_ratio,
        service,
        call,
        last_node,
        satellite_lost,
        bbus_needed,
        rate_per_bbu_bps,
        served_by,
        bandwidth_hz,
        tti,
        row,
    )
    # Each node hands out its BBUs from 0 up, so going backwards takes them back from the top.
    for user in range(len(action) - 1, -1, -1):
        kind, node = services[service[user]], action[user] - 1
        charged = (call[user] == ONGOING) & (reward_offset < 0)
        user_rewards[user] = 0.0 - kind.drop_penalty * charged
        if served_by[user]:
            bbus[user], refusal[user] = bbus_needed[user, node], SERVED
            free_bbus[node] += bbus[user]
            first_bbu[user] = capacity[node] - free_bbus[node]
            rate_bps[user] = bbus[user] * rate_per_bbu_bps[user, node]
            user_rewards[user] += value[user, node]
            pays = pays_handoff(kind, last_node[user], satellite_lost[user])
            handoff[user] = pays & (last_node[user] != node + 1)
            continue
        bbus[user], first_bbu[user], rate_bps[user], handoff[user] = 0, -1, 0.0, False
        if call[user] > ONGOING:
            refusal[user] = NO_CALL
        elif node < 0:
            refusal[user] = NOT_ASKED
        elif not in_range[user, node]:
            refusal[user] = OUT_OF_RANGE
        elif kind.barred_tiers >> tier[node] & 1:
            refusal[user] = BARRED
        else:
            refusal[user] = NODE_FULL if eligible[user, node] else TOO_WEAK
