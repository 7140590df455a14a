"""A scenario as the tables that the kernels read."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from itntn_env import metrics
from itntn_env.arrays import Floats, Integers, Table
from itntn_env.errors import ScenarioError
from itntn_env.problem import ProblemConstants
from itntn_env.scenario import models
from itntn_env.scenario.data_files import TraceMobility
from itntn_env.scenario.own_models import METRIC, OwnFunction
from itntn_env.scenario.schema import Scenario
from itntn_env.scenario.tiers import GROUND, SATELLITE, TIERS, Tier, tier_kind
from itntn_env.simulation import link_budget as radio
from itntn_env.simulation.kernels import types
from itntn_env.simulation.kernels.geometry import EARTH_RADIUS_M
from itntn_env.simulation.kernels.types import Network
from itntn_env.simulation.orbits import Passes, join_passes, tier_passes
from itntn_env.simulation.orbits.earth import Site
from itntn_env.simulation.trace_replay import waypoints


def build_network(scenario: Scenario) -> tuple[Network, ProblemConstants]:
    """The kernels' view of a scenario, and the part of it that every `Problem` repeats."""
    tiers, services = _tier_table(scenario), _service_table(scenario)
    by_node = np.repeat(tiers, tiers["end_node"] - tiers["first_node"])
    by_priority = np.argsort(-services["priority"], kind="stable")
    service_order = np.repeat(by_priority, np.array(scenario.service_counts)[by_priority])
    settings = _settings(scenario) | _mobile_span(services[service_order])
    peak_rate_bps = _peak_rate_bps(scenario, tiers)
    channels, nodes_by_channel = _channels(scenario, tiers)
    network = Network(
        settings=_table(types.SETTINGS, [settings]),
        reward=_table(types.REWARD, [_reward(scenario, peak_rate_bps)]),
        services=services,
        service_order=service_order,
        tiers=tiers,
        elevation_rows=np.array([radio.elevation_rows(tier) for _, tier in scenario.tiers]),
        channels=channels,
        nodes_by_channel=nodes_by_channel,
        capacity=by_node["bbus"].copy(),
        radius_ratio=by_node["radius_ratio"].copy(),
        waypoints=waypoints(scenario.placement.trace),
    )
    link_value, objective = scenario.reward.link_value, scenario.reward.objective
    own_metrics = [name for name in scenario.metrics if not metrics.is_built_in(name)]
    constants = ProblemConstants(
        capacity=network.capacity,
        tier=by_node["index"],
        radius_m=by_node["radius_m"],
        radius_ratio=network.radius_ratio,
        bbu_hz=by_node["bbu_hz"],
        node_positions_m=_node_positions_m(scenario, by_node),
        service_table=services,
        reward_table=network.reward,
        peak_rate_bps=peak_rate_bps,
        tti_s=scenario.episode.tti_s,
        power_w=np.array([tier.power_w for _, tier in scenario.tiers])[by_node["index"]],
        tier_names=scenario.tier_names,
        service_names=scenario.service_names,
        tier_table=tiers,
        settings_table=network.settings,
        task_fingerprint=scenario.task_fingerprint(),
        metric_columns=metrics.columns(scenario),
        # Where no scale is given, the simulator measures one.
        own_value_scale=(
            link_value.value_scale or 1.0 if isinstance(link_value, models.OwnLinkValue) else None
        ),
        own_objective=None if objective is None else objective.function(),
        own_metrics=tuple(OwnFunction(METRIC.kind, name, {}) for name in own_metrics),
    )
    return network, constants


def satellite_passes(scenario: Scenario) -> Passes:
    """The passes of every tier that has orbits. The scenario keeps them, so they are found once."""
    key = f"passes of {scenario.fingerprint()}" if scenario.has_orbits else "no passes"
    if key not in scenario.derived:
        scenario.derived[key] = [
            tier_passes(
                tier.orbits,
                scenario.elements.get(name),
                name=name,
                height_m=tier.height_m,
                min_elevation_deg=tier.mask_deg,
                lat=_origin_deg(scenario)[0],
                lon=_origin_deg(scenario)[1],
                episode_s=scenario.episode.steps * scenario.episode.tti_s,
            )
            for name, tier in scenario.tiers
            if tier.orbits is not None and tier.count
        ]
    return join_passes(scenario.derived[key])


