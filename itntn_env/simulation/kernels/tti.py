"""The dynamics of a batch of episodes, behind one compiled entry point."""

from itntn_env.arrays import Integers, Observations
from itntn_env.simulation.kernels import mobility
from itntn_env.simulation.kernels.channel import draw_links
from itntn_env.simulation.kernels.compiling import inlined, kernel
from itntn_env.simulation.kernels.observation import write_observation
from itntn_env.simulation.kernels.prefetch import prefetch
from itntn_env.simulation.kernels.reward import REWARD, admit, is_handoff, measure
from itntn_env.simulation.kernels.types import OWN, Episodes, Network, ObservationScales, Scratch

# The stages. A reset begins with DROP and a step with SERVE. Any models written in Python run
# next, and both end with DRAW and OBSERVE.
DROP, SERVE, DRAW, OBSERVE = 1, 2, 4, 8
_MOST_LINKS_PREFETCHED = 4096  # larger episodes would push themselves out of the cache


@kernel
def run(
    stages: int,
    network: Network,
    scales: ObservationScales,
    state: Episodes,
    scratch: Scratch,
    episodes: Integers,
    actions: Integers,
    observations: Observations,
) -> None:
    """Take the listed episodes through some stages. Each touches only its own rows."""
    small = state.value[0].size <= _MOST_LINKS_PREFETCHED
    for turn, episode in enumerate(episodes):
        following = episodes[min(turn + 1, len(episodes) - 1)]
        ahead = small and following != episode
        if ahead:
            prefetch(state.value[following])
            prefetch(state.rate_per_bbu_bps[following])
            prefetch(state.eligible[following])
            prefetch(state.bbus_needed[following])
        if stages & DROP:
            _drop_users(network, state, episode)
        if stages & SERVE:
            _score(network, state, episode, actions[episode])
            _advance(network, state, episode)
        if ahead:
            prefetch(observations[episode])
        if stages & DRAW:
            draw_links(network, state, scratch, episode)
        if ahead:
            prefetch(state.mean_power_mw[following])
            prefetch(state.mean_rate_per_bbu_bps[following])
            prefetch(state.dwell_ttis[following])
            prefetch(state.in_range[following])
            settings = network.settings[0]
            prefetch(state.motion[following, settings.first_mobile_user : settings.end_mobile_user])
        if stages & OBSERVE:
            write_observation(
                scales,
                network.capacity,
                state.service[episode],
                state.last_node[episode],
                state.eligible[episode].T,
                state.bbus_needed[episode].T,
                state.value[episode].T,
                state.mean_rate_per_bbu_bps[episode].T,
                state.dwell_ttis[episode].T,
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
        state.eligible[episode].T,
        state.bbus_needed[episode].T,
        state.value[episode].T,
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
        state.bbus_needed[episode].T,
        state.rate_per_bbu_bps[episode].T,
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
    served_by, last_node = state.served_by[episode], state.last_node[episode]
    for user in range(settings.first_mobile_user, settings.end_mobile_user):
        if network.services[state.service[episode, user]].mobile:
            handoff = is_handoff(True, last_node[user], served_by[user])
            state.handoff_from[episode, user] = last_node[user] * handoff
            motion = state.motion[episode, user]
            state.scored_at_m[episode, user, 0] = motion.x_m
            state.scored_at_m[episode, user, 1] = motion.y_m
            if settings.mobility != OWN:
                mobility.move(state.stream[episode], settings, motion)
    for user in range(len(served_by)):
        last_node[user] = served_by[user] if served_by[user] else last_node[user]
    state.tti[episode] += 1
