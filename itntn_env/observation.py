"""The observation: a flat float32 vector that is a pure function of the `Problem`."""

from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from gymnasium import spaces

from itntn_env.arrays import Observations
from itntn_env.errors import InputError
from itntn_env.problem import Problem, ProblemConstants
from itntn_env.scenario.schema import TIERS
from itntn_env.simulation.kernels.observation import CAPACITY_SCALE_BBUS, write_observation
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
    tier: Array  # (nodes, 4), one-hot
    handoff_penalty: Array  # (1,), over `value_scale`


def _shapes(users: int, nodes: int) -> list[tuple[int, ...]]:
    return [
        *[(nodes, users)] * _LINK_FEATURES,
        *[(users,)] * _USER_FEATURES,
        *[(nodes,)] * _NODE_FEATURES,
        (nodes, len(TIERS)),
        (1,),
    ]


def observation_size(users: int, nodes: int) -> int:
    per_node = _NODE_FEATURES + len(TIERS)
    return (_LINK_FEATURES * nodes + _USER_FEATURES) * users + per_node * nodes + 1


def observation_views(observation: Array, users: int, nodes: int) -> ObservationViews[Array]:
    """Name the parts of an observation, or of a batch of them, without copying.

    It works on NumPy arrays and on PyTorch tensors.
    """
    *batch, size = observation.shape
    if size != observation_size(users, nodes):
        raise InputError(
            f"an observation of {users} users and {nodes} nodes has "
            f"{observation_size(users, nodes)} numbers, not {size}"
        )
    views, start = [], 0
    for shape in _shapes(users, nodes):
        end = start + shape[0] * (shape[1] if len(shape) > 1 else 1)
        views.append(observation[..., start:end].reshape(*batch, *shape))
        start = end
    links = [view.swapaxes(-1, -2) for view in views[:_LINK_FEATURES]]
    return ObservationViews(*links, *views[_LINK_FEATURES:])


def value_scale(constants: ProblemConstants) -> float:
    """What observed values are divided by: the most that one BBU earns at the peak rate.

    It is the handoff penalty if that is larger, and 1 on the ``paper`` scenario.
    """
    services = constants.service_table
    peak = constants.peak_rate_bps / constants.rate_scale_bps
    best = services["priority"] * (services["alpha"] * peak + 1 - services["alpha"])
    return max(float(best.max()), constants.handoff_penalty) or 1.0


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
        np.eye(len(TIERS))[constants.tier].ravel(),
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
    size = observation_size(users, constants.nodes)
    low, high = np.zeros(size, np.float32), np.ones(size, np.float32)
    limit = observation_scales(constants).value_limit
    observation_views(low, users, constants.nodes).value[:] = -limit
    observation_views(high, users, constants.nodes).value[:] = limit
    return spaces.Box(low, high, dtype=np.float32)


def observe(problem: Problem) -> Observations:
    """The observation that the environment gives with this problem."""
    observation = np.empty(observation_size(problem.users, problem.nodes), np.float32)
    write_observation(
        observation_scales(problem),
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
    return observation