def reaches_below_horizon(scenario: Scenario) -> bool:
    """Whether the horizon can end a fixed node's range, or a fixed satellite's interference."""
    for name, tier in scenario.tiers:
        kind = tier_kind(scenario.tiers, name)
        reach_m = math.inf if kind == SATELLITE else tier.radius_m
        for x_m, y_m in scenario.ground_positions_m(name):
            farthest_m = math.hypot(x_m, y_m) + scenario.area.boundary_radius_m
            if _horizon_m(tier, kind) < min(reach_m, farthest_m):
                return True
    return False


def _table(dtype: np.dtype[Any], rows: Sequence[Mapping[str, Any]]) -> Table:
    table = np.zeros(len(rows), dtype)
    for record, row in zip(table, rows, strict=True):
        for field, value in row.items():
            record[field] = value
    return table


def _tier_table(scenario: Scenario) -> Table:
    rows, spectra, first_node = [], [], 0
    for index, (name, tier) in enumerate(scenario.tiers):
        end_node = first_node + len(scenario.ground_positions_m(name))
        if end_node > first_node:
            kind, added = tier_kind(scenario.tiers, name), name not in TIERS or tier.orbits
            rows.append(
                {"index": index, "kind": kind, "first_node": first_node, "end_node": end_node}
                | {"stream": types.NEW_TIERS_STREAM if added else types.MAIN_STREAM}
                | {"geometry": _geometry(tier), "elevation_deg": tier.elevation_deg or 0.0}
                | _reach(tier, kind)
                | tier.model_dump(include={"height_m", "radius_m", "bbu_hz", "bbus"})
                | radio.link_budget(tier, scenario.channel.noise)
            )
            spectra.append(tier.spectrum or name)
        first_node = end_node
    tiers = _table(types.TIER, rows)
    tiers["radius_ratio"] = tiers["radius_m"] / tiers["radius_m"].max()
    # What changes for one tier changes the interference for all the tiers on its spectrum.
    moves = tiers["geometry"] == types.ORBIT
    redrawn = tiers["shadowed"] & (scenario.channel.shadowing_correlation < 1)
    same_spectrum = np.equal.outer(spectra, spectra)
    tiers["all_means_change"] = same_spectrum @ moves
    tiers["all_draws_change"] = same_spectrum @ (moves | redrawn)
    return tiers


def _geometry(tier: Tier) -> int:
    if tier.orbits is not None:
        return types.ORBIT
    if tier.elevation_deg is not None:
        return types.FIXED_ELEVATION
    return types.ROUND if isinstance(tier.path_loss, models.TR38811) else types.FLAT


def _horizon_m(tier: Tier, kind: int) -> float:
    """A fixed node in the sky is seen up to R acos(R / (R + h)) away along the ground."""
    geometry = _geometry(tier)
    if geometry == types.ROUND or (geometry == types.FLAT and kind != GROUND):
        return EARTH_RADIUS_M * math.acos(EARTH_RADIUS_M / (EARTH_RADIUS_M + tier.height_m))
    return math.inf


def _reach(tier: Tier, kind: int) -> dict[str, float]:
    """No node in the sky serves past its horizon, and a satellite does not interfere there."""
    horizon_m, longest_m = _horizon_m(tier, kind), math.inf
    if kind == SATELLITE and _geometry(tier) == types.ROUND:
        longest_m = math.sqrt(tier.height_m * (tier.height_m + 2 * EARTH_RADIUS_M))
    elif kind == SATELLITE:
        longest_m = math.hypot(horizon_m, tier.height_m)
    return {"coverage_m": min(tier.radius_m, horizon_m), "longest_link_m": longest_m}


def _channels(scenario: Scenario, tiers: Table) -> tuple[Table, Integers]:
    """Nodes interfere when they share a spectrum and a channel. Node i has channel i mod reuse."""
    sections = list(scenario.tiers)
    members: dict[tuple[str, int], list[int]] = {}
    tier_row: dict[tuple[str, int], int] = {}
    for row, record in enumerate(tiers):
        name, tier = sections[record["index"]]
        for index, node in enumerate(range(record["first_node"], record["end_node"])):
            channel = tier.spectrum or name, index % tier.reuse
            members.setdefault(channel, []).append(node)
            tier_row[channel] = row
    ends = np.cumsum([len(nodes) for nodes in members.values()])
    rows = [
        {"first": end - len(nodes), "end": end, "tier": tier_row[channel]}
        for (channel, nodes), end in zip(members.items(), ends, strict=True)
    ]
    return _table(types.CHANNEL, rows), np.concatenate(list(members.values()), dtype=np.int64)


