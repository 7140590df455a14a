"""One TTI of a batch of episodes: every stage in order, behind one compiled entry point."""

from typing import cast

import numpy as np

from itntn_env.arrays import Integers, Observations, Stream
from itntn_env.metrics import REWARD
from itntn_env.simulation.kernels import mobility
from itntn_env.simulation.kernels.admission import admit
from itntn_env.simulation.kernels.calls import update_calls
from itntn_env.simulation.kernels.changes import changing_users
from itntn_env.simulation.kernels.compiling import inner, kernel
from itntn_env.simulation.kernels.demand import link_demands
from itntn_env.simulation.kernels.geometry import locate_under_orbits, locate_users
from itntn_env.simulation.kernels.interference import link_rates
from itntn_env.simulation.kernels.measuring import measure
from itntn_env.simulation.kernels.observation import write_extension, write_observation
from itntn_env.simulation.kernels.power import drawn_power, mean_power
from itntn_env.simulation.kernels.random import branch, uniform
from itntn_env.simulation.kernels.satellites import update_slots
from itntn_env.simulation.kernels.types import (
    CALLS_STREAM,
    MAIN_STREAM,
    NEW_TIERS_STREAM,
    ORBIT,
    STREAMS,
    TRACE,
    Episodes,
    Links,
    Network,
    ObservationScales,
    Scratch,
    Users,
)
from itntn_env.simulation.kernels.value import apply_penalties, link_values
from itntn_env.simulation.orbits import Passes

# The parts of a call, as bits. A reset begins with START and a step with SERVE, and both go on
# through the next four. Users' own models run in Python between two calls.
START, SERVE, ADVANCE, LINKS, PENALTIES, OBSERVE = 1, 2, 4, 8, 16, 32
LOSSLESS = 64  # with ADVANCE: calls go on even if they were not served

# Numba would compile `link_rates` once for each of Python's own two constants.
_MEAN, _DRAWN = cast(bool, np.False_), cast(bool, np.True_)


@kernel
def run(
    parts: int,
    network: Network,
    passes: Passes | None,
    scales: ObservationScales,
    state: Episodes,
    users: Users,
    links: Links,
    scratch: Scratch,
    episodes: Integers,
    actions: Integers,
    observations: Observations,
) -> None:
    """Take the listed episodes through some parts of a TTI. Each touches only its own rows."""
    settings, reward, services = network.settings[0], network.reward[0], network.services
    for episode in episodes:
        record, nodes, streams = state.record[episode], state.nodes[episode], state.streams[episode]
        service, call, motion = users.service[episode], users.call[episode], users.motion[episode]
        last_node, lost = users.last_node[episode], users.satellite_lost[episode]
        eligible, bbus_needed = links.eligible[episode].T, links.bbus_needed[episode].T
        value, rate_bps = links.value[episode].T, links.rate_per_bbu_bps[episode]

        if parts & START:
            _start_episode(state, users, episode)
            mobility.deal_services(streams[MAIN_STREAM], services, network.service_order, service)
            mobility.drop_users(streams[MAIN_STREAM], settings, services, service, motion)

        if parts & SERVE:
            row, served_by = state.metrics[episode], users.served_by[episode]
            earned = admit(
                actions[episode],
                eligible,
                bbus_needed,
                value,
                network.capacity,
                scratch.free_bbus,
                served_by,
            )
            if not reward.own_objective:  # else Python has put the reward there
                row[REWARD] = earned + record.reward_offset
            measure(
                reward,
                services,
                network.radius_ratio,
                service,
                call,
                last_node,
                lost,
                bbus_needed,
                rate_bps.T,
                served_by,
                record.bandwidth_hz,
                state.tti[episode],
                row,
            )
            _close_tti(network, state, users, scratch.free_bbus, episode)
            mobility.move_users(streams[MAIN_STREAM], settings, services, service, motion)

        first = state.tti[episode] == 0
        if parts & ADVANCE:
            elapsed_s = state.tti[episode] * settings.tti_s
            if settings.mobility == TRACE:
                mobility.follow_trace(
                    settings,
                    services,
                    network.waypoints,
                    record.trace_start_s + elapsed_s,
                    first,
                    service,
                    users.waypoint[episode],
                    motion,
                )
            if settings.calls:
                lossless = parts & LOSSLESS > 0
                update_calls(
                    streams[CALLS_STREAM], services, settings.tti_s, users, episode, first, lossless
                )
            if passes is not None:  # without orbits, Numba spends no time compiling this
                _move_satellites(network, passes, state, users, episode, elapsed_s)

        if parts & LINKS:
            locate_users(settings, network.tiers, nodes, motion, links, scratch, episode, first)
            if passes is not None:
                for tier in network.tiers:
                    if tier.geometry == ORBIT:
                        locate_under_orbits(settings, tier, nodes, motion, links, scratch, episode)
            mean_power(network, nodes, links, scratch, episode, first)
            drawn_power(network, nodes, service, streams, links, scratch, episode, first)
            mean_mw, mean_bps = links.mean_power_mw[episode], links.mean_rate_per_bbu_bps[episode]
            link_rates(network, mean_mw, scratch.work, scratch.mean_sinr, mean_bps, first, _MEAN)
            sinr = links.sinr[episode]
            link_rates(network, scratch.power_mw, scratch.work, sinr, rate_bps, first, _DRAWN)
            link_demands(network, service, call, links, scratch, episode, first)
            link_values(network, links, scratch, episode, first)
            record.reward_offset = 0.0

        if parts & PENALTIES:
            record.reward_offset = apply_penalties(network, users, links, scratch, episode, first)

        if parts & OBSERVE:
            mean_bps, dwell = links.mean_rate_per_bbu_bps[episode], links.dwell_ttis[episode]
            out = observations[episode]
            write_observation(
                scales,
                network.capacity,
                service,
                last_node,
                eligible,
                bbus_needed,
                value,
                mean_bps.T,
                dwell.T,
                out,
            )
            if settings.calls or settings.orbits:
                write_extension(scales, services, service, call, last_node, lost, nodes, out)


