"""The observation: a flat float32 vector that is a pure function of the `Problem`."""

import math
from collections import namedtuple
from typing import Any, Generic, NamedTuple, TypeVar, cast

import numpy as np
from gymnasium import spaces

from itntn_env.arrays import Observations
from itntn_env.errors import InputError
from itntn_env.problem import Problem, ProblemConstants
from itntn_env.scenario.tiers import TIERS
from itntn_env.simulation.kernels.observation import (
    CAPACITY_SCALE_BBUS,
    EXTRA_NODE_FEATURES,
    EXTRA_USER_FEATURES,
    write_extension,
    write_observation,
)
from itntn_env.simulation.kernels.satellites import NODE
from itntn_env.simulation.kernels.types import ObservationScales

Array = TypeVar("Array", bound=Any)  # NumPy's or PyTorch's

_LINK_FEATURES, _USER_FEATURES, _NODE_FEATURES = 6, 4, 2
_VALUE_HEADROOM = 100.0


class ObservationViews(NamedTuple, Generic[Array]):
    """The parts of an observation, in order. All but ``value`` lie between 0 and 1."""

    # (users, nodes), stored node by node
    eligible: Array
    value: Array  # `Problem.value` over `value_scale`
    bbu_share: Array  # the BBUs needed over the node's capacity; 0 if not eligible
    mean_rate: Array  # the rate of one BBU before shadowing and fading, over the peak rate
    dwell: Array  # t / (t + 10), when the user would leave the cell in t TTIs
    last_node: Array  # 1 at the node that last served the user
    # (users,)
    mobile: Array
    priority: Array  # over the highest
    alpha: Array
    demand: Array  # r / (r + the peak rate), for a minimum rate r
    # (nodes,)
    capacity: Array  # c / (c + 20), for c BBUs
    radius: Array  # over the largest
    tier: Array  # (nodes, 4), one-hot by the tier's kind: ground, LAP, HAP or satellite
    handoff_penalty: Array  # (1,), over `value_scale`


class ExtensionViews(NamedTuple, Generic[Array]):
    """The block that ends the observation of a scenario with orbits or calls."""

    # (users,)
    new_call: Array
    ongoing: Array
    pays_handoff: Array  # any node but the last one would be a handoff
    drop_penalty: Array  # over `value_scale`
    # (nodes,) Both are 0 for a fixed node and for an empty slot.
    elevation: Array  # from the area's centre, over 90°
    elevation_trend: Array  # r / (|r| + 0.25), for a rate of r degrees a second


ExtendedViews = namedtuple(  # type: ignore[misc]
    "ExtendedViews", ObservationViews._fields + ExtensionViews._fields
)


def _shapes(users: int, nodes: int) -> list[tuple[int, ...]]:
    return [
        *[(nodes, users)] * _LINK_FEATURES,
        *[(users,)] * _USER_FEATURES,
        *[(nodes,)] * _NODE_FEATURES,
        (nodes, len(TIERS)),
        (1,),
    ]


def _extension_shapes(users: int, nodes: int) -> list[tuple[int, ...]]:
    return [*[(users,)] * EXTRA_USER_FEATURES, *[(nodes,)] * EXTRA_NODE_FEATURES]


def is_extended(constants: ProblemConstants) -> bool:
    """Whether observations end with the block of `ExtensionViews`."""
    return constants.has_calls or constants.has_orbits


def observation_size(users: int, nodes: int, extended: bool = False) -> int:
    per_user = _LINK_FEATURES * nodes + _USER_FEATURES + EXTRA_USER_FEATURES * extended
    per_node = _NODE_FEATURES + len(TIERS) + EXTRA_NODE_FEATURES * extended
    return per_user * users + per_node * nodes + 1


def observation_views(observation: Array, users: int, nodes: int) -> ObservationViews[Array]:
    """Name the parts of an observation, or of a batch of them, without copying.

    It works on NumPy arrays and on PyTorch tensors. With orbits or calls, the fields of
    `ExtensionViews` follow those of `ObservationViews`.
    """
    extension = extension_views(observation, users, nodes)
    views = split(observation, _shapes(users, nodes))
    views[:_LINK_FEATURES] = [view.swapaxes(-1, -2) for view in views[:_LINK_FEATURES]]
    if extension is None:
        return ObservationViews(*views)
    return cast(ObservationViews[Array], ExtendedViews._make([*views, *extension]))


