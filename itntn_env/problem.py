"""One TTI as an assignment problem: who may connect where, at what cost and for what value."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from itntn_env import metrics
from itntn_env.actions import checked_action
from itntn_env.arrays import Flags, Floats, Integers, Table
from itntn_env.outcome import Outcome, Refusal
from itntn_env.simulation.kernels import reward


def _read_only(array: NDArray[Any]) -> NDArray[Any]:
    """The array itself if it is already private and frozen, and otherwise a frozen copy."""
    if array.flags.writeable or array.base is not None or not array.flags.c_contiguous:
        array = array.copy()
        array.flags.writeable = False
    return array


@dataclass(frozen=True, eq=False, repr=False)
class ProblemConstants:
    """The part of a `Problem` that is the same in every TTI of a scenario."""

    # (nodes,)
    capacity: Integers  # BBUs
    tier: Integers  # 0 mbs, 1 lap, 2 hap, 3 leo
    radius_m: Floats
    radius_ratio: Floats  # over the largest radius
    bbu_hz: Floats
    node_positions_m: Floats  # (nodes, 3)
    service_table: Table  # (3,) SERVICE records
    reward_table: Table  # (1,) REWARD record
    peak_rate_bps: float  # the best rate of one BBU right below a node
    tti_s: float

    def __post_init__(self) -> None:
        self.__setstate__(vars(self))

    def __setstate__(self, fields: dict[str, Any]) -> None:
        for name, field in fields.items():
            vars(self)[name] = _read_only(field) if isinstance(field, np.ndarray) else field

    @property
    def nodes(self) -> int:
        return len(self.capacity)

    @property
    def rate_scale_bps(self) -> float:
        return float(self.reward_table["rate_scale_bps"][0])

    @property
    def handoff_penalty(self) -> float:
        return float(self.reward_table["handoff_penalty"][0])


@dataclass(frozen=True, eq=False, repr=False)
class Problem(ProblemConstants):
    """All that a policy knows of one TTI. It is immutable, and stays valid after later steps.

    Column k − 1 of a users × nodes array belongs to the node that action k asks for.
    """

    tti: int  # counted from 0
    # (users,)
    service: Integers  # 0 eurllc, 1 ldhmc, 2 fembb
    last_node: Integers  # the node that last served the user, numbered like an action
    # (users, 2)
    user_positions_m: Floats
    user_velocities_mps: Floats
    # (users, nodes)
    in_range: Flags
    eligible: Flags  # in range, not barred, and within the node's BBUs
    bbus_needed: Integers  # at most the capacity + 1
    sinr_db: Floats
    rate_per_bbu_bps: Floats
    mean_rate_per_bbu_bps: Floats  # before shadowing and fading
    dwell_ttis: Floats  # until the user leaves the cell at its velocity: 0 outside, inf if static
    value: Floats  # the reward for serving this link, less any handoff penalty; 0 if not eligible

    def __repr__(self) -> str:
        return f"Problem(tti={self.tti}, users={self.users}, nodes={self.nodes})"

    @property
    def users(self) -> int:
        return len(self.service)

    @property
    def mobile(self) -> Flags:
        """(users,)"""
        return self.service_table["mobile"][self.service]

    @property
    def min_rate_bps(self) -> Floats:
        """(users,)"""
        return self.service_table["min_rate_bps"][self.service]

    @property
    def priority(self) -> Floats:
        """(users,)"""
        return self.service_table["priority"][self.service]

    @property
    def alpha(self) -> Floats:
        """(users,) The weight of rate against cell radius."""
        return self.service_table["alpha"][self.service]

    @property
    def rejection_penalty(self) -> Floats:
        """(users,) What the GA's fitness loses when the user goes unserved."""
        return self.service_table["rejection_penalty"][self.service]

    @cached_property
    def barred(self) -> Flags:
        """(users, nodes) Whether the user's service may not use the node's tier."""
        tier_bits = self.service_table["barred_tiers"][self.service]
        return _read_only((tier_bits[:, None] >> self.tier) & 1 == 1)

    @cached_property
    def handoff(self) -> Flags:
        """(users, nodes) Whether serving this link would be a handoff."""
        other_node = self.last_node[:, None] != np.arange(1, self.nodes + 1)
        return _read_only(other_node & (self.mobile & (self.last_node > 0))[:, None])

    def score(self, action: ArrayLike) -> Outcome:
        """What the environment would make of an action in this TTI."""
        choices = checked_action(action, (self.users,), self.nodes)
        served_by, row = np.empty_like(choices), np.empty(len(metrics.METRICS))
        free_bbus = np.empty_like(self.capacity)
        row[reward.REWARD] = reward.admit(
            choices,
            self.eligible,
            self.bbus_needed,
            self.value,
            self.capacity,
            free_bbus,
            served_by,
        )
        reward.measure(
            self.reward_table[0],
            self.service_table,
            self.radius_ratio,
            self.service,
            self.last_node,
            self.bbus_needed,
            self.rate_per_bbu_bps,
            served_by,
            self.tti,
            row,
        )
        asked, served = (np.arange(self.users), choices - 1), served_by > 0
        bbus = self.bbus_needed[asked] * served
        reasons = {
            Refusal.NONE: served,
            Refusal.NOT_ASKED: choices == 0,
            Refusal.OUT_OF_RANGE: ~self.in_range[asked],
            Refusal.BARRED: self.barred[asked],
            Refusal.TOO_WEAK: ~self.eligible[asked],
        }
        return Outcome(
            reward=float(row[reward.REWARD]),
            served_by=served_by,
            bbus=bbus,
            first_bbu=_first_bbus(served_by, bbus),
            rate_bps=bbus * self.rate_per_bbu_bps[asked],
            handoff=self.handoff[asked] & served,
            refusal=np.select(list(reasons.values()), list(reasons), Refusal.NODE_FULL),
            metrics=metrics.named(row),
        )


def _first_bbus(served_by: Integers, bbus: Integers) -> Integers:
    """Each node hands out its BBUs from 0 up, to its users in index order."""
    order = np.argsort(served_by, kind="stable")
    handed_out = np.cumsum(bbus[order]) - bbus[order]
    first_user_of_node = np.searchsorted(served_by[order], served_by[order])
    first_bbu = np.empty_like(bbus)
    first_bbu[order] = handed_out - handed_out[first_user_of_node]
    return np.where(served_by > 0, first_bbu, -1)
