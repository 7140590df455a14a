"""What an action achieves in one TTI."""

from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from itntn_env.arrays import Flags, Floats, Integers
from itntn_env.simulation.kernels import problem as codes


class Refusal(IntEnum):
    """Why a user went unserved. `NO_CALL` comes first, and then the first reason that applies."""

    NONE = codes.SERVED
    NOT_ASKED = codes.NOT_ASKED  # its action was 0
    OUT_OF_RANGE = codes.OUT_OF_RANGE
    BARRED = codes.BARRED  # its service may not use that tier
    TOO_WEAK = codes.TOO_WEAK  # it needs more BBUs than the node has
    NODE_FULL = codes.NODE_FULL  # earlier users left too few
    NO_CALL = codes.NO_CALL  # it is idle, or its call has been blocked or dropped


@dataclass(frozen=True, eq=False)
class Outcome:
    """The result of `Problem.score`. Every array has one entry a user."""

    reward: float
    served_by: Integers  # numbered like an action: 0 for none
    bbus: Integers
    first_bbu: Integers  # the lowest of the node's BBUs that the user holds; −1 if unserved
    rate_bps: Floats
    handoff: Flags
    refusal: Integers  # a `Refusal`
    metrics: dict[str, float]  # as in the environment's `info`
    # Each user's link value less its penalties. Without an own objective they sum to `reward`.
    user_rewards: Floats = field(default_factory=lambda: np.zeros(0))

    def bbus_held(self, user: int) -> range:
        """Which BBUs of its node a user holds, counted from 0."""
        return range(self.first_bbu[user], self.first_bbu[user] + self.bbus[user])
