"""The hybrid agent: a network says what each link does to the future, and ``price`` assigns."""

from typing import NamedTuple

import numpy as np

from agents.agent import Agent
from agents.networks.backend import Array
from agents.networks.links import capacity_bbus
from agents.networks.worth import link_features, worth_shares
from baselines.optimization.handoff_dp import with_future
from baselines.optimization.lagrangian import relax_and_assign
from baselines.price import Price
from itntn_env import Problem, observation_views, observe
from itntn_env.arrays import Flags, Floats, Integers, Observations

_PRICE = Price()  # for its default settings


class Seen(NamedTuple):
    """A batch of TTIs, rebuilt from their observations alone, in the observation's units."""

    features: Array  # (TTIs, users, nodes, features)
    # (TTIs, users, nodes)
    eligible: Flags
    value: Array
    value_before_penalty: Array
    bbus_needed: Integers
    # (TTIs, users)
    last_node: Integers
    penalty: Array  # 0 for a static user
    # (TTIs, nodes)
    capacity: Integers


def see(observations: Observations, users: int, nodes: int) -> Seen:
    views = observation_views(observations, users, nodes)
    eligible, penalty = views.eligible > 0, views.handoff_penalty * views.mobile
    has_last = views.last_node.sum(axis=-1, keepdims=True)
    before = views.value + penalty[..., None] * (has_last - views.last_node) * eligible
    capacity = np.rint(capacity_bbus(views.capacity)).astype(np.int64)
    bbus_needed = np.rint(views.bbu_share * capacity[:, None]).astype(np.int64)
    # Read-only as in a `Problem`, so that `price` is not compiled a second time.
    capacity.flags.writeable = bbus_needed.flags.writeable = False
    last_node = (views.last_node @ np.arange(1, nodes + 1, dtype=np.float32)).astype(np.int64)
    features = link_features(views, before)
    return Seen(features, eligible, views.value, before, bbus_needed, last_node, penalty, capacity)


class HybridAgent(Agent):
    network = "hybrid"

    def decide(self, problem: Problem) -> Integers:
        seen = see(observe(problem)[None], problem.users, problem.nodes)
        actions, _ = assign(seen, self.worth(seen))
        return actions[0]

    def worth(self, seen: Seen) -> Floats:
        """(TTIs, users, nodes + 1), as `baselines.optimization.handoff_dp` numbers it."""
        ttis, users, nodes = seen.value.shape
        worth = np.zeros((ttis, users, nodes + 1))
        shares = worth_shares(self.net, seen.features)
        worth[..., 1:] = shares.clip(-1, 0) * seen.penalty[..., None]
        return worth


def assign(seen: Seen, worth: Floats) -> tuple[Integers, Floats]:
    """The actions of ``price`` once the future is added to each link, and its prices of a BBU."""
    values = with_future(seen.value, worth, seen.last_node) * seen.eligible
    actions, prices = np.empty_like(seen.last_node), np.empty(seen.capacity.shape)
    for tti, value in enumerate(values):
        actions[tti], _, _, prices[tti] = relax_and_assign(
            value, seen.bbus_needed[tti], seen.capacity[tti], _PRICE.rounds, _PRICE.attempts
        )
    return actions, prices