def extension_views(observation: Array, users: int, nodes: int) -> ExtensionViews[Array] | None:
    """The block that orbits or calls add, or None if the observation has none."""
    size, plain_size = observation.shape[-1], observation_size(users, nodes)
    if size == plain_size:
        return None
    if size != (extended_size := observation_size(users, nodes, extended=True)):
        raise InputError(
            f"an observation of {users} users and {nodes} nodes has {plain_size} numbers, not "
            f"{size} (with orbits or calls it has {extended_size})"
        )
    return ExtensionViews(*split(observation[..., plain_size:], _extension_shapes(users, nodes)))


def split(observation: Array, shapes: list[tuple[int, ...]]) -> list[Array]:
    """Views of one part of the last axis after another."""
    views, start, batch = [], 0, observation.shape[:-1]
    for shape in shapes:
        end = start + math.prod(shape)
        views.append(observation[..., start:end].reshape(*batch, *shape))
        start = end
    return views


def value_scale(constants: ProblemConstants) -> float:
    """What observed values are divided by. It is 1 on the ``paper`` scenario.

    Under the paper's link value it is the most that one BBU earns at the peak rate, under
    ``demand`` the most that a user earns, and under an own link value its ``value_scale``. A
    handoff or drop penalty takes its place if it is larger.
    """
    services = constants.service_table
    if constants.own_value_scale is not None:
        best = np.array(constants.own_value_scale)
    elif constants.reward_table["by_demand"][0]:
        best = services["priority"] * services["min_rate_bps"] / constants.rate_scale_bps
    else:
        peak = constants.peak_rate_bps / constants.rate_scale_bps
        best = services["priority"] * (services["alpha"] * peak + 1 - services["alpha"])
    return float(max(best.max(), constants.handoff_penalty, services["drop_penalty"].max())) or 1.0


def observation_scales(constants: ProblemConstants) -> ObservationScales:
    services, scale = constants.service_table, value_scale(constants)
    service_features = [
        services["mobile"],
        services["priority"] / (services["priority"].max() or 1.0),
        services["alpha"],
        services["min_rate_bps"] / (services["min_rate_bps"] + constants.peak_rate_bps),
    ]
    network_features = [
        constants.capacity / (constants.capacity + CAPACITY_SCALE_BBUS),
        constants.radius_ratio,
        np.eye(len(TIERS))[constants.tier_kind].ravel(),
        np.array([constants.handoff_penalty / scale]),
    ]
    return ObservationScales(
        value_scale=scale,
        # A link can hold all of a node's BBUs, and a lucky draw can beat the peak rate.
        value_limit=float(constants.capacity.max()) + _VALUE_HEADROOM,
        peak_rate_bps=constants.peak_rate_bps,
        service_features=np.column_stack(service_features).astype(np.float32),
        network_features=np.concatenate(network_features, dtype=np.float32),
    )


def observation_space(users: int, constants: ProblemConstants) -> spaces.Space[Observations]:
    size = observation_size(users, constants.nodes, is_extended(constants))
    low, high = np.zeros(size, np.float32), np.ones(size, np.float32)
    limit = observation_scales(constants).value_limit
    observation_views(low, users, constants.nodes).value[:] = -limit
    observation_views(high, users, constants.nodes).value[:] = limit
    if (lowest := extension_views(low, users, constants.nodes)) is not None:
        lowest.elevation_trend[:] = -1
    return spaces.Box(low, high, dtype=np.float32)


def observe(problem: Problem) -> Observations:
    """The observation that the environment gives with this problem."""
    extended, scales = is_extended(problem), observation_scales(problem)
    observation = np.empty(observation_size(problem.users, problem.nodes, extended), np.float32)
    write_observation(
        scales,
        problem.capacity,
        problem.service,
        problem.last_node,
        problem.eligible,
        problem.bbus_needed,
        problem.value,
        problem.mean_rate_per_bbu_bps,
        problem.dwell_ttis,
        observation,
    )
    if extended:
        nodes = np.zeros(problem.nodes, NODE)
        nodes["east_m"], nodes["north_m"], nodes["up_m"] = problem.node_positions_m.T
        nodes["satellite_id"] = problem.satellite_ids
        nodes["elevation_rate_deg_per_s"] = problem.elevation_rate_deg_per_s
        users = problem.service, problem.call_state, problem.last_node, problem.satellite_lost
        write_extension(scales, problem.service_table, *users, nodes, observation)
    return observation
