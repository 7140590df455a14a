"""One TTI as an assignment problem: who may connect where, at what cost and for what value."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from itntn_env.arrays import Flags, Floats, Integers, Table, read_only
from itntn_env.errors import InputError
from itntn_env.metrics import PAPER_COLUMNS
from itntn_env.outcome import Outcome
from itntn_env.scenario.own_models import OwnFunction
from itntn_env.scenario.services import SERVICES
from itntn_env.scenario.tiers import TIERS
from itntn_env.simulation import scoring
from itntn_env.simulation.kernels import types
from itntn_env.simulation.kernels.geometry import fill_sight_lines

# Compiled code does not check what it is given, so the arrays that it reads are checked here.
# Each has its axes, u for users and n for nodes, and its type.
_CHECKED_ARRAYS: dict[str, tuple[str, Any]] = {
    "capacity": ("n", np.int64),
    "tier": ("n", np.int64),
    "radius_ratio": ("n", float),
    "bbu_hz": ("n", float),
    "node_positions_m": ("n3", float),
    "service": ("u", np.int64),
    "last_node": ("u", np.int64),
    "call_state": ("u", np.int64),
    "satellite_lost": ("u", bool),
    "in_range": ("un", bool),
    "eligible": ("un", bool),
    "bbus_needed": ("un", np.int64),
    "rate_per_bbu_bps": ("un", float),
    "mean_rate_per_bbu_bps": ("un", float),
    "dwell_ttis": ("un", float),
    "value": ("un", float),
}


def _empty(dtype: Any) -> Callable[[], NDArray[Any]]:
    return partial(np.zeros, 0, dtype)


@dataclass(frozen=True, eq=False, repr=False)
class ProblemConstants:
    """The part of a `Problem` that is the same in every TTI of a scenario."""

    # (nodes,)
    capacity: Integers  # BBUs
    tier: Integers  # an index into `tier_names`
    radius_m: Floats
    radius_ratio: Floats  # over the largest radius
    bbu_hz: Floats
    # (nodes, 3) East, north and up. Satellites in orbit do move, and an empty slot is NaN.
    node_positions_m: Floats
    service_table: Table  # (services,) SERVICE records
    reward_table: Table  # (1,) REWARD record
    peak_rate_bps: float  # the best rate of one BBU right below a node
    tti_s: float

    # (nodes,) A node's whole transmit power, which its BBUs share equally.
    power_w: Floats = field(default_factory=_empty(float), kw_only=True)
    tier_names: tuple[str, ...] = field(default=TIERS, kw_only=True)
    service_names: tuple[str, ...] = field(default=SERVICES, kw_only=True)
    # One record for each tier that has nodes.
    tier_table: Table = field(default_factory=_empty(types.TIER), kw_only=True)
    settings_table: Table = field(default_factory=lambda: np.zeros(1, types.SETTINGS), kw_only=True)
    task_fingerprint: str = field(default="", kw_only=True)  # see `Scenario.task_fingerprint`
    metric_columns: dict[str, int] = field(default_factory=PAPER_COLUMNS.copy, kw_only=True)
    own_value_scale: float | None = field(default=None, kw_only=True)  # of an own link value
    own_objective: OwnFunction | None = field(default=None, kw_only=True)
    own_metrics: tuple[OwnFunction, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        self.__setstate__(vars(self))

    def __setstate__(self, fields: dict[str, Any]) -> None:
        for name, value in fields.items():
            vars(self)[name] = read_only(value) if isinstance(value, np.ndarray) else value

    @property
    def nodes(self) -> int:
        return len(self.capacity)

    @property
    def tier_kind(self) -> Integers:
        """(nodes,) The built-in tier that each node's tier is like: 0 mbs, 1 lap, 2 hap, 3 leo."""
        kinds = np.arange(len(self.tier_names))
        kinds[self.tier_table["index"]] = self.tier_table["kind"]
        return kinds[self.tier]

    @property
    def rate_scale_bps(self) -> float:
        return float(self.reward_table["rate_scale_bps"][0])

    @property
    def handoff_penalty(self) -> float:
        return float(self.reward_table["handoff_penalty"][0])

    @property
    def has_calls(self) -> bool:
        return bool(self.settings_table["calls"][0])

    @property
    def has_orbits(self) -> bool:
        return bool(self.settings_table["orbits"][0])

    @property
    def has_own_link_value(self) -> bool:
        return self.own_value_scale is not None

    @property
    def has_own_objective(self) -> bool:
        return self.own_objective is not None


