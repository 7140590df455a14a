"""The arrays that the kernels share. Tables are NumPy structured arrays, one record a row."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from itntn_env.arrays import Flags, Floats, Integers, Observations, SmallIntegers, Stream, Table

# The models that a scenario can choose. OWN is one that a user wrote, which runs in Python.
OWN = 0
LOG_DISTANCE, AIR_TO_GROUND, TR38811 = 1, 2, 3  # TIER.path_loss
RANDOM_WALK, GAUSS_MARKOV, TRACE = 1, 2, 3  # SETTINGS.mobility
FLAT, ROUND, FIXED_ELEVATION, ORBIT = 0, 1, 2, 3  # TIER.geometry

# The state of a user's call. Those up to ONGOING ask for service. A SILENT user's call was
# blocked or dropped, and has not yet reached the time at which it would have ended.
ALWAYS_ON, NEW, ONGOING, IDLE, SILENT = 0, 1, 2, 3, 4

# An episode's random streams. Separate ones let a feature be added without changing other draws.
MAIN_STREAM, NEW_TIERS_STREAM, CALLS_STREAM = 0, 1, 2
STREAMS = 3


def _record(**fields: Any) -> np.dtype[Any]:
    return np.dtype(list(fields.items()), align=True)


SETTINGS = _record(
    users=np.int64,
    first_mobile_user=np.int64,  # in any episode, the mobile users lie in this range
    end_mobile_user=np.int64,
    tti_s=float,
    user_radius_m=float,
    boundary_radius_m=float,
    east_curvature_per_m=float,  # of the ellipsoid at the area's centre
    north_curvature_per_m=float,
    mobility=np.int64,
    min_speed_mps=float,
    max_speed_mps=float,
    memory=float,
    speed_spread_mps=float,
    heading_spread_rad=float,
    shadowing_correlation=float,
    fading=bool,
    calls=bool,
    orbits=bool,
    all_values_change=bool,  # see `changes.py`
)

REWARD = _record(
    rate_scale_bps=float,
    handoff_penalty=float,
    radius_per_bbu=bool,
    by_demand=bool,  # the `demand` link value, and otherwise the paper's
    own_objective=bool,
)

SERVICE = _record(
    min_rate_bps=float,
    priority=float,
    alpha=float,
    rejection_penalty=float,
    mobile=bool,
    can_hand_off=bool,
    barred_tiers=np.int64,  # bit t is set when tier t is barred
    mean_call_s=float,  # infinite for a service that is always on
    mean_idle_s=float,
    drop_penalty=float,
)

TIER = _record(
    index=np.int64,  # its place among the scenario's tiers
    kind=np.int64,
    first_node=np.int64,
    end_node=np.int64,  # one past its last
    stream=np.int64,
    geometry=np.int64,
    height_m=float,
    elevation_deg=float,  # under FIXED_ELEVATION
    radius_m=float,
    coverage_m=float,  # the radius, or the distance to the horizon if that is less
    longest_link_m=float,  # a fixed satellite that is farther away is below the horizon
    radius_ratio=float,
    bbu_hz=float,
    bbus=np.int64,
    transmit_dbm=float,  # per BBU, with the antenna gain
    noise_mw=float,
    path_loss=np.int64,
    loss_at_1m_db=float,
    loss_per_decade_db=float,
    shadowed=bool,
    shadowing_db=float,
    a=float,
    b=float,
    los_db=float,
    nlos_db=float,
    zenith_gas_db=float,
    all_means_change=bool,  # see `changes.py`
    all_draws_change=bool,
)

CHANNEL = _record(
    first=np.int64,  # its nodes are `Network.nodes_by_channel[first:end]`
    end=np.int64,
    tier=np.int64,  # the row in `Network.tiers` of one of its tiers
)

ELEVATION_ROW = _record(
    los_threshold=float,  # a standard normal draw below this means line of sight
    los_spread_db=float,
    nlos_spread_db=float,
    nlos_clutter_db=float,
    scintillation_db=float,
)

WAYPOINT = _record(time_s=float, x_m=float, y_m=float)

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

EPISODE = _record(
    orbit_start=float,  # uniform from 0 to 1: where a random `start` lies in its 24 hours
    trace_start_s=float,
    bandwidth_hz=float,  # of the nodes that are there in this TTI
    reward_offset=float,
)

SCORED_USER = _record(
    x_m=float,
    y_m=float,
    last_node=np.int32,
    last_pass=np.int32,  # of the satellite that last served the user before this TTI
    served_pass=np.int32,  # the same, counting this TTI
    satellite_lost=bool,
    call=np.uint8,
)


class Network(NamedTuple):
    """What stays the same in every episode of a scenario."""

    settings: Table  # (1,) SETTINGS
    reward: Table  # (1,) REWARD
    services: Table  # (services,) SERVICE
    service_order: Integers  # (users,) the users' services, by falling priority
    tiers: Table  # (tiers that have nodes,) TIER
    elevation_rows: Table  # (tiers, 9) ELEVATION_ROW, by the tier's index
    channels: Table  # CHANNEL, one for each set of nodes that interfere
    nodes_by_channel: Integers  # (nodes,)
    capacity: Integers  # (nodes,)
    radius_ratio: Floats  # (nodes,)
    waypoints: Table  # WAYPOINT, of a trace's tracks one after another


class Users(NamedTuple):
    """Each array is episodes × users."""

    service: NDArray[np.uint8]
    motion: Table  # MOTION
    waypoint: Integers  # × 2: on a trace, the waypoint passed last and the track's final one
    call: NDArray[np.uint8]
    last_node: SmallIntegers  # numbered like an action
    satellite_lost: Flags  # the satellite that served it last has set
    served_by: SmallIntegers  # in the TTI that was scored last
    scored: Table  # SCORED_USER, as the user was in that TTI


class Links(NamedTuple):
    """Each array is episodes × nodes × users, so that a loop over users runs along memory.

    A large batch is limited by the speed of memory, so types are no wider than they need to be.
    """

    in_range: Flags
    dwell_ttis: NDArray[np.float32]
    elevation_row: NDArray[np.uint8]
    mean_power_mw: Floats  # before shadowing and fading
    mean_rate_per_bbu_bps: Floats
    shadowing_draw: Floats  # standard normal; kept only when draws are correlated
    los_draw: Floats  # standard normal
    sinr: Floats
    rate_per_bbu_bps: Floats
    bbus_needed: SmallIntegers
    eligible: Flags
    value: Floats


class Episodes(NamedTuple):
    """The rest of a batch's state. The first axis of every array is the episode."""

    streams: Stream  # (episodes, STREAMS, 4)
    tti: Integers
    record: Table  # EPISODE
    nodes: Table  # (episodes, nodes) satellites.NODE, with each node's position in this TTI
    scored_nodes: Table  # the same, in the TTI that was scored last
    bbus_used: Integers  # (episodes, nodes) in that TTI
    metrics: Floats  # (episodes, metrics) of that TTI, NaN where there is nobody to count
    metric_totals: Floats  # (episodes, metrics, 2) the sum and the count over the episode so far


class Scratch(NamedTuple):
    """One thread's working space, which passes results from one stage of a TTI to the next."""

    # (nodes, users)
    distance_m: Floats
    elevation_deg: Floats
    power_mw: Floats
    mean_sinr: Floats
    # (users,)
    work: Floats
    x_m: Floats
    y_m: Floats
    min_rate_bps: Floats
    priority: Floats
    alpha: Floats
    to_stay: Floats  # what the penalties add to a link with the last node
    to_move: Floats  # and to any other link
    closed_tiers: Integers  # bit t is set when the user cannot use tier t in this TTI
    # (nodes,)
    free_bbus: Integers


class ObservationScales(NamedTuple):
    """The constants that turn a TTI into an observation."""

    value_scale: float
    value_limit: float
    peak_rate_bps: float
    service_features: Observations  # (services, user features)
    network_features: Observations  # what follows the users' features
