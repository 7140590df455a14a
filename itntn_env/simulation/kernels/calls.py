"""Calls that come and go. Their timeline is drawn apart from everything that an action decides."""

import math

from itntn_env.arrays import Stream, Table
from itntn_env.simulation.kernels.compiling import inner
from itntn_env.simulation.kernels.random import uniform
from itntn_env.simulation.kernels.types import ALWAYS_ON, IDLE, NEW, ONGOING, SILENT, Users


@inner
def update_calls(
    stream: Stream,
    services: Table,
    tti_s: float,
    users: Users,
    episode: int,
    first_tti: bool,
    lossless: bool,
) -> None:
    """Bring each user's call to this TTI, with one draw a user whatever the state of its call.

    A call ends with probability TTI / mean call, and an idle user starts one with probability
    TTI / mean idle time. An episode starts in that chain's steady state. A call that went unserved
    falls silent, unless the pass is `lossless`, as the one that shows a planner the timeline is.
    """
    call, served_by = users.call[episode], users.served_by[episode]
    for user in range(len(call)):
        service = services[users.service[episode, user]]
        if math.isinf(service.mean_call_s):
            call[user] = ALWAYS_ON
            continue
        draw = uniform(stream)
        if first_tti:
            busy = draw * (service.mean_call_s + service.mean_idle_s) < service.mean_call_s
            call[user] = NEW if busy else IDLE
        elif call[user] == IDLE:
            call[user] = NEW if draw * service.mean_idle_s < tti_s else IDLE
        elif draw * service.mean_call_s < tti_s:
            call[user] = IDLE
        else:
            call[user] = ONGOING if lossless or served_by[user] > 0 else SILENT
        if call[user] != ONGOING:  # so a call's first service is no handoff
            users.last_node[episode, user], users.satellite_lost[episode, user] = 0, False
