"""How far the user sweep's means move with each value that the paper does not give."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from baselines.evaluation import Experiment, Results, mean_interval
from baselines.reproduction.experiments import PAPER_POLICIES, Size, paper_experiments

HEADLINE_METRICS = ("spectral_efficiency", "acceptance", "handoff_probability")
UNCHANGED = "As in the figures"
LONGER = "Episodes 10 times as long"
THERMAL = "Thermal noise"


def _by_service(key: str, eurllc: float, ldhmc: float, fembb: float) -> dict[str, float]:
    values = {"eurllc": eurllc, "ldhmc": ldhmc, "fembb": fembb}
    return {f"services.{service}.{key}": value for service, value in values.items()}


# Every value marked "chosen" in the preset, apart from episode.steps, which LONGER varies.
VARIANTS: dict[str, dict[str, Any]] = {
    UNCHANGED: {},
    LONGER: {},
    "TTI 0.1 s": {"episode.tti_s": 0.1},
    "TTI 10 s": {"episode.tti_s": 10},
    "Lowest speed 0 m/s": {"mobility.min_speed_mps": 0},
    "Lowest speed 100 m/s": {"mobility.min_speed_mps": 100},
    "Highest speed 56 m/s": {"mobility.max_speed_mps": 56},
    "Highest speed 278 m/s": {"mobility.max_speed_mps": 278},
    "Priorities 1, 0.99, 0.98": _by_service("priority", 1, 0.99, 0.98),
    "Priorities 1, 0.6, 0.3": _by_service("priority", 1, 0.6, 0.3),
    "Penalties 0.1, 0.05, 0.01": _by_service("rejection_penalty", 0.1, 0.05, 0.01),
    "Penalties 10, 5, 1": _by_service("rejection_penalty", 10, 5, 1),
    "Shadowing correlation 0.9": {"channel.shadowing_correlation": 0.9},
    "Shadowing correlation 1": {"channel.shadowing_correlation": 1},
    "Macro ring 1 km": {"tiers.mbs.ring_radius_m": 1000},
    "Macro ring 2.5 km": {"tiers.mbs.ring_radius_m": 2500},
    "LAP 1 km off centre": {"tiers.lap.ring_radius_m": 1000},
    "LAP 2.5 km off centre": {"tiers.lap.ring_radius_m": 2500},
    "HAP 1 km off centre": {"tiers.hap.ring_radius_m": 1000},
    "HAP radius 2.5 km": {"tiers.hap.radius_m": 2500},
    "HAP radius 4 km": {"tiers.hap.radius_m": 4000},
    THERMAL: {"channel.noise": {"model": "thermal", "density_dbm_per_hz": -174, "figure_db": 0}},
}


def sensitivity_experiments(size: Size) -> dict[str, Experiment]:
    base = replace(paper_experiments(size)["users"], episodes=size.sensitivity_episodes)
    return {
        _run_name(variant): replace(
            base, overrides=overrides, steps=size.steps * (10 if variant == LONGER else 1)
        )
        for variant, overrides in VARIANTS.items()
    }


def sensitivity_table(results: Mapping[str, Results]) -> pd.DataFrame:
    """A row per variant, policy and metric: its mean, and its change on the same seeds."""
    unchanged, rows = results[_run_name(UNCHANGED)], []
    for variant in VARIANTS:
        for policy in PAPER_POLICIES:
            for metric in HEADLINE_METRICS:
                samples = results[_run_name(variant)].samples(policy, metric)
                change = mean_interval(samples - unchanged.samples(policy, metric))
                rows.append((variant, policy, metric, *mean_interval(samples), *change))
    columns = ["variant", "policy", "metric", "mean", "ci95", "change", "change_ci95"]
    return pd.DataFrame(rows, columns=columns)


def _run_name(variant: str) -> str:
    return "-".join(["sensitivity", *re.findall(r"[\w.]+", variant.lower())])
