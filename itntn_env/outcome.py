"""What an action achieves in one TTI."""

from dataclasses import dataclass
from enum import IntEnum

from itntn_env.arrays import Flags, Floats, Integers


class Refusal(IntEnum):
    """Why a user went unserved. The first reason that applies is given."""

    NONE = 0  # it was served
    NOT_ASKED = 1  # its action was 0
    OUT_OF_RANGE = 2
    BARRED = 3
    TOO_WEAK = 4  # it needs more BBUs than the node has
    NODE_FULL = 5  # earlier users left too few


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

    def bbus_held(self, user: int) -> range:
        """Which BBUs of its node a user holds, counted from 0."""
        return range(self.first_bbu[user], self.first_bbu[user] + self.bbus[user])
