"""A tier's link budget: its scenario keys as the constants that the kernels use."""

import math
from statistics import NormalDist

import numpy as np

from itntn_env.arrays import Floats, Record, Table
from itntn_env.scenario import models, own_models
from itntn_env.scenario.tiers import Tier
from itntn_env.simulation import standards
from itntn_env.simulation.kernels import types
from itntn_env.simulation.kernels.geometry import sight_line
from itntn_env.simulation.kernels.power import path_loss_db

_LOSS_LIMIT_DB = 1000  # of an own model, which keeps powers finite


def link_budget(tier: Tier, noise: models.NoiseModel) -> dict[str, float]:
    """The radio fields of a TIER record. Each loss is a line in log10(d), plus a model's extra."""
    if isinstance(noise, models.FixedNoise):
        noise_dbm = noise.power_dbm
    else:
        noise_dbm = noise.density_dbm_per_hz + 10 * math.log10(tier.bbu_hz) + noise.figure_db
    return {
        "transmit_dbm": 10 * math.log10(1e3 * tier.power_w / tier.bbus) + tier.antenna_gain_dbi,
        "noise_mw": 10 ** (noise_dbm / 10),
        **_path_loss_fields(tier),
    }


def _path_loss_fields(tier: Tier) -> dict[str, float]:
    model, log_mhz = tier.path_loss, math.log10(tier.carrier_hz / 1e6)
    kind, extras = types.LOG_DISTANCE, {}
    at_1m_db, per_decade_db = 20 * log_mhz - 27.55, 20.0  # free space
    if isinstance(model, models.Macro):  # TR 36.942's formula takes kilometres
        per_decade_db = 40 * (1 - 0.004 * tier.height_m)
        at_1m_db = -3 * per_decade_db - 18 * math.log10(tier.height_m) + 21 * log_mhz + 80
    elif isinstance(model, models.Satellite):
        at_1m_db += model.clutter_db + model.gas_db + model.scintillation_db + model.entry_db
    elif isinstance(model, models.AirToGround):
        kind, extras = types.AIR_TO_GROUND, model.constants._asdict()
    elif isinstance(model, models.TR38811):
        band_gas_db = standards.ZENITH_GAS_DB[_band(model, tier.carrier_hz)]
        gas_db = band_gas_db if model.zenith_gas_db is None else model.zenith_gas_db
        kind, extras = types.TR38811, {"zenith_gas_db": gas_db}
        at_1m_db += model.entry_db
    else:
        kind = types.OWN
    spread_db = 0.0 if isinstance(model, models.TR38811) else model.shadowing_db
    return {
        "path_loss": kind,
        "loss_at_1m_db": at_1m_db,
        "loss_per_decade_db": per_decade_db,
        "shadowed": spread_db > 0 or kind == types.TR38811,
        "shadowing_db": spread_db,
        **extras,
    }


def _band(model: models.TR38811, carrier_hz: float) -> str:
    return model.band or ("S" if carrier_hz < standards.KA_BAND_FROM_HZ else "Ka")


def elevation_rows(tier: Tier) -> Table:
    """The TR 38.811 table of a tier; zeros under any other model."""
    rows, model = np.zeros(standards.ELEVATION_ROWS, types.ELEVATION_ROW), tier.path_loss
    if not isinstance(model, models.TR38811):
        return rows
    band = _band(model, tier.carrier_hz)
    table = standards.SHADOWING_AND_CLUTTER[model.environment, model.clutter_band or band]
    drawn = [NormalDist().inv_cdf(p) for p in standards.LOS_PROBABILITY[model.environment]]
    forced = {"always": math.inf, "never": -math.inf}
    rows["los_threshold"] = forced.get(model.line_of_sight, drawn)
    rows["nlos_clutter_db"] = table.nlos_clutter_db
    if model.shadowing:
        rows["los_spread_db"], rows["nlos_spread_db"] = table.los_spread_db, table.nlos_spread_db
    if model.scintillation and band == "S":
        rows["scintillation_db"] = standards.ionospheric_scintillation_db(tier.carrier_hz)
    elif model.scintillation:
        rows["scintillation_db"] = standards.TROPOSPHERIC_SCINTILLATION_DB
    return rows


class OwnPathLoss:
    """A user's path-loss function, bound to one tier."""

    def __init__(self, tier: Tier, model: models.OwnPathLoss) -> None:
        self._function, self._tier = model.function(), tier

    def power_mw(self, record: Record, sight_lines: Floats) -> Floats:
        """The mean power, from the ground distances, ranges and elevations of users × nodes."""
        ground_m, distance_m, elevation_deg = sight_lines
        geometry = own_models.LinkGeometry(
            ground_m, distance_m, elevation_deg, self._tier.height_m, self._tier.carrier_hz
        )
        source = f"path-loss model '{self._function.name}'"
        loss_db = own_models.checked_result(self._function(geometry), ground_m.shape, source)
        return 10 ** ((record["transmit_dbm"] - loss_db.clip(-_LOSS_LIMIT_DB, _LOSS_LIMIT_DB)) / 10)


def loss_at_db(record: Record, rows: Table, ground_m: float) -> float:
    """A built-in model's path loss at a ground distance from a fixed node."""
    distance_m, elevation_deg = np.reshape(sight_line(record, ground_m, True), (2, 1))
    loss_db = np.empty(1)
    path_loss_db(record, rows, distance_m, elevation_deg, loss_db, np.empty(1, np.uint8))
    return loss_db.item()


def peak_rate_bps(tier: Tier, record: Record) -> float:
    """The rate of one BBU right below a node, with no interference, shadowing or fading."""
    if isinstance(tier.path_loss, models.OwnPathLoss):
        line = np.reshape([0.0, *sight_line(record, 0.0, True)], (3, 1, 1))
        power_mw = OwnPathLoss(tier, tier.path_loss).power_mw(record, line).item()
    else:
        loss_db = loss_at_db(record, elevation_rows(tier), 0.0)
        power_mw = 10 ** ((record["transmit_dbm"] - loss_db) / 10)
    return tier.bbu_hz * math.log1p(power_mw / record["noise_mw"]) / math.log(2)
