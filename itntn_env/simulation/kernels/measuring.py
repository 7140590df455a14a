"""The metrics of a TTI whose users have been admitted. `itntn_env.metrics` declares them."""

import math

from itntn_env import metrics
from itntn_env.arrays import Flags, Floats, Integers, Record, Table
from itntn_env.simulation.kernels.compiling import inner
from itntn_env.simulation.kernels.types import NEW, ONGOING
from itntn_env.simulation.kernels.value import pays_handoff


@inner
def measure(
    reward: Record,
    services: Table,
    radius_ratio: Floats,
    service: Integers,
    call: Integers,
    last_node: Integers,
    satellite_lost: Flags,
    bbus_needed: Integers,
    rate_per_bbu_bps: Floats,
    served_by: Integers,
    bandwidth_hz: float,
    tti: int,
    row: Floats,
) -> None:
    """Fill in every built-in metric but the reward. One with nobody to count comes out as NaN.

    Only users who ask for service count. The arrays of links are users × nodes.
    """
    total_bps = squared_bps = weighted_bps = weighted_radius = 0.0
    asking = served = handoffs = may_hand_off = arrivals = blocked = dropped = 0
    for index in range(len(services)):
        kind = services[index]
        asking_of_kind = served_of_kind = 0
        for user in range(len(service)):
            if service[user] != index or call[user] > ONGOING:
                continue
            asking_of_kind += 1
            arrivals += call[user] == NEW
            node = served_by[user] - 1
            if node < 0:
                blocked += call[user] == NEW
                dropped += call[user] == ONGOING
                continue
            served_of_kind += 1
            pays = pays_handoff(kind, last_node[user], satellite_lost[user])
            handoffs += pays & (last_node[user] != node + 1)
            bbus = bbus_needed[user, node]
            rate_bps = bbus * rate_per_bbu_bps[user, node]
            total_bps += rate_bps
            squared_bps += rate_bps * rate_bps
            weighted_bps += kind.priority * bbus * rate_per_bbu_bps[user, node]
            times = bbus if reward.radius_per_bbu else 1
            weighted_radius += kind.priority * times * radius_ratio[node]
        asking, served = asking + asking_of_kind, served + served_of_kind
        may_hand_off += asking_of_kind * kind.can_hand_off
        row[metrics.FIRST_SERVICE_ACCEPTANCE + index] = served_of_kind / asking_of_kind
    row[metrics.ACCEPTANCE] = served / asking
    row[metrics.SPECTRAL_EFFICIENCY] = total_bps / bandwidth_hz
    row[metrics.HANDOFF_PROBABILITY] = handoffs / may_hand_off if tti > 0 else math.nan
    row[metrics.RATE_OBJECTIVE] = weighted_bps
    row[metrics.RADIUS_OBJECTIVE] = weighted_radius
    row[metrics.THROUGHPUT] = total_bps
    row[metrics.HANDOFFS] = handoffs
    row[metrics.ARRIVALS], row[metrics.BLOCKED], row[metrics.DROPPED] = arrivals, blocked, dropped
    # Jain's index: (the sum of the rates)² / (users × the sum of their squares).
    row[metrics.JAIN_FAIRNESS] = total_bps * total_bps / (asking * squared_bps)
