"""One TTI's links: from positions to SINR, rate, BBUs needed and value."""

import math

from itntn_env.kernels.compiling import inlined, kernel
from itntn_env.kernels.mobility import time_to_leave
from itntn_env.kernels.path_loss import from_db, path_loss_db
from itntn_env.kernels.random import drift, exponential
from itntn_env.kernels.reward import bbus_for, is_handoff, link_value
from itntn_env.kernels.types import OWN, TR38811, Episodes, Floats, Network, Record, Stream, Table

_BITS_PER_NAT = 1 / math.log(2)


@kernel
def draw_links(network: Network, state: Episodes, episode: int) -> None:
    """Bring an episode's links up to date, skipping those that cannot have changed."""
    first = state.tti[episode] == 0
    correlation = 0.0 if first else network.settings[0].shadowing_correlation
    for tier in network.tiers:
        shadowed = tier.shadowing_db > 0 or tier.path_loss == TR38811
        for user in range(state.service.shape[1]):
            service = network.services[state.service[episode, user]]
            moved = first or service.mobile
            if moved:
                _locate(network, state, episode, user, tier)
            if moved or (shadowed and correlation < 1):
                _draw(network, state, episode, user, tier, service, shadowed, correlation)
                _appraise(network, state, episode, user, tier, service)


@inlined
def _locate(network: Network, state: Episodes, episode: int, user: int, tier: Record) -> None:
    """What follows from a user's position alone: coverage (15), dwell time and mean rate."""
    motion, power_mw = state.motion[episode, user], state.power_mw[episode]
    tti_s = network.settings[0].tti_s
    for node in range(tier.first_node, tier.end_node):
        link = state.channel[episode, user, node]
        x_m = motion.x_m - network.node_positions_m[node, 0]
        y_m = motion.y_m - network.node_positions_m[node, 1]
        ground_m = math.sqrt(x_m * x_m + y_m * y_m)
        link.in_range = ground_m <= tier.radius_m
        dwell_s = time_to_leave(x_m, y_m, motion.x_mps, motion.y_mps, tier.radius_m)
        state.dwell_ttis[episode, user, node] = dwell_s / tti_s if link.in_range else 0.0
        if tier.path_loss != OWN:
            rows = network.elevation_rows[tier.index]
            loss_db, link.elevation_row = path_loss_db(tier, rows, ground_m)
            link.mean_power_mw = from_db(tier.transmit_dbm - loss_db)
        power_mw[node] = link.mean_power_mw
    mean_rate_bps = state.mean_rate_per_bbu_bps[episode, user]
    _fill_sinr(tier, power_mw, mean_rate_bps)
    for node in range(tier.first_node, tier.end_node):
        mean_rate_bps[node] = rate_per_bbu_bps(tier, mean_rate_bps[node])


@inlined
def _draw(
    network: Network,
    state: Episodes,
    episode: int,
    user: int,
    tier: Record,
    service: Record,
    shadowed: bool,
    correlation: float,
) -> None:
    """Shadowing, fading and the SINR that they leave."""
    stream, power_mw = state.stream[episode], state.power_mw[episode]
    fades = service.mobile and network.settings[0].fading
    for node in range(tier.first_node, tier.end_node):
        link = state.channel[episode, user, node]
        power = link.mean_power_mw
        if shadowed:
            rows = network.elevation_rows[tier.index]
            power *= from_db(-_shadowing_db(stream, tier, rows, link, correlation))
        if fades:
            power *= exponential(stream)
        power_mw[node] = power
    _fill_sinr(tier, power_mw, state.sinr[episode, user])


@inlined
def _shadowing_db(
    stream: Stream, tier: Record, rows: Table, link: Record, correlation: float
) -> float:
    """The random part of the loss. Under TR 38.811 it takes in the line-of-sight state."""
    link.shadowing_draw = drift(stream, link.shadowing_draw, correlation, 1.0)
    if tier.path_loss != TR38811:
        return tier.shadowing_db * link.shadowing_draw
    link.los_draw = drift(stream, link.los_draw, correlation, 1.0)
    row = rows[link.elevation_row]
    if link.los_draw < row.los_threshold:
        return row.los_spread_db * link.shadowing_draw
    return row.nlos_clutter_db + row.nlos_spread_db * link.shadowing_draw


@inlined
def _fill_sinr(tier: Record, power_mw: Floats, sinr: Floats) -> None:
    """Equation (9). Two running sums, as the total less a dominant power would lose digits."""
    before_mw = tier.noise_mw
    for node in range(tier.first_node, tier.end_node):
        sinr[node] = before_mw
        before_mw += power_mw[node]
    after_mw = 0.0
    for node in range(tier.end_node - 1, tier.first_node - 1, -1):
        sinr[node] = power_mw[node] / (sinr[node] + after_mw)
        after_mw += power_mw[node]


@inlined
def rate_per_bbu_bps(tier: Record, sinr: float) -> float:
    """Equation (10)."""
    return tier.bbu_hz * (math.log(1 + sinr) * _BITS_PER_NAT)


@inlined
def _appraise(
    network: Network, state: Episodes, episode: int, user: int, tier: Record, service: Record
) -> None:
    """What each link would cost in BBUs, and earn."""
    reward = network.reward[0]
    barred = (service.barred_tiers >> tier.index) & 1 == 1
    for node in range(tier.first_node, tier.end_node):
        rate_bps = rate_per_bbu_bps(tier, state.sinr[episode, user, node])
        bbus = bbus_for(service.min_rate_bps, rate_bps, tier.bbus)
        eligible = state.channel[episode, user, node].in_range and not barred and bbus <= tier.bbus
        value = 0.0
        if eligible:
            value = link_value(reward, service, bbus, rate_bps, tier.radius_ratio)
            if is_handoff(service.mobile, state.last_node[episode, user], node + 1):
                value -= reward.handoff_penalty
        state.rate_per_bbu_bps[episode, user, node] = rate_bps
        state.bbus_needed[episode, user, node] = bbus
        state.eligible[episode, user, node] = eligible
        state.value[episode, user, node] = value