@dataclass(frozen=True, eq=False, repr=False)
class Problem(ProblemConstants):
    """All that a policy knows of one TTI. It is immutable, and stays valid after later steps.

    Column k − 1 of a users × nodes array belongs to the node that action k asks for. An action's
    reward is the sum of `value` over the links that it serves, plus `reward_offset`.
    """

    tti: int  # counted from 0
    # (users,)
    service: Integers  # an index into `service_names`
    last_node: Integers  # the node that last served the user, numbered like an action
    # (users, 2)
    user_positions_m: Floats
    user_velocities_mps: Floats
    # (users, nodes)
    in_range: Flags
    eligible: Flags  # the user asks for service, is in range, is not barred, and fits in the node
    bbus_needed: Integers  # at most the capacity + 1
    sinr_db: Floats
    rate_per_bbu_bps: Floats
    mean_rate_per_bbu_bps: Floats  # before shadowing and fading
    dwell_ttis: Floats  # until the user leaves the cell or the satellite sets; 0 out of range
    # What serving the link adds to the reward; 0 if it is not eligible. It is less any handoff
    # penalty, and includes the drop penalty that an ongoing call avoids by being served.
    value: Floats

    reward_offset: float = field(default=0.0, kw_only=True)  # minus the ongoing calls' penalties
    has_penalties: bool = field(default=True, kw_only=True)  # whether `value` includes them
    # (users,) Read `call_state` through `new_call`, `ongoing` and `asking`. `satellite_lost` says
    # that the satellite which served the user last has set.
    call_state: Integers = field(default_factory=_empty(np.int64), kw_only=True)
    satellite_lost: Flags = field(default_factory=_empty(bool), kw_only=True)
    # (nodes,) Both are 0 for a fixed node or an empty slot. The rate is seen from the centre.
    satellite_ids: Integers = field(default_factory=_empty(np.int64), kw_only=True)
    elevation_rate_deg_per_s: Floats = field(default_factory=_empty(float), kw_only=True)

    def __post_init__(self) -> None:
        fields, sizes = vars(self), {"u": self.users, "n": self.nodes, "3": 3}
        if not self.has_calls:
            fields["call_state"] = np.full(self.users, types.ALWAYS_ON)
        if not self.has_orbits:
            fields["satellite_lost"] = np.zeros(self.users, bool)
            fields["satellite_ids"] = np.zeros(self.nodes, np.int64)
            fields["elevation_rate_deg_per_s"] = np.zeros(self.nodes)
        for name, (axes, dtype) in _CHECKED_ARRAYS.items():
            array = fields[name] = np.asarray(fields[name], dtype)
            if array.shape != (shape := tuple(sizes[axis] for axis in axes)):
                raise InputError(f"Problem.{name} should have shape {shape}, not {array.shape}")
        fields["service_table"] = np.asarray(self.service_table, types.SERVICE)
        fields["reward_table"] = np.asarray(self.reward_table, types.REWARD)
        super().__post_init__()

    def __repr__(self) -> str:
        return f"Problem(tti={self.tti}, users={self.users}, nodes={self.nodes})"

    @property
    def users(self) -> int:
        return len(self.service)

    def _of_service(self, name: str) -> NDArray[Any]:
        return self.service_table[name][self.service]

    @property
    def mobile(self) -> Flags:
        """(users,)"""
        return self._of_service("mobile")

    @property
    def min_rate_bps(self) -> Floats:
        """(users,)"""
        return self._of_service("min_rate_bps")

    @property
    def priority(self) -> Floats:
        """(users,)"""
        return self._of_service("priority")

    @property
    def alpha(self) -> Floats:
        """(users,) The weight of rate against cell radius."""
        return self._of_service("alpha")

    @property
    def rejection_penalty(self) -> Floats:
        """(users,) What the genetic algorithm's fitness loses when the user goes unserved."""
        return self._of_service("rejection_penalty")

    @property
    def drop_penalty(self) -> Floats:
        """(users,) What the reward loses when the user's call is ongoing and goes unserved."""
        return self._of_service("drop_penalty")

    @property
    def mean_call_s(self) -> Floats:
        """(users,) Infinite for a user who is always on."""
        return self._of_service("mean_call_s")

    @property
    def new_call(self) -> Flags:
        """(users,) Whether the user's call starts in this TTI."""
        return self.call_state == types.NEW

    @property
    def ongoing(self) -> Flags:
        """(users,) Whether the user has a call that has been served in every TTI so far."""
        return self.call_state == types.ONGOING

    @property
    def asking(self) -> Flags:
        """(users,) Whether the user asks for service: it is new, ongoing or always on."""
        return self.call_state <= types.ONGOING

    @property
    def can_hand_off(self) -> Flags:
        """(users,) Mobile users can be handed off, and with orbits or calls everyone can."""
        return self._of_service("can_hand_off")

    @property
    def pays_handoff(self) -> Flags:
        """(users,) Whether serving the user at any node but `last_node` would be a handoff."""
        return self.can_hand_off & ((self.last_node > 0) | self.satellite_lost)

    @cached_property
    def handoff(self) -> Flags:
        """(users, nodes) Whether serving this link would be a handoff."""
        other_node = self.last_node[:, None] != np.arange(1, self.nodes + 1)
        return read_only(other_node & self.pays_handoff[:, None])

    @cached_property
    def barred(self) -> Flags:
        """(users, nodes) Whether the user's service may not use the node's tier."""
        return read_only((self._of_service("barred_tiers")[:, None] >> self.tier) & 1 == 1)

    @cached_property
    def value_without_penalties(self) -> Floats:
        """(users, nodes) `value` without the handoff and drop penalties."""
        added = (self.drop_penalty * self.ongoing)[:, None] - self.handoff_penalty * self.handoff
        return read_only(self.value - added * (self.eligible & self.has_penalties))

    @property
    def distance_m(self) -> Floats:
        """(users, nodes) The straight-line range; NaN for an empty slot."""
        return self._sight_lines[1]

    @property
    def elevation_deg(self) -> Floats:
        """(users, nodes) The node's angle above the user's horizon; NaN for an empty slot."""
        return self._sight_lines[2]

    @cached_property
    def _sight_lines(self) -> Floats:
        lines = np.full((3, self.users, self.nodes), np.nan)
        for tier in self.tier_table:
            nodes = np.flatnonzero(self.tier == tier["index"])
            part = np.empty((3, self.users, len(nodes)))
            users_m, nodes_m = self.user_positions_m.copy(), self.node_positions_m[nodes]
            fill_sight_lines(self.settings_table[0], tier, users_m, nodes_m, part)
            lines[..., nodes] = part
        return read_only(lines)

    def score(self, action: ArrayLike) -> Outcome:
        """What the environment would make of an action in this TTI."""
        return scoring.score(self, action)
