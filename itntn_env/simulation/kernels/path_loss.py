"""Link geometry, and path loss before shadowing and fading."""

import math

from itntn_env.arrays import Floats, Record, Table
from itntn_env.simulation.kernels.compiling import inlined, kernel
from itntn_env.simulation.kernels.types import AIR_TO_GROUND, LOG_DISTANCE, TR38811

EARTH_RADIUS_M = 6_371_000.0
_LOWEST_ELEVATION_DEG = 10.0  # of the TR 38.811 tables
_LN_10 = math.log(10)


@inlined
def slant_range_m(height_m: float, elevation_deg: float) -> float:
    """sqrt(R² sin²e + h² + 2hR) − R sin e, on a round Earth of radius R."""
    rise_m = EARTH_RADIUS_M * math.sin(math.radians(elevation_deg))
    return math.sqrt(rise_m**2 + height_m**2 + 2 * height_m * EARTH_RADIUS_M) - rise_m


@inlined
def sight_line(tier: Record, ground_m: float) -> tuple[float, float]:
    """The distance to a node, and its elevation in degrees (NaN for models that need none)."""
    if not math.isnan(tier.elevation_deg):
        return slant_range_m(tier.height_m, tier.elevation_deg), tier.elevation_deg
    across_m, up_m = ground_m, tier.height_m
    if tier.path_loss == TR38811:
        orbit_m, arc_rad = EARTH_RADIUS_M + tier.height_m, ground_m / EARTH_RADIUS_M
        across_m = orbit_m * math.sin(arc_rad)
        up_m = orbit_m * math.cos(arc_rad) - EARTH_RADIUS_M
    distance_m = math.sqrt(across_m * across_m + up_m * up_m)
    if tier.path_loss == LOG_DISTANCE:
        return distance_m, math.nan
    return distance_m, math.degrees(math.asin(min(max(up_m / distance_m, -1.0), 1.0)))


@kernel
def fill_sight_lines(tier: Record, ground_m: Floats, distance_m: Floats, elevation: Floats) -> None:
    """`sight_line` for flat arrays."""
    for link in range(len(ground_m)):
        distance_m[link], elevation[link] = sight_line(tier, ground_m[link])


@inlined
def path_loss_db(tier: Record, rows: Table, ground_m: float) -> tuple[float, int]:
    """The loss of (3), (4)-(6), (7) or TR 38.811 in line of sight, and the elevation's row."""
    distance_m, elevation_deg = sight_line(tier, ground_m)
    loss_db = tier.loss_at_1m_db + tier.loss_per_decade_db * (math.log(distance_m) * (1 / _LN_10))
    row = 0
    if tier.path_loss == AIR_TO_GROUND:
        los_probability = 1 / (1 + tier.a * math.exp(-tier.b * (elevation_deg - tier.a)))
        loss_db += los_probability * tier.los_db + (1 - los_probability) * tier.nlos_db
    elif tier.path_loss == TR38811:
        elevation_deg = max(elevation_deg, _LOWEST_ELEVATION_DEG)
        row = int(elevation_deg / 10 + 0.5) - 1  # 25° goes up to 30°
        loss_db += rows[row].scintillation_db
        loss_db += tier.zenith_gas_db / math.sin(math.radians(elevation_deg))
    return loss_db, row