def _node_positions_m(scenario: Scenario, by_node: Table) -> Floats:
    ground_m = [xy for name in scenario.tier_names for xy in scenario.ground_positions_m(name)]
    positions_m = np.column_stack([ground_m, by_node["height_m"]])
    positions_m[by_node["geometry"] == types.ORBIT] = np.nan
    return positions_m


def _peak_rate_bps(scenario: Scenario, tiers: Table) -> float:
    sections = [tier for _, tier in scenario.tiers]
    peak_bps = max(radio.peak_rate_bps(sections[tier["index"]], tier) for tier in tiers)
    if not 0 < peak_bps < math.inf:
        raise ScenarioError(
            f"tiers: the best link's rate is {peak_bps} bit/s; check power_w, "
            "antenna_gain_dbi, path_loss and channel.noise"
        )
    return peak_bps


def _reward(scenario: Scenario, peak_rate_bps: float) -> dict[str, Any]:
    reward = scenario.reward
    return {
        "rate_scale_bps": peak_rate_bps
        if reward.rate_scale_bps == "auto"
        else reward.rate_scale_bps,
        "handoff_penalty": reward.handoff_penalty,
        "radius_per_bbu": reward.radius_term == "per_bbu",
        "by_demand": reward.link_value.model == "demand",
        "own_objective": scenario.has_own_objective,
    }


def _service_table(scenario: Scenario) -> Table:
    rows = []
    for _, service in scenario.services:
        barred = {scenario.tier_names.index(name) for name in service.barred_tiers}
        rows.append(
            service.model_dump(exclude={"like", "share", "traffic"})
            | {"barred_tiers": sum(1 << index for index in barred)}
            | {"can_hand_off": service.mobile or scenario.has_calls or scenario.has_orbits}
            | {"mean_call_s": math.inf}
            | service.traffic.model_dump(exclude={"model"})
        )
    return _table(types.SERVICE, rows)


def _mobile_span(users: Table) -> dict[str, int]:
    """Users of one priority are shuffled, so any of them can be mobile if one is."""
    span = np.flatnonzero(np.isin(users["priority"], users["priority"][users["mobile"]]))
    return {"first_mobile_user": span[0], "end_mobile_user": span[-1] + 1} if len(span) else {}


def _origin_deg(scenario: Scenario) -> tuple[float, float]:
    origin = scenario.area.origin
    assert origin is not None, "the schema requires an origin under orbits"
    assert origin.lat is not None
    assert origin.lon is not None
    return origin.lat, origin.lon


def _settings(scenario: Scenario) -> dict[str, Any]:
    calls, orbits = scenario.has_calls, scenario.has_orbits
    settings = {
        "users": scenario.users.count,
        "tti_s": scenario.episode.tti_s,
        "user_radius_m": scenario.area.user_radius_m,
        "boundary_radius_m": scenario.area.boundary_radius_m,
        "shadowing_correlation": scenario.channel.shadowing_correlation,
        "fading": scenario.channel.fading == "rayleigh",
        "mobility": types.TRACE if isinstance(scenario.mobility, TraceMobility) else types.OWN,
        "calls": calls,
        "orbits": orbits,
        "all_values_change": calls or orbits or scenario.has_own_link_value,
    }
    if orbits:
        site = Site(*_origin_deg(scenario))
        settings["east_curvature_per_m"] = site.east_curvature_per_m
        settings["north_curvature_per_m"] = site.north_curvature_per_m
    mobility = scenario.mobility
    if isinstance(mobility, models.RandomWalk):
        settings |= mobility.model_dump(exclude={"model"}) | {"mobility": types.RANDOM_WALK}
    elif isinstance(mobility, models.GaussMarkov):
        settings |= mobility.model_dump(exclude={"model", "heading_spread_deg"})
        settings["heading_spread_rad"] = math.radians(mobility.heading_spread_deg)
        settings["mobility"] = types.GAUSS_MARKOV
    return settings
