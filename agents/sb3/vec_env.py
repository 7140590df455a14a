"""The native vector environment behind Stable-Baselines3's ``VecEnv`` interface."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import Wrapper
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from itntn_env import ITNTNVectorEnv
from itntn_env.errors import InputError
from itntn_env.metrics import METRICS
from itntn_env.scenario.loading import Config


class NativeVecEnv(VecEnv):
    """Gives what ``make_vec_env("ITNTN-v0")`` gives, from one compiled call a step.

    When an episode is truncated, the step returns the next episode's first observation. Its info
    holds ``terminal_observation`` and ``TimeLimit.truncated``, from which SB3 bootstraps.
    The arguments are those of `ITNTNVectorEnv`.
    """

    def __init__(
        self,
        num_envs: int = 1,
        config: Config = "paper",
        overrides: Mapping[str, Any] | None = None,
        render_mode: str | None = None,
        threads: int = 1,
    ) -> None:
        self.native = native = ITNTNVectorEnv(
            num_envs, config, overrides, render_mode, AutoresetMode.SAME_STEP, threads
        )
        super().__init__(num_envs, native.single_observation_space, native.single_action_space)

    def reset(self) -> np.ndarray:
        observations, _ = self.native.reset(seed=self._seeds)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, _, truncated, info = self.native.step(self._actions)
        infos: list[dict[str, Any]] = [{"TimeLimit.truncated": cut} for cut in truncated.tolist()]
        for metrics in (info, info.get("final_info", {})):
            for name in filter(metrics.__contains__, METRICS):
                values = metrics[name].tolist()
                for index in np.flatnonzero(metrics[f"_{name}"]).tolist():
                    infos[index][name] = values[index]
        for index in np.flatnonzero(truncated).tolist():
            infos[index]["terminal_observation"] = info["final_obs"][index]
        return observations, rewards.astype(np.float32), truncated, infos

    def close(self) -> None:
        self.native.close()

    def get_images(self) -> list[np.ndarray | None]:
        return list(self.native.render() or [None] * self.num_envs)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if attr_name == "problem":
            problems = self.native.problems
            return [problems[index] for index in self._get_indices(indices)]
        return [getattr(self.native, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise InputError(f"the copies share one simulator, so '{attr_name}' cannot be set on them")

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name != "action_masks":
            raise InputError(f"env_method offers only 'action_masks', not '{method_name}'")
        masks = self.native.action_masks()
        return [masks[index] for index in self._get_indices(indices)]

    def env_is_wrapped(
        self, wrapper_class: type[Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
