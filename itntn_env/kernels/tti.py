"""The dynamics of a batch of episodes, behind one compiled entry point."""

from itntn_env.kernels import mobility
from itntn_env.kernels.channel import draw_links
from itntn_env.kernels.compiling import inlined, kernel
from itntn_env.kernels.observation import write_observation
from itntn_env.kernels.reward import REWARD, admit, is_handoff, measure
from itntn_env.kernels.types import (
    OWN,
    Episodes,
    Integers,
    Network,
    Observations,
    ObservationScales,
)

# The stages. A reset begins with DROP and a step with SERVE. Any models written in Python run
# next, and both end with DRAW and OBSERVE.
DROP, SERVE, DRAW, OBSERVE = 1, 2, 4, 8


@kernel
def run(
    stages: int,
    network: Network,
    scales: ObservationScales,
    state: Episodes,
    episodes: Integers,
    actions: Integers,
    observations: Observations,
) -> None:
    """Take the listed episodes through some stages. Each touches only its own rows."""
    for episode in episodes:
        if stages & DROP:
            _drop_users(network, state, episode)
        if stages & SERVE:
            _score(network, state, episode, actions[episode])
            _advance(network, state, episode)
        if stages & DRAW:
            draw_links(network, state, episode)
        if stages & OBSERVE:
            write_observation(
                scales,
                network.capacity,
                state.service[episode],
                state.last_node[episode],
                state.eligible[episode],
                state.bbus_needed[episode],
                state.value[episode],
                state.mean_rate_per_bbu_bps[episode],
                state.dwell_ttis[episode],
                observations[episode],
            )


@inlined
def _drop_users(network: Network, state: Episodes, episode: int) -> None:
    stream, service = state.stream[episode], state.service[episode]
    state.tti[episode] = 0
    for metric in range(state.metric_sums.shape[1]):
        state.metric_sums[episode, metric] = 0.0
    mobility.deal_services(stream, network.services, network.service_order, service)
    for user in range(len(service)):
        mobile = network.services[service[user]].mobile
        mobility.drop(stream, network.settings[0], mobile, state.motion[episode, user])
        state.last_node[episode, user] = 0


@inlined
def _score(network: Network, state: Episodes, episode: int, action: Integers) -> None:
    metrics, served_by = state.metrics[episode], state.served_by[episode]
    metrics[REWARD] = admit(
        action,
        state.eligible[episode],
        state.bbus_needed[episode],
        state.value[episode],
        network.capacity,
        state.free_bbus[episode],
        served_by,
    )
    measure(
        network.reward[0],
        network.services,
        network.radius_ratio,
        state.service[episode],
        state.last_node[episode],
        state.bbus_needed[episode],
        state.rate_per_bbu_bps[episode],
        served_by,
        state.tti[episode],
        metrics,
    )
    for metric in range(len(metrics)):
        if metrics[metric] == metrics[metric]:  # not NaN
            state.metric_sums[episode, metric] += metrics[metric]


@inlined
def _advance(network: Network, state: Episodes, episode: int) -> None:
    """Remember who served whom and where, then move the mobile users."""
    settings = network.settings[0]
    state.tti[episode] += 1
    for user in range(state.service.shape[1]):
        mobile = network.services[state.service[episode, user]].mobile
        node, last_node = state.served_by[episode, user], state.last_node[episode, user]
        state.handoff_from[episode, user] = last_node * is_handoff(mobile, last_node, node)
        state.last_node[episode, user] = node if node else last_node
        motion = state.motion[episode, user]
        state.scored_at_m[episode, user, 0] = motion.x_m
        state.scored_at_m[episode, user, 1] = motion.y_m
        if mobile and settings.mobility != OWN:
            mobility.move(state.stream[episode], settings, motion)
