"""One TTI's links: from positions to SINR, rate, BBUs needed and value.

Each equation is a short loop of its own over one node's users, which the compiler can turn into
vector instructions. ``users`` is the slice of users whose links can have changed.
"""

import math
from typing import NamedTuple

from itntn_env.arrays import Floats, Record
from itntn_env.simulation.kernels.compiling import inlined, kernel
from itntn_env.simulation.kernels.mobility import time_to_leave
from itntn_env.simulation.kernels.path_loss import path_loss_db
from itntn_env.simulation.kernels.random import drift, exponential, normal
from itntn_env.simulation.kernels.reward import bbus_for, is_handoff, link_value
from itntn_env.simulation.kernels.types import OWN, TR38811, Episodes, Network, Scratch
from itntn_env.simulation.kernels.vector_math import exp2, log2_1p

_DOUBLINGS_PER_DB = math.log2(10) / 10


class _Weights(NamedTuple):
    priority: float
    alpha: float


class _Scaling(NamedTuple):
    """A copy of REWARD's fields, which no write in a loop can be feared to change."""

    rate_scale_bps: float
    radius_per_bbu: bool


@kernel
def draw_links(network: Network, state: Episodes, scratch: Scratch, episode: int) -> None:
    """Bring an episode's links up to date."""
    settings, first = network.settings[0], state.tti[episode] == 0
    everyone = slice(0, len(network.service_order))
    moved = everyone if first else slice(settings.first_mobile_user, settings.end_mobile_user)
    _look_up_services(network, state, scratch, episode)
    mean_power_mw = state.mean_power_mw[episode]
    power_mw = state.value[episode]  # borrowed until `_appraise` fills it
    for tier in network.tiers:
        for node in range(tier.first_node, tier.end_node):
            _locate(network, state, scratch, episode, tier, node, moved)
        _fill_rates(tier, moved, mean_power_mw, state.mean_rate_per_bbu_bps[episode], scratch.work)

        shadowed = tier.shadowing_db > 0 or tier.path_loss == TR38811
        users = everyone if shadowed and settings.shadowing_correlation < 1 else moved
        for node in range(tier.first_node, tier.end_node):
            mean_mw, drawn_mw = mean_power_mw[node, users], power_mw[node, users]
            if shadowed:
                loss_db = scratch.work[users]
                _draw_shadowing(network, state, episode, tier, node, users, loss_db)
                for user in range(len(mean_mw)):
                    drawn_mw[user] = mean_mw[user] * exp2(-loss_db[user] * _DOUBLINGS_PER_DB)
            else:
                for user in range(len(mean_mw)):
                    drawn_mw[user] = mean_mw[user]
            if settings.fading:
                _fade(network, state, episode, power_mw[node])
        _fill_rates(tier, users, power_mw, state.rate_per_bbu_bps[episode], scratch.work)
        for node in range(tier.first_node, tier.end_node):
            _appraise(network, state, scratch, episode, tier, node, users)


@inlined
def _look_up_services(network: Network, state: Episodes, scratch: Scratch, episode: int) -> None:
    services = state.service[episode]
    for user in range(len(services)):
        if scratch.service[user] == services[user]:  # as it was in the episode before
            continue
        scratch.service[user], service = services[user], network.services[services[user]]
        scratch.min_rate_bps[user] = service.min_rate_bps
        scratch.priority[user], scratch.alpha[user] = service.priority, service.alpha
        scratch.barred_tiers[user] = service.barred_tiers


@inlined
def _locate(
    network: Network,
    state: Episodes,
    scratch: Scratch,
    episode: int,
    tier: Record,
    node: int,
    users: slice,
) -> None:
    """What follows from positions alone: coverage (15), dwell time and mean received power."""
    motions, in_range = state.motion[episode, users], state.in_range[episode, node, users]
    dwell_ttis, ground_m = state.dwell_ttis[episode, node, users], scratch.work[users]
    node_x_m, node_y_m = network.node_positions_m[node, 0], network.node_positions_m[node, 1]
    radius_m, ttis_per_s = tier.radius_m, 1 / network.settings[0].tti_s
    for user in range(len(motions)):
        motion = motions[user]
        x_m, y_m = motion.x_m - node_x_m, motion.y_m - node_y_m
        ground_m[user] = math.sqrt(x_m * x_m + y_m * y_m)
        inside = in_range[user] = ground_m[user] <= radius_m
        dwell_s = time_to_leave(x_m, y_m, motion.x_mps, motion.y_mps, radius_m)
        dwell_ttis[user] = dwell_s * ttis_per_s if inside else 0.0
    if tier.path_loss == OWN:
        return
    power_mw = state.mean_power_mw[episode, node, users]
    rows, row = network.elevation_rows[tier.index], state.elevation_row[episode, node, users]
    for user in range(len(motions)):
        loss_db, row[user] = path_loss_db(tier, rows, ground_m[user])
        power_mw[user] = tier.transmit_dbm - loss_db
    for user in range(len(motions)):
        power_mw[user] = exp2(power_mw[user] * _DOUBLINGS_PER_DB)


