"""What there is to see of an episode."""

from dataclasses import dataclass

from itntn_env.arrays import Floats, Integers
from itntn_env.problem import ProblemConstants


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The TTI that was scored last; straight after a reset, the users with nobody served."""

    network: ProblemConstants
    ttis_scored: int
    user_positions_m: Floats  # (users, 2), where they stood in that TTI
    service: Integers  # (users,)
    served_by: Integers  # (users,) numbered like an action
    handoff_from: Integers  # (users,) the node that the user was handed off from, or 0
    bbus_used: Integers  # (nodes,)
    mean_metrics: dict[str, float]  # over the episode so far
