"""Stage 2, power: what a user receives from a node on one BBU."""

import math

from itntn_env.arrays import Floats, Record, Stream, Table
from itntn_env.simulation.kernels.changes import changing_users
from itntn_env.simulation.kernels.compiling import inlined, inner
from itntn_env.simulation.kernels.random import drift, exponential, normal
from itntn_env.simulation.kernels.types import (
    AIR_TO_GROUND,
    ORBIT,
    OWN,
    TR38811,
    Links,
    Network,
    Scratch,
)
from itntn_env.simulation.kernels.vector_math import exp2, log2, sin

_DOUBLINGS_PER_DB = math.log2(10) / 10
_LOWEST_ELEVATION_DEG = 10.0  # of the TR 38.811 tables
_DECADES_PER_DOUBLING = math.log10(2)


@inlined
def path_loss_db(
    tier: Record,
    rows: Table,
    distance_m: Floats,
    elevation_deg: Floats,
    loss_db: Floats,
    row: Table,
) -> None:
    """Fill in some links' loss before shadowing, and TR 38.811's row for their elevation e.

    Every model starts from L(1 m) + slope × log10(distance). Air-to-ground adds
    p × los_db + (1 − p) × nlos_db, where p = 1 / (1 + a exp(−b (e − a))) is the chance of line of
    sight (Al-Hourani et al., 2014). TR 38.811 adds scintillation, and zenith gas loss / sin e.
    """
    at_1m_db, per_doubling_db = tier.loss_at_1m_db, tier.loss_per_decade_db * _DECADES_PER_DOUBLING
    for link in range(len(loss_db)):
        loss_db[link] = at_1m_db + per_doubling_db * log2(distance_m[link])
    if tier.path_loss == AIR_TO_GROUND:
        for link in range(len(loss_db)):
            los_probability = 1 / (1 + tier.a * math.exp(-tier.b * (elevation_deg[link] - tier.a)))
            loss_db[link] += los_probability * tier.los_db + (1 - los_probability) * tier.nlos_db
    elif tier.path_loss == TR38811:
        zenith_gas_db = tier.zenith_gas_db
        for link in range(len(loss_db)):
            angle_deg = max(elevation_deg[link], _LOWEST_ELEVATION_DEG)
            row[link] = int(angle_deg / 10 + 0.5) - 1  # the nearest, and 25° goes up to 30°
            loss_db[link] += zenith_gas_db / sin(math.radians(angle_deg))
        for link in range(len(loss_db)):  # a look-up would keep the loop above from vectorising
            loss_db[link] += rows[row[link]].scintillation_db


@inner
def mean_power(
    network: Network, nodes: Table, links: Links, scratch: Scratch, episode: int, first_tti: bool
) -> None:
    """Mean power (dBm) = transmit power of one BBU + antenna gain − path loss. It is kept in mW.

    Nothing arrives from an empty slot, or from a satellite below the user's horizon.
    """
    for tier in network.tiers:
        users = changing_users(network.settings[0], first_tti | tier.all_means_change)
        rows, loss_db = network.elevation_rows[tier.index], scratch.work[users]
        transmit_dbm, longest_m = tier.transmit_dbm, tier.longest_link_m
        for node in range(tier.first_node, tier.end_node):
            power = links.mean_power_mw[episode, node, users]
            row = links.elevation_row[episode, node, users]
            distance_m = scratch.distance_m[node, users]
            elevation_deg = scratch.elevation_deg[node, users]
            # `python_models` has filled in the power under a user's own path loss.
            if tier.path_loss != OWN and not math.isnan(nodes[node].up_m):
                path_loss_db(tier, rows, distance_m, elevation_deg, loss_db, row)
                for user in range(len(power)):
                    power[user] = exp2((transmit_dbm - loss_db[user]) * _DOUBLINGS_PER_DB)
            if tier.geometry == ORBIT:
                for user in range(len(power)):  # an empty slot's elevation is NaN
                    power[user] = power[user] if elevation_deg[user] > 0 else 0.0
            elif longest_m < math.inf:
                for user in range(len(power)):
                    power[user] = power[user] if distance_m[user] <= longest_m else 0.0


@inner
def drawn_power(
    network: Network,
    nodes: Table,
    service: Table,
    streams: Stream,
    links: Links,
    scratch: Scratch,
    episode: int,
    first_tti: bool,
) -> None:
    """Power = mean power × 10^(−shadowing / 10) × fading, into the scratch `power_mw`.

    Shadowing in dB is a spread times a standard normal draw, which follows an AR(1) process over
    the TTIs. Under TR 38.811 a second such draw decides line of sight, which sets the spread and
    adds a clutter loss. Rayleigh fading is exponential with mean 1, and only mobile users have it.
    """
    settings = network.settings[0]
    correlation = settings.shadowing_correlation
    for tier in network.tiers:
        users = changing_users(settings, first_tti | tier.all_draws_change)
        stream, loss_db = streams[tier.stream], scratch.work[users]
        for node in range(tier.first_node, tier.end_node):
            mean_mw = links.mean_power_mw[episode, node, users]
            power_mw = scratch.power_mw[node, users]
            if tier.shadowed:
                # A slot that has changed hands holds another satellite, so its draws start afresh.
                memory = 0.0 if first_tti or nodes[node].changed else correlation
                draw = links.shadowing_draw[episode, node, users] if correlation > 0 else loss_db
                for user in range(len(draw)):
                    draw[user] = (
                        drift(stream, draw[user], memory, 1.0) if memory > 0 else normal(stream)
                    )
                if tier.path_loss == TR38811:
                    los_draw = links.los_draw[episode, node, users]
                    rows = links.elevation_row[episode, node, users]
                    for user in range(len(draw)):
                        los_draw[user] = drift(stream, los_draw[user], memory, 1.0)
                        row = network.elevation_rows[tier.index, rows[user]]
                        clear_db = row.los_spread_db * draw[user]
                        blocked_db = row.nlos_clutter_db + row.nlos_spread_db * draw[user]
                        # A branch on a random draw would often be mispredicted.
                        clear = los_draw[user] < row.los_threshold
                        loss_db[user] = clear_db * clear + blocked_db * (not clear)
                else:
                    spread_db = tier.shadowing_db
                    for user in range(len(draw)):
                        loss_db[user] = spread_db * draw[user]
                for user in range(len(mean_mw)):
                    power_mw[user] = mean_mw[user] * exp2(-loss_db[user] * _DOUBLINGS_PER_DB)
            else:
                for user in range(len(mean_mw)):
                    power_mw[user] = mean_mw[user]
            if settings.fading:
                for user in range(settings.first_mobile_user, settings.end_mobile_user):
                    if network.services[service[user]].mobile:
                        scratch.power_mw[node, user] *= exponential(stream)
