"""A network of your own in the trainer: a small graph network on users and nodes.

    python -m agents.train --config small --policy examples.graph_policy:GraphPolicy --out runs/gnn
    python -m baselines.evaluate --policies runs/gnn greedy ilp

Each eligible link is an edge between a user and a node. All edges share their weights, so the
trained agent also runs on other numbers of users and nodes.
"""

from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from itntn_env import observation_views


class GraphNetwork(nn.Module):
    """From observations to every user's logits, and to the critic's value."""

    def __init__(self, users: int, nodes: int, width: int, rounds: int) -> None:
        super().__init__()
        self.users, self.nodes = users, nodes
        self.embed = nn.Linear(4, width)
        self.rounds = nn.ModuleList(nn.Linear(3 * width, width) for _ in range(rounds))
        self.score, self.worth = nn.Linear(width, 1), nn.Linear(width, 1)

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        seen = observation_views(observations, self.users, self.nodes)
        behind_best = seen.value - seen.value.amax(2, keepdim=True)
        asked_before = seen.bbu_share.cumsum(1).tanh()  # a node serves its users in order
        inputs = 2 * seen.value - 1, 4 * behind_best, seen.bbu_share, 2 * asked_before - 1
        eligible, share = seen.eligible[..., None], seen.bbu_share[..., None]
        edges = self.embed(torch.stack(inputs, -1)).relu()  # batch × users × nodes × width
        for layer in self.rounds:
            # A user hears of its best links, and a node of all that is asked of it.
            users = (edges * eligible).amax(2, keepdim=True).expand_as(edges)
            nodes = (edges * share).sum(1, keepdim=True).tanh().expand_as(edges)
            edges = edges + layer(torch.cat([edges, users, nodes], -1)).relu()
        scores = self.score(edges).masked_fill(eligible == 0, -1e9)[..., 0]
        logits = nn.functional.pad(scores, (1, 0))  # choice 0 is to go unserved
        return logits.flatten(1), self.worth((edges * eligible).amax(2)).mean(1)

    def forward_actor(self, observations: Tensor) -> Tensor:
        return self(observations)[0]

    def forward_critic(self, observations: Tensor) -> Tensor:
        return self(observations)[1]


class GraphPolicy(ActorCriticPolicy):
    """For PPO and A2C. Set its sizes as in ``--param policy_kwargs.width=64``."""

    def __init__(self, *args: Any, width: int = 32, rounds: int = 2, **kwargs: Any) -> None:
        self.width, self.rounds = width, rounds
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        if not isinstance(self.action_space, spaces.MultiDiscrete):
            raise TypeError("this network learns only the association: add --param control=false")
        users, nodes = len(self.action_space.nvec), int(self.action_space.nvec[0]) - 1
        self.mlp_extractor: Any = GraphNetwork(users, nodes, self.width, self.rounds)
        # SB3's usual last layers would tie the weights to the number of users.
        self.action_net: Any = nn.Identity()
        self.value_net: Any = nn.Identity()
        self.optimizer = torch.optim.Adam(self.parameters(), lr_schedule(1))
