"""The scenarios that are pinned: every preset, and every feature that no preset uses."""

from pathlib import Path

import numpy as np

import itntn_env

INPUTS = Path(__file__).parent / "inputs"
PRESETS = ("paper", "overload", "small", "3gpp", "vehicles")


@itntn_env.register_mobility("released_drift")
class Drift:
    """Draws at a reset and in every step, so that the generator it is given is pinned too."""

    def __init__(self, spread_m=10.0):
        self.spread_m = spread_m

    def reset(self, positions_m, rng):
        self.drift_mps = rng.uniform(-150, 150, positions_m.shape)
        return positions_m + rng.normal(0, self.spread_m, positions_m.shape)

    def step(self, positions_m, tti_s, rng):
        noise_m = rng.normal(0, self.spread_m, positions_m.shape)
        return positions_m + self.drift_mps * tti_s + noise_m


@itntn_env.register_path_loss("released_power_law")
def power_law(link, exponent=3.0):
    """Uses every field of the link's geometry."""
    loss_db = 10 * exponent * np.log10(link.distance_m) + 20 * np.log10(link.carrier_hz / 1e7)
    return loss_db - link.elevation_deg / 30 + link.ground_distance_m / (100 * link.height_m)


def _few_users(preset, overrides):
    """Twelve users, half of them mobile, for 30 TTIs."""
    shares = {"eurllc": {"share": 0.25}, "ldhmc": {"share": 0.5}, "fembb": {"share": 0.25}}
    base = {"extends": preset, "users": {"count": 12}, "episode": {"steps": 30}, "services": shares}
    return base, overrides


def _trace(start_s):
    return {"mobility": {"model": "trace", "file": str(INPUTS / "trace.csv"), "start_s": start_s}}


# Each name's `config` and `overrides`.
SCENARIOS = {name: (name, {}) for name in PRESETS} | {
    "frozen-shadowing": _few_users("3gpp", {"channel.shadowing_correlation": 1}),
    "frozen-shadowing-paper": _few_users("paper", {"channel.shadowing_correlation": 1}),
    "other-keys": _few_users(
        "paper",
        {
            "episode.tti_s": 2.5,
            "area.boundary_radius_m": 3100,
            "channel.fading": "none",
            "channel.shadowing_correlation": 0.8,
            "mobility": {"model": "gauss_markov", "memory": 0.5},
            "services.fembb.alpha": 0.4,
            "services.ldhmc.barred_tiers": ["lap"],
            "tiers.mbs.positions_m": [[-900, 0], [900, 0], [0, 1500]],
            "tiers.lap": {"count": 2, "ring_radius_m": 1000, "bbus": 3},
            "tiers.hap.count": 0,
            "reward": {"rate_scale_bps": 3e7, "radius_term": "per_user", "handoff_penalty": 0.3},
        },
    ),
    "trace": _few_users("paper", _trace(4)),
    "trace-random-start": _few_users("3gpp", _trace("random")),
    "sites-and-users": _few_users(
        "paper",
        {
            "tiers.mbs.sites": str(INPUTS / "sites.csv"),
            "users.positions": str(INPUTS / "users.csv"),
        },
    ),
    "own-mobility": _few_users("paper", {"mobility": {"model": "released_drift", "spread_m": 25}}),
    "own-path-loss": _few_users(
        "3gpp",
        {"tiers.mbs.path_loss": {"model": "released_power_law", "exponent": 3, "shadowing_db": 6}},
    ),
}


def scenario(name, overrides=None):
    config, own_overrides = SCENARIOS[name]
    return itntn_env.load_scenario(config, own_overrides | (overrides or {}))


def describe(name):
    """A scenario's keys and fingerprint, with its files named from the folder that holds them."""

    def without_folder(data):
        if isinstance(data, dict):
            return {k: Path(v).name if k == "file" else without_folder(v) for k, v in data.items()}
        return data

    loaded = scenario(name)
    return {"fingerprint": loaded.fingerprint(), "keys": without_folder(loaded.to_dict())}
