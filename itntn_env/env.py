"""``ITNTN-v0``: one episode of the simulator behind Gymnasium's interface."""

from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from itntn_env import metrics
from itntn_env.actions import checked_action
from itntn_env.arrays import Flags, Floats, Integers, Observations
from itntn_env.observation import observation_space
from itntn_env.problem import Problem
from itntn_env.rendering.display import RENDER_FPS, RENDER_MODES, Display
from itntn_env.scenario.loading import Config, load_scenario
from itntn_env.simulation.simulator import Simulator
from itntn_env.simulation.snapshot import Snapshot
from itntn_env.spec import JsonSpec


class ITNTNEnv(JsonSpec, gymnasium.Env[Observations, ArrayLike]):
    """User association in an integrated terrestrial and non-terrestrial network, a TTI a step.

    The model is that of Birabwa, Ramotsoela and Ventura (DOI 10.1109/ACCESS.2022.3210327).

    ## Action space
    ``MultiDiscrete([nodes + 1] * users)``: 0 leaves a user unserved, and k asks for node k. Users
    are taken in index order. One whose link is not eligible, or whose node has too few BBUs left,
    goes unserved.

    ## Observation space
    A flat float32 ``Box``. `itntn_env.observation_views` names its parts.

    ## Reward
    The sum of ``problem.value`` over the links that are served, plus ``problem.reward_offset``. By
    default that is the paper's weighted sum of rates and cell radii. A scenario can add penalties
    for handoffs and dropped calls, or name a link value or an objective of your own.

    ## Starting state
    Users are dropped uniformly over a disc, and nobody has been served yet. Nothing random
    depends on the actions, so every policy meets the same TTIs under the same seed.

    ## Episode end
    Truncated after ``episode.steps`` TTIs. It never terminates. Gymnasium's
    ``max_episode_steps`` can end an episode sooner, but not later.

    ## Info
    The TTI's metrics, under the names that `itntn_env.metrics.names` gives for the scenario. One
    with nobody to count is absent.

    ## Arguments
    - ``config``: a preset's name, a path, a mapping or a `Scenario`.
    - ``overrides``: dotted keys and their values, such as ``{"users.count": 40}``.
    - ``render_mode``: ``"rgb_array"``, ``"human"`` or None.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": RENDER_FPS}  # noqa: RUF012

    def __init__(
        self,
        config: Config = "paper",
        overrides: Mapping[str, Any] | None = None,
        render_mode: str | None = None,
    ) -> None:
        self.scenario = load_scenario(config, overrides)
        self.render_mode = render_mode
        self._display = Display(self.scenario, render_mode)
        self._simulator = simulator = Simulator(self.scenario)
        self._problem: Problem | None = None
        self._started = False
        self.action_space = spaces.MultiDiscrete(np.full(simulator.users, simulator.nodes + 1))
        self.observation_space = observation_space(simulator.users, simulator.constants)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        super().reset(seed=seed)
        simulator = self._simulator
        observations = simulator.new_observations()
        simulator.reset(simulator.everyone, [self.np_random], observations)
        self._problem, self._started = None, True
        if self.render_mode == "human":
            self.render()
        return observations[0], {}

    def step(self, action: ArrayLike) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        simulator = self._running("step()")
        choices = checked_action(action, (simulator.users,), simulator.nodes)
        observations = simulator.new_observations()
        self._problem = None
        simulator.step(simulator.everyone, choices[None], observations)
        episodes = simulator.state.episodes
        info = metrics.named(episodes.metrics[0], simulator.constants.metric_columns)
        truncated = episodes.tti.item() >= self.scenario.episode.steps
        if self.render_mode == "human":
            self.render()
        return observations[0], info["reward"], False, truncated, info

    @property
    def problem(self) -> Problem:
        """The TTI that the next action decides."""
        if self._problem is None:
            self._problem = self._running("problem").problem(0)
        return self._problem

    @property
    def user_positions_m(self) -> Floats:
        """(users, 2)"""
        return self.problem.user_positions_m

    @property
    def node_positions_m(self) -> Floats:
        """(nodes, 3) East, north and up in the present TTI; NaN for an empty slot."""
        return (self.problem if self._started else self._simulator.constants).node_positions_m

    @property
    def served_by(self) -> Integers:
        """(users,) The node that served each user in the last step, numbered like an action."""
        return self._running("served_by").state.users.served_by[0].copy()

    def action_masks(self) -> Flags:
        """Which choices are eligible: flat, with nodes + 1 entries for each user in turn."""
        return self._running("action_masks()").action_masks()[0]

    def snapshot(self) -> Snapshot:
        """The TTI that was scored last, as plain data to draw."""
        return self._running("snapshot()").snapshot(0)

    def render(self) -> Any:
        """A frame of height × width × 3 bytes in ``rgb_array`` mode, and otherwise None."""
        return self._display.show(self._running("render()").snapshot(0))

    def close(self) -> None:
        self._display.close()

    def _running(self, wanted: str) -> Simulator:
        if not self._started:
            raise ResetNeeded(f"call reset() before using {wanted}")
        return self._simulator
