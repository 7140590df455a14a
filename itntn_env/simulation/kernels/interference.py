"""Stage 3, interference: each link's SINR, and the rate that one BBU carries."""

from itntn_env.arrays import Floats, Integers
from itntn_env.simulation.kernels.changes import changing_users
from itntn_env.simulation.kernels.compiling import inlined, inner
from itntn_env.simulation.kernels.types import Network
from itntn_env.simulation.kernels.vector_math import log2_1p


@inlined
def sinr(
    power_mw: Floats, noise_mw: float, nodes: Integers, users: slice, work: Floats, out: Floats
) -> None:
    """SINR = own power / (noise + the powers of the other nodes on the channel).

    This is (9) of the paper. `nodes` are those of one channel, and the arrays are nodes × users.
    The others' power is summed over the nodes before and the nodes after, because the total less
    the node's own would lose its digits beside a strong link.
    """
    running_mw = work[users]
    for user in range(len(running_mw)):
        running_mw[user] = noise_mw
    for node in nodes:
        own_mw, before_mw = power_mw[node, users], out[node, users]
        for user in range(len(running_mw)):
            before_mw[user] = running_mw[user]
            running_mw[user] += own_mw[user]
    for user in range(len(running_mw)):
        running_mw[user] = 0.0
    for place in range(len(nodes) - 1, -1, -1):
        own_mw, link = power_mw[nodes[place], users], out[nodes[place], users]
        for user in range(len(running_mw)):
            link[user] = own_mw[user] / (link[user] + running_mw[user])
            running_mw[user] += own_mw[user]


@inner
def link_rates(
    network: Network,
    power_mw: Floats,
    work: Floats,
    sinrs: Floats,
    rate_bps: Floats,
    first_tti: bool,
    drawn: bool,
) -> None:
    """Rate of one BBU = its bandwidth × log2(1 + SINR), from mean or from drawn powers.

    This is Shannon's formula, (10) of the paper. The arrays are nodes × users.
    """
    for channel in network.channels:
        tier = network.tiers[channel.tier]
        everyone = first_tti | (tier.all_draws_change if drawn else tier.all_means_change)
        users = changing_users(network.settings[0], everyone)
        nodes, bbu_hz = network.nodes_by_channel[channel.first : channel.end], tier.bbu_hz
        sinr(power_mw, tier.noise_mw, nodes, users, work, sinrs)
        for node in nodes:
            ratio, rate = sinrs[node, users], rate_bps[node, users]
            for user in range(len(rate)):
                rate[user] = bbu_hz * log2_1p(ratio[user])
