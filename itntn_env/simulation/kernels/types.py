"""The arrays that the kernels share. Tables are NumPy structured arrays, one record a row."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from itntn_env.arrays import Flags, Floats, Integers, Observations, SmallIntegers, Stream, Table

# Values of TIER.path_loss and SETTINGS.mobility. OWN is computed in Python.
OWN = 0
LOG_DISTANCE, AIR_TO_GROUND, TR38811 = 1, 2, 3
RANDOM_WALK, GAUSS_MARKOV = 1, 2


def _record(**fields: Any) -> np.dtype[Any]:
    return np.dtype(list(fields.items()), align=True)


SETTINGS = _record(
    tti_s=float,
    user_radius_m=float,
    boundary_radius_m=float,
    mobility=np.int64,
    min_speed_mps=float,
    max_speed_mps=float,
    memory=float,
    speed_spread_mps=float,
    heading_spread_rad=float,
    shadowing_correlation=float,
    fading=bool,
    first_mobile_user=np.int64,  # in any episode, the mobile users lie in this range
    end_mobile_user=np.int64,
)

REWARD = _record(
    rate_scale_bps=float,
    handoff_penalty=float,
    radius_per_bbu=bool,
    total_bandwidth_hz=float,
)

SERVICE = _record(
    min_rate_bps=float,
    priority=float,
    alpha=float,
    rejection_penalty=float,
    mobile=bool,
    barred_tiers=np.int64,  # bit t is set when tier t is barred
)

TIER = _record(
    index=np.int64,  # 0 mbs to 3 leo
    first_node=np.int64,
    end_node=np.int64,  # one past its last
    height_m=float,
    elevation_deg=float,  # NaN when it follows from the positions
    radius_m=float,
    radius_ratio=float,
    bbu_hz=float,
    bbus=np.int64,
    transmit_dbm=float,  # per BBU, with the antenna gain
    noise_mw=float,
    path_loss=np.int64,
    loss_at_1m_db=float,
    loss_per_decade_db=float,
    shadowing_db=float,
    a=float,
    b=float,
    los_db=float,
    nlos_db=float,
    zenith_gas_db=float,
)

ELEVATION_ROW = _record(
    los_threshold=float,  # a standard normal draw below this means line of sight
    los_spread_db=float,
    nlos_spread_db=float,
    nlos_clutter_db=float,
    scintillation_db=float,
)

MOTION = _record(
    x_m=float,
    y_m=float,
    x_mps=float,
    y_mps=float,
    speed_mps=float,
    heading_rad=float,
    mean_speed_mps=float,
    mean_heading_rad=float,
)


class Network(NamedTuple):
    """What stays the same in every episode of a scenario."""

    settings: Table  # (1,) SETTINGS
    reward: Table  # (1,) REWARD
    services: Table  # (3,) SERVICE
    tiers: Table  # (tiers that have nodes,) TIER
    elevation_rows: Table  # (4, 9) ELEVATION_ROW, by the tier's index
    node_positions_m: Floats  # (nodes, 3)
    capacity: Integers  # (nodes,)
    radius_ratio: Floats  # (nodes,)
    service_order: Integers  # (users,) the services by falling priority


class Episodes(NamedTuple):
    """The state of a batch. The first axis of every array is the episode.

    A large batch is limited by the speed of memory, so types are no wider than they need to be.
    """

    stream: Stream  # (episodes, 4)
    tti: Integers  # (episodes,)
    # (episodes, users)
    service: NDArray[np.uint8]
    motion: Table  # MOTION
    last_node: SmallIntegers
    # (episodes, nodes, users), so that the loops over users run along memory
    in_range: Flags
    dwell_ttis: NDArray[np.float32]
    elevation_row: NDArray[np.uint8]
    mean_power_mw: Floats  # before shadowing and fading
    mean_rate_per_bbu_bps: Floats
    shadowing_draw: Floats  # standard normal; kept only when draws are correlated
    los_draw: Floats  # likewise
    rate_per_bbu_bps: Floats
    bbus_needed: SmallIntegers
    eligible: Flags
    value: Floats
    # The TTI that was scored last
    served_by: SmallIntegers  # (episodes, users)
    handoff_from: SmallIntegers  # (episodes, users) the node that a mobile user left, or 0
    scored_at_m: Floats  # (episodes, users, 2) where a mobile user stood
    free_bbus: Integers  # (episodes, nodes)
    metrics: Floats  # (episodes, metrics), NaN where there is nobody to count
    metric_sums: Floats  # (episodes, metrics) over the episode so far


class Scratch(NamedTuple):
    """One thread's working space. Each array has one entry a user."""

    work: Floats
    service: Integers  # whose values the next four hold; −1 at first
    min_rate_bps: Floats
    priority: Floats
    alpha: Floats
    barred_tiers: Integers


class ObservationScales(NamedTuple):
    """The constants that turn a TTI into an observation."""

    value_scale: float
    value_limit: float
    peak_rate_bps: float
    service_features: Observations  # (3, user features)
    network_features: Observations  # the end of every observation
