"""A scenario as the tables that the kernels read."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from itntn_env.arrays import Table
from itntn_env.errors import ScenarioError
from itntn_env.problem import ProblemConstants
from itntn_env.scenario.models import GaussMarkov, RandomWalk
from itntn_env.scenario.schema import TIERS, Scenario
from itntn_env.simulation import link_budget as radio
from itntn_env.simulation.kernels import types
from itntn_env.simulation.kernels.types import Network


def build_network(scenario: Scenario) -> tuple[Network, ProblemConstants]:
    """The kernels' view of a scenario, and the part of it that every `Problem` repeats."""
    tiers = _tier_table(scenario)
    by_node = np.repeat(tiers, tiers["end_node"] - tiers["first_node"])
    ground_m = [position for name in TIERS for position in scenario.ground_positions_m(name)]
    services = _service_table(scenario)
    by_priority = np.argsort(-services["priority"], kind="stable")
    service_order = np.repeat(by_priority, np.array(scenario.service_counts)[by_priority])
    peak_rate_bps = max(
        radio.peak_rate_bps(getattr(scenario.tiers, TIERS[tier["index"]]), tier) for tier in tiers
    )
    if not 0 < peak_rate_bps < math.inf:
        raise ScenarioError(
            f"tiers: the best link's rate is {peak_rate_bps} bit/s; check power_w, "
            "antenna_gain_dbi, path_loss and channel.noise"
        )
    scale = scenario.reward.rate_scale_bps
    reward = {
        "rate_scale_bps": peak_rate_bps if scale == "auto" else scale,
        "handoff_penalty": scenario.reward.handoff_penalty,
        "radius_per_bbu": scenario.reward.radius_term == "per_bbu",
        "total_bandwidth_hz": by_node["bbus"] @ by_node["bbu_hz"],
    }
    network = Network(
        settings=_table(
            types.SETTINGS, [_settings(scenario) | _mobile_span(services[service_order])]
        ),
        reward=_table(types.REWARD, [reward]),
        services=services,
        tiers=tiers,
        elevation_rows=np.array([radio.elevation_rows(tier) for _, tier in scenario.tiers]),
        node_positions_m=np.column_stack([ground_m, by_node["height_m"]]),
        capacity=by_node["bbus"].copy(),
        radius_ratio=by_node["radius_ratio"].copy(),
        service_order=service_order,
    )
    constants = ProblemConstants(
        capacity=network.capacity,
        tier=by_node["index"],
        radius_m=by_node["radius_m"],
        radius_ratio=network.radius_ratio,
        bbu_hz=by_node["bbu_hz"],
        node_positions_m=network.node_positions_m,
        service_table=services,
        reward_table=network.reward,
        peak_rate_bps=peak_rate_bps,
        tti_s=scenario.episode.tti_s,
    )
    return network, constants


def _table(dtype: np.dtype[Any], rows: Sequence[Mapping[str, Any]]) -> Table:
    table = np.zeros(len(rows), dtype)
    for record, row in zip(table, rows, strict=True):
        for field, value in row.items():
            record[field] = value
    return table


def _tier_table(scenario: Scenario) -> Table:
    rows, first_node = [], 0
    for index, (name, tier) in enumerate(scenario.tiers):
        end_node = first_node + len(scenario.ground_positions_m(name))
        if end_node > first_node:
            rows.append(
                {"index": index, "first_node": first_node, "end_node": end_node}
                | tier.model_dump(include={"height_m", "radius_m", "bbu_hz", "bbus"})
                | radio.link_budget(tier, scenario.channel.noise)
            )
        first_node = end_node
    tiers = _table(types.TIER, rows)
    tiers["radius_ratio"] = tiers["radius_m"] / tiers["radius_m"].max()
    return tiers


def _service_table(scenario: Scenario) -> Table:
    rows = [
        service.model_dump(exclude={"share"})
        | {"barred_tiers": sum(1 << TIERS.index(name) for name in set(service.barred_tiers))}
        for _, service in scenario.services
    ]
    return _table(types.SERVICE, rows)


def _mobile_span(users: Table) -> dict[str, int]:
    """Users of one priority are shuffled, so any of them can be mobile if one is."""
    span = np.flatnonzero(np.isin(users["priority"], users["priority"][users["mobile"]]))
    return {"first_mobile_user": span[0], "end_mobile_user": span[-1] + 1} if len(span) else {}


def _settings(scenario: Scenario) -> dict[str, Any]:
    settings = {
        "tti_s": scenario.episode.tti_s,
        "user_radius_m": scenario.area.user_radius_m,
        "boundary_radius_m": scenario.area.boundary_radius_m,
        "shadowing_correlation": scenario.channel.shadowing_correlation,
        "fading": scenario.channel.fading == "rayleigh",
        "mobility": types.OWN,
    }
    mobility = scenario.mobility
    if isinstance(mobility, RandomWalk):
        settings |= mobility.model_dump(exclude={"model"}) | {"mobility": types.RANDOM_WALK}
    elif isinstance(mobility, GaussMarkov):
        settings |= mobility.model_dump(exclude={"model", "heading_spread_deg"})
        settings["heading_spread_rad"] = math.radians(mobility.heading_spread_deg)
        settings["mobility"] = types.GAUSS_MARKOV
    return settings
