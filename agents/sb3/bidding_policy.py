"""The bidding network as a policy for PPO and A2C, on `BiddingVecEnv`."""

import math
from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from agents.layout import WrappedError, check_flags
from agents.networks import bids
from agents.networks.backend import ILLEGAL
from agents.networks.user_features import CROWDING, Column
from agents.sb3.backend import Layers, TorchBackend
from agents.sb3.bidding_env import bidding_spaces

_TEMPERATURE = 0.15  # of the critic's guess at which link a user gets, in units of bids


class BiddingPolicy(ActorCriticPolicy):
    """A normal distribution over a user's bids, and a critic that is built from the same links.

    The mean of a bid is the critic's estimate of what the link adds to the user's future, plus a
    correction. The value loss trains the estimate, and the policy gradient the correction.

    ``policy_kwargs`` may set ``width``, ``rounds`` and ``noise``, the bids' standard deviation.
    """

    def __init__(
        self, *args: Any, width: int = 32, rounds: int = 1, noise: float = 0.03, **kwargs: Any
    ) -> None:
        self.width, self.rounds, self.noise = width, rounds, noise
        self._at_rollout: dict[str, Tensor] = {}
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        features, actions = bidding_spaces(spaces.flatdim(self.action_space))
        if (self.observation_space, self.action_space) != (features, actions):
            raise WrappedError(
                f"the spaces are {self.observation_space!s:.60} and {self.action_space!s:.60}, and "
                f"BiddingVecEnv has {features} and {actions}. VecFrameStack is one such wrapper"
            )
        self.layers = Layers(bids.layer_sizes(self.width, self.rounds))
        # What a crowded node costs in this TTI. It is no part of a bid: the solver sees to that.
        self.crowding_cost = nn.Parameter(torch.tensor([0.3, 0.3, 0.0]))
        settings: dict[str, Any] = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **settings)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        ours = {"width": self.width, "rounds": self.rounds, "noise": self.noise}
        return super()._get_constructor_parameters() | ours

    def set_training_mode(self, mode: bool) -> None:
        """SB3 turns this on between a rollout and the update that learns from it."""
        super().set_training_mode(mode)
        weights = self.layers.state_dict() if mode else {}
        self._at_rollout = {name: each.clone() for name, each in weights.items()}

    def assess(self, obs: Any) -> tuple[Tensor, Tensor]:
        """The mean bids, users × nodes, and the critic's values, users × 1."""
        net = self.layers.backend()
        links = bids.link_bids(net, obs)
        check_flags(links.features[:, Column.ELIGIBLE])
        features, table = links.features, obs.new_zeros(obs.shape[:2])
        gain = (
            features[:, Column.VALUE]
            + links.future_gain
            - features[:, CROWDING] @ self.crowding_cost
        )
        # The critic expects a user to get its best link, or none if none gains anything.
        with torch.no_grad():
            logits = gain / _TEMPERATURE + ILLEGAL * (1 - features[:, Column.ELIGIBLE])
            logits = nn.functional.pad(net.put(table + ILLEGAL, links.slot, logits), (0, 1))
            chances = net.take(logits.softmax(1)[:, :-1], links.slot)
        values = links.future_if_unserved + net.sum_by(chances * gain, links.user, len(obs))
        values = values - obs[..., Column.DROP_COST].amax(1)
        mean = links.future_gain.detach() + links.correction
        return net.put(table, links.slot, mean), values[:, None]

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        mean, values = self.assess(obs)
        actions = mean if deterministic else mean + self.noise * torch.randn_like(mean)
        return actions, values, self._log_prob(obs, mean, actions)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        # The critic moves during an update. PPO's clipping would take that for a change of policy,
        # and train the correction to undo it. So here the bids keep the critic of the rollout.
        live = dict(self.layers["correction"].named_parameters("correction"))
        net = TorchBackend({**self.layers.state_dict(), **self._at_rollout, **live})
        links = bids.link_bids(net, obs)
        mean = net.put(
            obs.new_zeros(obs.shape[:2]), links.slot, links.future_gain + links.correction
        )
        values = self.predict_values(obs)
        entropy = obs[..., Column.ELIGIBLE].sum(1) * math.log(
            self.noise * math.sqrt(math.tau * math.e)
        )
        return values, self._log_prob(obs, mean, actions), entropy

    def predict_values(self, obs: Any) -> Tensor:
        return self.assess(obs)[1]

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return self.forward(observation, deterministic)[0]

    def _log_prob(self, obs: Tensor, mean: Tensor, actions: Tensor) -> Tensor:
        """Of the bids for eligible links, since the others have no effect."""
        density = -0.5 * ((actions - mean) / self.noise) ** 2
        density = density - math.log(self.noise * math.sqrt(math.tau))
        return (density * obs[..., Column.ELIGIBLE]).sum(1)