@inlined
def _draw_shadowing(
    network: Network,
    state: Episodes,
    episode: int,
    tier: Record,
    node: int,
    users: slice,
    loss_db: Floats,
) -> None:
    """The random part of the loss. Under TR 38.811 it takes in the line-of-sight state."""
    stream, correlation = state.stream[episode], network.settings[0].shadowing_correlation
    memory = correlation if state.tti[episode] > 0 else 0.0
    draw = state.shadowing_draw[episode, node, users] if correlation > 0 else loss_db
    for user in range(len(draw)):
        draw[user] = drift(stream, draw[user], memory, 1.0) if memory > 0 else normal(stream)
    if tier.path_loss != TR38811:
        spread_db = tier.shadowing_db
        for user in range(len(draw)):
            loss_db[user] = spread_db * draw[user]
        return
    los_draw, rows = state.los_draw[episode, node, users], state.elevation_row[episode, node, users]
    for user in range(len(draw)):
        los_draw[user] = drift(stream, los_draw[user], memory, 1.0)
        row = network.elevation_rows[tier.index, rows[user]]
        if los_draw[user] < row.los_threshold:
            loss_db[user] = row.los_spread_db * draw[user]
        else:
            loss_db[user] = row.nlos_clutter_db + row.nlos_spread_db * draw[user]


@inlined
def _fade(network: Network, state: Episodes, episode: int, power_mw: Floats) -> None:
    settings, service = network.settings[0], state.service[episode]
    for user in range(settings.first_mobile_user, settings.end_mobile_user):
        if network.services[service[user]].mobile:
            power_mw[user] *= exponential(state.stream[episode])


@kernel
def _fill_rates(
    tier: Record, users: slice, power_mw: Floats, rate_bps: Floats, work: Floats
) -> None:
    """SINR (9), then the rate of one BBU (10), for the nodes of one tier.

    Interference is what the nodes before a node add, plus those after it: the total less the
    node's own power would lose its digits beside a strong link.
    """
    running_mw, noise_mw, bbu_hz = work[users], tier.noise_mw, tier.bbu_hz
    if tier.end_node - tier.first_node == 1:
        own_mw, link = power_mw[tier.first_node, users], rate_bps[tier.first_node, users]
        for user in range(len(link)):
            link[user] = bbu_hz * log2_1p(own_mw[user] / noise_mw)
        return
    for user in range(len(running_mw)):
        running_mw[user] = noise_mw
    for node in range(tier.first_node, tier.end_node):
        own_mw, before_mw = power_mw[node, users], rate_bps[node, users]
        for user in range(len(running_mw)):
            before_mw[user] = running_mw[user]
            running_mw[user] += own_mw[user]
    for user in range(len(running_mw)):
        running_mw[user] = 0.0
    for node in range(tier.end_node - 1, tier.first_node - 1, -1):
        own_mw, link = power_mw[node, users], rate_bps[node, users]
        for user in range(len(running_mw)):
            link[user] = bbu_hz * log2_1p(own_mw[user] / (link[user] + running_mw[user]))
            running_mw[user] += own_mw[user]


@inlined
def _appraise(
    network: Network,
    state: Episodes,
    scratch: Scratch,
    episode: int,
    tier: Record,
    node: int,
    users: slice,
) -> None:
    """What each link would cost in BBUs, and earn."""
    rate_bps, value = (
        state.rate_per_bbu_bps[episode, node, users],
        state.value[episode, node, users],
    )
    bbus, eligible = state.bbus_needed[episode, node, users], state.eligible[episode, node, users]
    in_range, barred_tiers = state.in_range[episode, node, users], scratch.barred_tiers[users]
    min_rate_bps, tier_bit = scratch.min_rate_bps[users], 1 << tier.index
    priority, alpha = scratch.priority[users], scratch.alpha[users]
    reward, capacity, radius_ratio = network.reward[0], tier.bbus, tier.radius_ratio
    scaling = _Scaling(reward.rate_scale_bps, reward.radius_per_bbu)
    for user in range(len(value)):
        bbus[user] = bbus_for(min_rate_bps[user], rate_bps[user], capacity)
    for user in range(len(value)):
        eligible[user] = (
            in_range[user] & (barred_tiers[user] & tier_bit == 0) & (bbus[user] <= capacity)
        )
    for user in range(len(value)):
        weights = _Weights(priority[user], alpha[user])
        worth = link_value(scaling, weights, bbus[user], rate_bps[user], radius_ratio)
        value[user] = worth * eligible[user]
    if reward.handoff_penalty > 0:
        service, last_node = state.service[episode, users], state.last_node[episode, users]
        for user in range(len(value)):
            mobile = network.services[service[user]].mobile
            handoff = eligible[user] and is_handoff(mobile, last_node[user], node + 1)
            value[user] -= reward.handoff_penalty * handoff
