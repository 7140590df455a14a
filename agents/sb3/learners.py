"""PPO, A2C, MaskablePPO and DQN behind the training loop's `Learner` interface."""

import io
from collections.abc import Iterable, Mapping
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.utils import ConstantSchedule, LinearSchedule, update_learning_rate
from stable_baselines3.common.vec_env import DummyVecEnv
from torch import Tensor, nn

from agents import agent as kinds
from agents.bidding import BiddingAgent
from agents.networks.backend import Weights
from agents.networks.user_features import FEATURES
from agents.sb3.backend import plain_weights
from agents.sb3.bidding_env import BiddingVecEnv
from agents.sb3.bidding_policy import BiddingPolicy
from agents.sb3.dqn import MaskedDQN, MaskedMlpQPolicy, SharedQPolicy
from agents.sb3.policies import MaskableSharedPolicy, SharedPolicy
from agents.sb3.training_env import TrainingEnv, measure_rewards
from agents.sb3.vec_env import NativeVecEnv, first_ttis
from agents.training import hyperparameters
from agents.training.episodes import Demonstrations
from itntn_env import Scenario, load_scenario, observe
from itntn_env.arrays import Observations
from itntn_env.errors import InputError
from itntn_env.observation import observation_size
from itntn_env.sequential_env import SequentialEnv
from itntn_env.turns import Turns, turn_size

MAX_BUFFER_BYTES = 4 * 2**30
# The hyperparameters that are ours. The rest go to SB3's constructor under their own names.
_OURS = {*hyperparameters.Hyperparameters.model_fields} | {
    *("policy", "width", "rounds", "noise", "n_envs", "independent_ttis")
}
_IMITATION_TEMPERATURE = 0.05  # turns Q-values, in units of one link's value, into logits


class _SB3Learner:
    model: Any
    env: TrainingEnv
    steps_per_update: int

    def __init__(self, scenario: Scenario, settings: hyperparameters.SB3, seed: int) -> None:
        torch.set_num_threads(settings.threads)
        self.whole_scenario = self.scenario = scenario
        if settings.independent_ttis:
            self.scenario = load_scenario(scenario, {"episode.steps": 1})
        self.sizes = scenario.users.count, scenario.node_count
        self.settings: Any = settings
        self.is_shared = settings.policy == "shared"
        self.model = self.build(
            settings.model_dump(exclude=_OURS) | {"seed": seed, "device": "cpu"}
        )
        self.model.set_logger(Logger(None, []))

    def build(self, arguments: dict[str, Any]) -> Any:
        raise NotImplementedError

    def imitation_loss(self, batch: Demonstrations) -> Tensor:
        raise NotImplementedError

    def copies(self, numbers_a_tti: int) -> NativeVecEnv:
        """`n_envs` copies of the scenario, unless a rollout would be too large."""
        settings = self.settings
        _check_buffer("n_envs × n_steps", settings.n_envs * settings.n_steps, numbers_a_tti)
        return NativeVecEnv(
            settings.n_envs, self.scenario, threads=settings.threads, staggered=True
        )

    @property
    def timesteps(self) -> int:
        return self.model.num_timesteps

    def begin(self, seed: int) -> None:
        self.model.set_random_seed(seed % 2**32)
        self.env.seed(seed)
        self.model.set_env(self.env, force_reset=True)

    def advance(self, progress: float) -> Mapping[str, float]:
        model = self.model
        model.lr_schedule = ConstantSchedule(self.settings.learning_rate * (1 - progress))
        model.learn(self.steps_per_update, log_interval=None, reset_num_timesteps=False)
        return {**model.logger.name_to_value, "rollout/reward_per_tti": self.env.reward_per_tti}

    def imitate(self, batch: Demonstrations, progress: float) -> float:
        update_learning_rate(
            self._imitator, self.settings.warm_start.learning_rate * (1 - progress)
        )
        self._imitator.zero_grad()
        loss = self.imitation_loss(batch)
        loss.backward()
        nn.utils.clip_grad_norm_(self.model.policy.parameters(), 1.0)
        self._imitator.step()
        return loss.item()

    @cached_property
    def _imitator(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.model.policy.parameters())

    def save(self) -> bytes:
        content = io.BytesIO()
        self.model.save(content)
        return content.getvalue()

    def restore(self, saved: bytes, timesteps: int) -> None:
        # Tensors only: nothing in the checkpoint is unpickled as an object.
        _, state, _ = load_from_zip_file(io.BytesIO(saved), load_data=False, device="cpu")
        self.model.set_parameters(state)
        self.model.num_timesteps = timesteps


