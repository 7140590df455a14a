"""``ITNTN-Control-v0`` as the algorithms are shown it, with as little of the luck as can be."""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.vec_env import VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

from agents.networks.nodes import controls_of
from agents.sb3.vec_env import ControlVecEnv, first_ttis
from agents.training.episodes import training_seed
from itntn_env import Problem, Scenario
from itntn_env.simulation.kernels.types import POWER

_MEASURED_TTIS = 16


class ControlTrainingEnv(VecEnvWrapper):
    """Shows rewards of about the size `gain`, and cuts each copy's first episode short.

    The copies then spread over the TTIs of an episode.

    Args:
        against_hold: Show only the lead over hovering at full power in the same episode. No draw
            depends on a decision, so that takes away the luck of the calls, and favours no policy.
        opening_ttis: Every second copy plays only so many TTIs of each episode. Drones choose their
            places there, and would otherwise have few lessons in that.
        bootstraps: Whether SB3 is told that an episode was only cut off.
    """

    venv: ControlVecEnv

    def __init__(
        self,
        scenario: Scenario,
        copies: int,
        threads: int,
        gain: float,
        *,
        against_hold: bool,
        opening_ttis: int | None,
        bootstraps: bool,
    ) -> None:
        views = [
            ControlVecEnv(copies, scenario, threads=threads, info_keys=[])
            for _ in range(1 + against_hold)
        ]
        super().__init__(views[0])
        self._natives, self._bootstraps = [view.native for view in views], bootstraps
        self._lengths = np.full(copies, scenario.episode.steps)
        self._lengths[1::2] = min(opening_ttis or np.inf, scenario.episode.steps)
        self.reward_per_tti = np.nan  # the true mean in the last step, exploration included
        self._gain, self._centre = 1.0, 0.0
        self.seed(training_seed(0))
        self.reset()
        self.problem: Problem = self.venv.native.problems[0]
        hold = np.nonzero(controls_of(self.problem))[1] == POWER
        self._hold = np.tile(hold.astype(np.float32), (copies, 1))
        # Constants, so that a checkpoint has no running statistics to lose.
        actions = self._rng.uniform(-1, 1, (_MEASURED_TTIS, *self._hold.shape))
        rewards = np.array([self.step(each)[1] for each in actions])
        self._gain, self._centre = gain / (rewards.std() or 1.0), rewards.mean()

    def seed(self, seed: int | None = None) -> Any:
        self._seed, self._rng = seed, np.random.default_rng(seed)
        return self.venv.seed(seed)

    def reset(self) -> VecEnvObs:
        for twin in self._natives[1:]:
            twin.reset(seed=self._seed)
        self._seed = None
        self._left = first_ttis(self.num_envs, self._lengths[0], self._rng) % self._lengths + 1
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, ended, infos = self.venv.step_wait()
        self.reward_per_tti = float(rewards.mean())
        for twin in self._natives[1:]:
            rewards -= twin.step(self._hold)[1]
        self._left -= 1
        if (due := (self._left == 0) & ~ended).any():
            for index in np.flatnonzero(due):
                infos[index]["terminal_observation"] = observations[index]  # type: ignore[index]
            observations, *_ = [
                each.reset(options={"reset_mask": due})[0] for each in self._natives
            ]
            ended = ended | due
        self._left[ended] = self._lengths[ended]
        for index in np.flatnonzero(ended):
            infos[index]["TimeLimit.truncated"] = self._bootstraps
        return observations, self._gain * (rewards - self._centre), ended, infos


class NextRewardBuffer(RolloutBuffer):
    """Credits an action with the rewards from the next TTI on, which is when it takes effect.

    Its own TTI's reward would be only noise. The last action of an episode or of a rollout has no
    reward to go by, so its return is the critic's value.
    """

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: np.ndarray) -> None:
        self.advantages[-1] = 0
        for step in reversed(range(self.buffer_size - 1)):
            later = self.values[step + 1] + self.gae_lambda * self.advantages[step + 1]
            lead = self.rewards[step + 1] + self.gamma * later - self.values[step]
            self.advantages[step] = lead * (1 - self.episode_starts[step + 1])
        self.returns = self.advantages + self.values
