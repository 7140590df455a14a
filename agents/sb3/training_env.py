"""The reward and episode ends as the algorithms are shown them."""

from collections import deque
from statistics import fmean

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

import baselines
from agents.training.episodes import play, shortened, training_seed
from itntn_env import Scenario
from itntn_env.observation import value_scale
from itntn_env.simulation.network import build_network

_RECENT_TTIS = 512


class TrainingEnv(VecEnvWrapper):
    """Shows ``gain × (reward − centre)`` in the observation's units of value.

    Both are constants, so a checkpoint has no running statistics to lose.

    Args:
        ends_are_final: Nothing is to be earned after an episode, so SB3 must not bootstrap.
    """

    def __init__(
        self,
        venv: VecEnv,
        scenario: Scenario,
        *,
        ends_are_final: bool,
        gain: float = 1.0,
        centre: float = 0.0,
    ) -> None:
        super().__init__(venv)
        self._ends_are_final, self._centre = ends_are_final, centre
        self._gain = gain / value_scale(build_network(scenario)[1])
        self._recent: deque[float] = deque(maxlen=_RECENT_TTIS)

    @property
    def reward_per_tti(self) -> float:
        """The true mean over recent TTIs, exploration included; NaN before the first."""
        return fmean(self._recent or [np.nan])

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, ended, infos = self.venv.step_wait()
        self._recent.extend(info["reward"] for info in infos if "reward" in info)
        if self._ends_are_final:
            for index in np.flatnonzero(ended):
                infos[index]["TimeLimit.truncated"] = False
        return observations, self._gain * (rewards - self._centre), ended, infos


def greedy_reward(scenario: Scenario) -> float:
    """A typical reward per TTI, to centre others on."""
    first = training_seed(0)
    ttis = play(baselines.make("greedy"), shortened(scenario, 4), range(first, first + 16))
    return fmean(reward for *_, reward in ttis)
