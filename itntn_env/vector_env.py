"""``ITNTN-v0`` as a native vector environment: many episodes in one compiled call."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from itntn_env.actions import checked_action
from itntn_env.arrays import Flags, Floats, Integers, Observations
from itntn_env.errors import InputError, suggest
from itntn_env.metrics import REWARD
from itntn_env.observation import observation_space
from itntn_env.problem import Problem
from itntn_env.rendering.display import RENDER_FPS, Display
from itntn_env.scenario.loading import Config, load_scenario
from itntn_env.simulation.simulator import Simulator
from itntn_env.spec import JsonSpec


class ITNTNVectorEnv(JsonSpec, VectorEnv[Observations, ArrayLike, Any]):
    """Copies of `ITNTNEnv`. Seeded with s, copy i repeats the single environment seeded s + i.

    ## Arguments
    - ``num_envs``, and the single environment's ``config`` and ``overrides``.
    - ``render_mode``: ``"rgb_array"`` or None.
    - ``autoreset_mode``: a Gymnasium ``AutoresetMode``, by default next-step.
    - ``threads``: how many cores share a step. The results do not depend on it.
    - ``max_episode_steps``: truncates sooner than ``episode.steps``, as in ``gym.make``.
    """

    metadata = {  # noqa: RUF012
        "render_modes": ["rgb_array"],
        "render_fps": RENDER_FPS,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }

    def __init__(
        self,
        num_envs: int = 1,
        config: Config = "paper",
        overrides: Mapping[str, Any] | None = None,
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int = 1,
        max_episode_steps: int | None = None,
    ) -> None:
        self.num_envs = _count("num_envs", num_envs)
        self.autoreset_mode = _autoreset_mode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self.scenario = load_scenario(config, overrides)
        self._steps = self.scenario.episode.steps
        if max_episode_steps is not None:
            self._steps = min(self._steps, _count("max_episode_steps", max_episode_steps))
        if render_mode == "human":
            raise InputError("render_mode: a vector environment offers only 'rgb_array'")
        self.render_mode = render_mode
        self._display = Display(self.scenario, render_mode)
        threads = min(_count("threads", threads), self.num_envs)
        self._simulator = simulator = Simulator(self.scenario, self.num_envs, threads)
        self._metric_names = list(simulator.constants.metric_columns)
        self._metric_columns = np.array(list(simulator.constants.metric_columns.values()))
        self._rngs: dict[int, np.random.Generator] = {}
        self._ended = np.zeros(self.num_envs, bool)
        users, choices = simulator.users, simulator.nodes + 1
        self.single_action_space = spaces.MultiDiscrete(np.full(users, choices))
        self.single_observation_space = observation_space(users, simulator.constants)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observations, dict[str, Any]]:
        """Start every copy afresh, or those marked in ``options["reset_mask"]``."""
        simulator, seeds = self._simulator, self._seeds(seed)
        chosen = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, bool)))
        if chosen.shape != (self.num_envs,) or chosen.dtype != bool:
            raise InputError(f"reset_mask must hold {self.num_envs} booleans")
        observations = simulator.new_observations()
        if not chosen.all():
            self._running("reset_mask").observe(np.flatnonzero(~chosen), observations)
        for index in np.flatnonzero(chosen).tolist():
            if seeds[index] is not None or index not in self._rngs:
                self._rngs[index], _ = seeding.np_random(seeds[index])
        if isinstance(seed, Integral):
            super().reset(seed=seeds[0])
        self._restart(np.flatnonzero(chosen), observations)
        return observations, {}

    def step(self, actions: ArrayLike) -> tuple[Observations, Floats, Flags, Flags, dict[str, Any]]:
        simulator = self._running("step()")
        choices = checked_action(actions, (self.num_envs, simulator.users), simulator.nodes)
        observations, playing = simulator.new_observations(), ~self._ended
        if self._ended.any():
            if self.autoreset_mode is AutoresetMode.DISABLED:
                raise ResetNeeded("autoreset is disabled: reset the copies that were truncated")
            self._restart(np.flatnonzero(self._ended), observations)
        simulator.step(np.flatnonzero(playing), choices, observations)

        rewards = np.where(playing, simulator.state.episodes.metrics[:, REWARD], 0.0)
        truncated = simulator.state.episodes.tti >= self._steps
        self._ended = truncated.copy()
        if self.autoreset_mode is AutoresetMode.SAME_STEP and truncated.any():
            info = self._info(~truncated) | self._final_info(truncated, observations)
            self._restart(np.flatnonzero(truncated), observations)
        else:
            info = self._info(playing)
        return observations, rewards, np.zeros(self.num_envs, bool), truncated, info

    def action_masks(self) -> Flags:
        """One row of `ITNTNEnv.action_masks` for each copy."""
        return self._running("action_masks()").action_masks()

    @property
    def problems(self) -> list[Problem]:
        """The TTI that each copy's next action decides."""
        simulator = self._running("problems")
        return [simulator.problem(index) for index in range(self.num_envs)]

    def render(self) -> Any:
        """One frame for each copy."""
        simulator = self._running("render()")
        frames = tuple(self._display.show(simulator.snapshot(i)) for i in range(self.num_envs))
        return frames if self.render_mode else None

    def close_extras(self, **kwargs: Any) -> None:
        self._simulator.close()
        self._display.close()

    def _restart(self, episodes: Integers, observations: Observations) -> None:
        if len(episodes):
            rngs = [self._rngs[index] for index in episodes.tolist()]
            self._simulator.reset(episodes, rngs, observations)
            self._ended[episodes] = False

    def _seeds(self, seed: Any) -> list[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if isinstance(seed, Integral):
            return [int(seed) + index for index in range(self.num_envs)]
        if np.shape(seed) != (self.num_envs,):
            raise InputError(f"seed must be a whole number, or a list of {self.num_envs}")
        return [None if each is None else int(each) for each in seed]

    def _running(self, wanted: str) -> Simulator:
        if not self._rngs:
            raise ResetNeeded(f"call reset() before using {wanted}")
        return self._simulator

    def _info(self, reporting: Flags) -> dict[str, Any]:
        """Metrics in Gymnasium's vector form: an array for each name, and a mask in ``_name``."""
        rows = self._simulator.state.episodes.metrics.T[self._metric_columns]
        present = (rows == rows) & reporting  # NaN marks a metric with nobody to count
        values, info = np.where(present, rows, 0.0), {}
        for row in np.flatnonzero(present.any(axis=1)).tolist():
            name = self._metric_names[row]
            info[name], info["_" + name] = values[row], present[row]
        return info

    def _final_info(self, ended: Flags, observations: Observations) -> dict[str, Any]:
        final_observations = np.full(len(ended), None, object)
        for index, observation in zip(np.flatnonzero(ended), observations[ended], strict=True):
            final_observations[index] = observation
        return {
            "final_obs": final_observations,
            "_final_obs": ended.copy(),
            "final_info": self._info(ended),
            "_final_info": ended.copy(),
        }


def _count(name: str, value: object) -> int:
    if not isinstance(value, Integral) or int(value) < 1:
        raise InputError(f"{name} must be a whole number of at least 1, not {value!r}")
    return int(value)


def _autoreset_mode(mode: AutoresetMode | str) -> AutoresetMode:
    try:
        return AutoresetMode(mode)
    except ValueError:
        hint = suggest(mode, [each.value for each in AutoresetMode])
        raise InputError(f"autoreset_mode: unknown mode {mode!r}; {hint}") from None
