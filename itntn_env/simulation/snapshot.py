"""What there is to see of an episode."""

from dataclasses import dataclass

from itntn_env.arrays import Flags, Floats, Integers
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
    handoff: Flags  # (users,) also when the old satellite has set, and `handoff_from` is 0
    # (users, 3) Where the node that the user left is, or where it set; NaN without a handoff.
    handoff_from_m: Floats
    call_state: Integers  # (users,) ALWAYS_ON, NEW, ONGOING, IDLE or SILENT, of `kernels.types`
    node_positions_m: Floats  # (nodes, 3); NaN for an empty slot
    satellite_ids: Integers  # (nodes,) 0 for a fixed node or an empty slot
    satellite_tracks_m: dict[int, Floats]  # by node index, points × 3 from its rise to its set