class PPOLearner(_SB3Learner):
    algorithm: ClassVar[Any] = PPO
    shared_policy: ClassVar[Any] = SharedPolicy
    mlp_agent: ClassVar[type[kinds.Agent]] = kinds.MlpAgent

    def build(self, arguments: dict[str, Any]) -> Any:
        settings = self.settings
        self.steps_per_update = settings.n_envs * settings.n_steps
        extended = self.scenario.has_calls or self.scenario.has_orbits
        copies = self.copies(observation_size(*self.sizes, extended))
        scale = measure_rewards(self.whole_scenario)
        self.env = TrainingEnv(
            copies,
            ttis_are_final=settings.independent_ttis,
            # Returns stay the size of one reward.
            gain=max(1 - settings.gamma, 1 / self.scenario.episode.steps) / scale.unit,
            # The shared critic starts from the links' values, so only the rest is taken away.
            centre=scale.typical - scale.from_links * self.is_shared,
        )
        if self.is_shared:
            shape = {"width": settings.width, "rounds": settings.rounds}
            return self.algorithm(self.shared_policy, self.env, policy_kwargs=shape, **arguments)
        shape = {"net_arch": [settings.width] * 2}
        return self.algorithm("MlpPolicy", self.env, policy_kwargs=shape, **arguments)

    def imitation_loss(self, batch: Demonstrations) -> Tensor:
        policy, first = self.model.policy, batch[0].problem
        observations = torch.from_numpy(np.stack([observe(problem) for problem, _ in batch]))
        actions = torch.from_numpy(np.stack([served_by for _, served_by in batch]))
        if self.is_shared:
            choices, _ = policy.assess(observations, first.users, first.nodes)
        else:
            choices = policy.get_distribution(observations)
        return -choices.log_prob(actions).mean() / first.users

    def agent(self) -> kinds.Agent:
        policy = self.model.policy
        if self.is_shared:
            return kinds.SharedAgent(plain_weights(policy.actor), *self.sizes)
        layers = [*policy.mlp_extractor.policy_net, policy.action_net]
        return self.mlp_agent(_mlp_weights(layers), *self.sizes)


class MaskablePPOLearner(PPOLearner):
    algorithm = MaskablePPO
    shared_policy = MaskableSharedPolicy
    mlp_agent = kinds.MaskedMlpAgent


class A2CLearner(PPOLearner):
    algorithm = A2C


class BiddingLearner(_SB3Learner):
    """PPO on `BiddingVecEnv`. SB3 counts a step for each user, and `timesteps` counts TTIs."""

    def build(self, arguments: dict[str, Any]) -> Any:
        settings, (users, nodes) = self.settings, self.sizes
        self.steps_per_update = settings.n_envs * settings.n_steps * users
        self.env = TrainingEnv(BiddingVecEnv(self.copies(users * nodes * FEATURES)))
        arguments["batch_size"] *= users
        shape = settings.model_dump(include={"width", "rounds", "noise"})
        return PPO(BiddingPolicy, self.env, policy_kwargs=shape, **arguments)

    @property
    def timesteps(self) -> int:
        return self.model.num_timesteps // self.sizes[0]

    def restore(self, saved: bytes, timesteps: int) -> None:
        super().restore(saved, timesteps * self.sizes[0])

    def agent(self) -> kinds.Agent:
        return BiddingAgent(plain_weights(self.model.policy.layers), *self.sizes)


