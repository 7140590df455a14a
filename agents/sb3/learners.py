"""PPO, A2C, MaskablePPO and DQN behind the training loop's `Learner` interface."""

import io
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.utils import ConstantSchedule, LinearSchedule, update_learning_rate
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv
from torch import Tensor, nn

from agents import agent as kinds
from agents.networks.backend import Weights
from agents.sb3.backend import plain_weights
from agents.sb3.dqn import MaskedDQN, MaskedMlpQPolicy, SharedQPolicy
from agents.sb3.policies import MaskableSharedPolicy, SharedPolicy
from agents.sb3.training_env import TrainingEnv, greedy_reward
from agents.sb3.vec_env import NativeVecEnv
from agents.training import hyperparameters
from agents.training.episodes import Lesson, shortened
from itntn_env import Scenario, observe
from itntn_env.errors import InputError
from itntn_env.observation import observation_size
from itntn_env.sequential_env import SequentialEnv
from itntn_env.turns import Turns, turn_size

MAX_BUFFER_BYTES = 4 * 2**30
# The hyperparameters that are ours. The rest go to SB3's constructor under their own names.
_OURS = {*hyperparameters.Hyperparameters.model_fields} | {
    *("policy", "width", "rounds", "n_envs", "independent_ttis")
}
_IMITATION_TEMPERATURE = 0.05  # turns Q-values, in units of one link's value, into logits


class _SB3Learner:
    model: Any
    env: TrainingEnv
    steps_per_update: int

    def __init__(self, scenario: Scenario, settings: hyperparameters.SB3, seed: int) -> None:
        torch.set_num_threads(settings.threads)
        self.scenario = shortened(scenario, 1) if settings.independent_ttis else scenario
        self.sizes = scenario.users.count, scenario.node_count
        self.settings: Any = settings
        self.is_shared = settings.policy == "shared"
        self.model = self.build(
            settings.model_dump(exclude=_OURS) | {"seed": seed, "device": "cpu"}
        )
        self.model.set_logger(Logger(None, []))

    def build(self, arguments: dict[str, Any]) -> Any:
        raise NotImplementedError

    def imitation_loss(self, lesson: Lesson) -> Tensor:
        raise NotImplementedError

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

    def imitate(self, lesson: Lesson, progress: float) -> float:
        update_learning_rate(
            self._imitator, self.settings.warm_start.learning_rate * (1 - progress)
        )
        self._imitator.zero_grad()
        loss = self.imitation_loss(lesson)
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
        _check_buffer("n_envs × n_steps", self.steps_per_update, observation_size(*self.sizes))
        self.env = TrainingEnv(
            NativeVecEnv(settings.n_envs, self.scenario, threads=settings.threads),
            self.scenario,
            ends_are_final=settings.independent_ttis,
            # Returns stay the size of one reward. The shared critic needs no help to centre them.
            gain=max(1 - settings.gamma, 1 / self.scenario.episode.steps),
            centre=0.0 if self.is_shared else greedy_reward(self.scenario),
        )
        if self.is_shared:
            shape = {"width": settings.width, "rounds": settings.rounds}
            return self.algorithm(self.shared_policy, self.env, policy_kwargs=shape, **arguments)
        shape = {"net_arch": [settings.width] * 2}
        return self.algorithm("MlpPolicy", self.env, policy_kwargs=shape, **arguments)

    def imitation_loss(self, lesson: Lesson) -> Tensor:
        policy, first = self.model.policy, lesson[0].problem
        observations = torch.from_numpy(np.stack([observe(problem) for problem, _ in lesson]))
        actions = torch.from_numpy(np.stack([served_by for _, served_by in lesson]))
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


class DQNLearner(_SB3Learner):
    def build(self, arguments: dict[str, Any]) -> Any:
        settings = self.settings
        _check_buffer("buffer_size", 2 * settings.buffer_size, turn_size(self.sizes[1]))
        self.steps_per_update = settings.n_envs * settings.train_freq
        copies: VecEnv = DummyVecEnv([lambda: SequentialEnv(self.scenario)] * settings.n_envs)
        self.env = TrainingEnv(copies, self.scenario, ends_are_final=settings.independent_ttis)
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

    def imitation_loss(self, lesson: Lesson) -> Tensor:
        observations = []
        for problem, served_by in lesson:
            turns = Turns(problem)
            for choice in served_by.tolist():
                observations.append(turns.observation())
                turns.take(choice)
        logits = self.model.q_net(torch.from_numpy(np.stack(observations))) / _IMITATION_TEMPERATURE
        actions = torch.from_numpy(np.concatenate([served_by for _, served_by in lesson]))
        return nn.functional.cross_entropy(logits, actions)

    def imitate(self, lesson: Lesson, progress: float) -> float:
        loss = super().imitate(lesson, progress)
        self.model.q_net_target.load_state_dict(self.model.q_net.state_dict())
        return loss

    def agent(self) -> kinds.Agent:
        q_net = self.model.q_net
        if self.is_shared:
            return kinds.SequentialAgent(plain_weights(q_net.layers), *self.sizes)
        return kinds.SequentialMlpAgent(_mlp_weights(q_net.q_net), *self.sizes)


def _mlp_weights(modules: Iterable[nn.Module]) -> Weights:
    return plain_weights(nn.ModuleList(each for each in modules if isinstance(each, nn.Linear)))


def _check_buffer(key: str, observations: int, size: int) -> None:
    if (needed := 4 * observations * size) > MAX_BUFFER_BYTES:
        raise InputError(
            f"{key}: the observations would take {needed / 2**30:,.1f} GiB, over the limit, "
            f"{MAX_BUFFER_BYTES // 2**30} GiB; lower it with --param"
        )