@inner
def _start_episode(state: Episodes, users: Users, episode: int) -> None:
    """Forget the last episode. Python has seeded the main stream, and the others branch off it."""
    streams: Stream = state.streams[episode]
    for index in range(MAIN_STREAM + 1, STREAMS):
        branch(streams[MAIN_STREAM], index, streams[index])
    state.tti[episode] = 0
    state.record[episode].orbit_start = uniform(streams[NEW_TIERS_STREAM])
    for node in state.nodes[episode]:
        node.pass_index = -1
    for total in state.metric_totals[episode]:
        total[0] = total[1] = 0.0
    for user in range(users.last_node.shape[1]):
        users.last_node[episode, user], users.satellite_lost[episode, user] = 0, False


@inner
def _close_tti(
    network: Network, state: Episodes, users: Users, free_bbus: Integers, episode: int
) -> None:
    """Keep what a picture of this TTI needs, and remember which node served each user."""
    settings, row, totals = (
        network.settings[0],
        state.metrics[episode],
        state.metric_totals[episode],
    )
    for metric in range(len(row)):
        if row[metric] == row[metric]:  # not NaN
            totals[metric, 0] += row[metric]
            totals[metric, 1] += 1
    for node in range(len(free_bbus)):
        state.bbus_used[episode, node] = network.capacity[node] - free_bbus[node]
    for node in range(len(free_bbus) * settings.orbits):
        state.scored_nodes[episode, node] = state.nodes[episode, node]
    served_by, last_node = users.served_by[episode], users.last_node[episode]
    lost, changing = (
        users.satellite_lost[episode],
        changing_users(settings, settings.all_values_change),
    )
    for user in range(changing.start, changing.stop):
        scored, motion = users.scored[episode, user], users.motion[episode, user]
        scored.x_m, scored.y_m, scored.call = motion.x_m, motion.y_m, users.call[episode, user]
        scored.last_node, scored.satellite_lost = last_node[user], lost[user]
        lost[user] &= served_by[user] == 0
        scored.last_pass = scored.served_pass
        if settings.orbits and served_by[user]:
            scored.served_pass = state.nodes[episode, served_by[user] - 1].pass_index
    for user in range(len(served_by)):
        last_node[user] = served_by[user] if served_by[user] else last_node[user]
    state.tti[episode] += 1


@inner
def _move_satellites(
    network: Network, passes: Passes, state: Episodes, users: Users, episode: int, elapsed_s: float
) -> None:
    """Bring the slots to this TTI. A user whose last satellite has set has no last node."""
    record, nodes, orbiting_tiers = state.record[episode], state.nodes[episode], 0
    record.bandwidth_hz = 0.0
    for tier in network.tiers:
        slots, orbits = nodes[tier.first_node : tier.end_node], tier.geometry == ORBIT
        if orbits:
            update_slots(passes, orbiting_tiers, record.orbit_start, elapsed_s, slots)
            orbiting_tiers += 1
        for slot in slots:
            if slot.satellite_id != 0 or not orbits:
                record.bandwidth_hz += tier.bbus * tier.bbu_hz
    last_node = users.last_node[episode]
    for user in range(len(last_node)):
        if last_node[user] > 0 and nodes[last_node[user] - 1].changed:
            last_node[user], users.satellite_lost[episode, user] = 0, True