class DQNLearner(_SB3Learner):
    def build(self, arguments: dict[str, Any]) -> Any:
        settings = self.settings
        extended = self.scenario.has_calls or self.scenario.has_orbits
        _check_buffer("buffer_size", 2 * settings.buffer_size, turn_size(self.sizes[1], extended))
        self.steps_per_update = settings.n_envs * settings.train_freq
        rng = np.random.default_rng(arguments["seed"])
        starts = first_ttis(settings.n_envs, self.scenario.episode.steps, rng).tolist()
        self.env = TrainingEnv(
            DummyVecEnv([partial(_LateStart, self.scenario, tti) for tti in starts]),
            # With no discount, a return that ran on into later TTIs would have no end.
            ttis_are_final=settings.independent_ttis
            or (settings.gamma == 1 and not self.scenario.has_lasting_decisions),
            gain=1 / measure_rewards(self.whole_scenario).unit,
        )
        policy = SharedQPolicy if self.is_shared else MaskedMlpQPolicy
        shape = {"net_arch": [settings.width] * 2}
        return MaskedDQN(policy, self.env, policy_kwargs=shape, **arguments)

    def begin(self, seed: int) -> None:
        # Episodes run on across stages, since a target spans several steps of the replay buffer.
        # The buffer is too large for a checkpoint, so a resumed run fills it again.
        if self.model.replay_buffer.size() == 0:
            super().begin(seed)
            self.model.learning_starts = self.timesteps + self.settings.learning_starts

    def advance(self, progress: float) -> Mapping[str, float]:
        model = self.model
        model.exploration_rate = LinearSchedule(
            model.exploration_initial_eps, model.exploration_final_eps, model.exploration_fraction
        )(1 - progress)
        model.exploration_schedule = ConstantSchedule(model.exploration_rate)
        return super().advance(progress)

    def imitation_loss(self, batch: Demonstrations) -> Tensor:
        observations = []
        for problem, served_by in batch:
            turns = Turns(problem)
            for choice in served_by.tolist():
                observations.append(turns.observation())
                turns.take(choice)
        logits = self.model.q_net(torch.from_numpy(np.stack(observations))) / _IMITATION_TEMPERATURE
        actions = torch.from_numpy(np.concatenate([served_by for _, served_by in batch]))
        return nn.functional.cross_entropy(logits, actions)

    def imitate(self, batch: Demonstrations, progress: float) -> float:
        loss = super().imitate(batch, progress)
        self.model.q_net_target.load_state_dict(self.model.q_net.state_dict())
        return loss

    def agent(self) -> kinds.Agent:
        q_net = self.model.q_net
        if self.is_shared:
            return kinds.SequentialAgent(plain_weights(q_net.layers), *self.sizes)
        return kinds.SequentialMlpAgent(_mlp_weights(q_net.q_net), *self.sizes)


class _LateStart(SequentialEnv):
    """Its first episode starts at a given TTI, as in a staggered `NativeVecEnv`."""

    def __init__(self, scenario: Scenario, first_tti: int) -> None:
        super().__init__(scenario)
        self._ttis_to_skip = first_tti

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        super().reset(seed=seed)
        for _ in range(self._ttis_to_skip):
            self._whole.step(np.zeros(self.scenario.users.count, np.int64))
        self._ttis_to_skip, self._turns = 0, Turns(self._whole.problem)
        return self._turns.observation(), {}


def _mlp_weights(modules: Iterable[nn.Module]) -> Weights:
    return plain_weights(nn.ModuleList(each for each in modules if isinstance(each, nn.Linear)))


def _check_buffer(key: str, observations: int, size: int) -> None:
    if (needed := 4 * observations * size) > MAX_BUFFER_BYTES:
        raise InputError(
            f"{key}: the observations would take {needed / 2**30:,.1f} GiB, over the limit, "
            f"{MAX_BUFFER_BYTES // 2**30} GiB; lower it with --param"
        )
