"""The parts of a TTI that run in Python: position files, a trace's draws, and users' own code."""

import logging
from collections.abc import Callable

import numpy as np

from itntn_env.arrays import Integers, Table
from itntn_env.errors import ScenarioError
from itntn_env.problem import Problem
from itntn_env.scenario import models, own_models
from itntn_env.scenario.schema import Scenario
from itntn_env.simulation import link_budget as radio
from itntn_env.simulation.kernels.geometry import fill_sight_lines
from itntn_env.simulation.kernels.types import MAIN_STREAM, ORBIT, Network
from itntn_env.simulation.state import State, node_positions_m, user_positions_m
from itntn_env.simulation.trace_replay import draw_replay

logger = logging.getLogger(__name__)

# A model takes one episode of the state a stage further, between two calls of the kernel.
Model = Callable[[State, int], None]


class Placement:
    """Puts users where position files, a trace or an own mobility model say."""

    def __init__(self, scenario: Scenario, size: int) -> None:
        self._scenario = scenario
        self._mobility = [_own_mobility(scenario) for _ in range(size)]
        self._rngs: dict[int, np.random.Generator] = {}
        files = scenario.placement
        self.in_step = self._mobility[0] is not None
        self.in_reset = (
            self.in_step or files.trace is not None or files.user_positions_m is not None
        )

    def reset(self, state: State, episode: int) -> None:
        """Replace the kernel's uniform drop of users."""
        seed = state.episodes.streams[episode, MAIN_STREAM].tolist()
        rng = self._rngs[episode] = np.random.default_rng(seed)
        motion, files = state.users.motion[episode], self._scenario.placement
        if files.user_positions_m is not None:
            weights = files.user_weights
            chances = None if weights is None else weights / weights.sum()
            chosen_m = rng.choice(files.user_positions_m, len(motion), weights is not None, chances)
            motion["x_m"], motion["y_m"] = chosen_m.T
        mobile = _mobile_users(state, episode)
        if not len(mobile):
            return
        if files.trace is not None:
            episode_s = self._scenario.episode.steps * self._scenario.episode.tti_s
            start_s, tracks = draw_replay(files.trace, episode_s, len(mobile), rng)
            state.episodes.record["trace_start_s"][episode] = start_s
            state.users.waypoint[episode, mobile, 0] = files.trace.offsets[tracks]
            state.users.waypoint[episode, mobile, 1] = files.trace.offsets[tracks + 1] - 1
        elif (start := getattr(self._mobility[episode], "reset", None)) is not None:
            start_m = start(user_positions_m(motion[mobile]), rng)
            if start_m is not None:
                self._place(motion, mobile, start_m)

    def step(self, state: State, episode: int) -> None:
        """Move the mobile users by an own mobility model."""
        motion, mobile = state.users.motion[episode], _mobile_users(state, episode)
        mobility, tti_s = self._mobility[episode], self._scenario.episode.tti_s
        if mobility is not None and len(mobile):
            before_m = user_positions_m(motion[mobile])
            self._place(motion, mobile, mobility.step(before_m.copy(), tti_s, self._rngs[episode]))
            velocities_mps = (user_positions_m(motion[mobile]) - before_m) / tti_s
            motion["x_mps"][mobile], motion["y_mps"][mobile] = velocities_mps.T

    def _place(self, motion: Table, mobile: Integers, given_m: object) -> None:
        """Put users where a model says, pulling any that stray back onto the boundary."""
        source = f"mobility model '{self._scenario.mobility.model}'"
        new_m = own_models.checked_result(given_m, (len(mobile), 2), source)
        excess = np.maximum(np.hypot(*new_m.T) / self._scenario.area.boundary_radius_m, 1)
        motion["x_m"][mobile], motion["y_m"][mobile] = new_m.T / excess


class PathLosses:
    """Fills in the mean power of the tiers that have an own path-loss model."""

    def __init__(self, scenario: Scenario, network: Network) -> None:
        self._network, self.by_row = network, {}
        sections = [tier for _, tier in scenario.tiers]
        for row, index in enumerate(network.tiers["index"]):
            tier = sections[index]
            if isinstance(tier.path_loss, models.OwnPathLoss):
                self.by_row[row] = radio.OwnPathLoss(tier, tier.path_loss)

    def __call__(self, state: State, episode: int) -> None:
        motion, first = state.users.motion[episode], state.episodes.tti[episode] == 0
        for row, path_loss in self.by_row.items():
            tier = self._network.tiers[row]
            everyone = first or tier["geometry"] == ORBIT
            users = np.arange(len(motion)) if everyone else _mobile_users(state, episode)
            if not len(users):
                continue
            nodes = slice(tier["first_node"], tier["end_node"])
            nodes_m = node_positions_m(state.episodes.nodes[episode, nodes])
            # The model is shown an empty slot as a satellite overhead, and its answer is unused.
            nodes_m[np.isnan(nodes_m[:, 2])] = 0, 0, tier["height_m"]
            lines = np.empty((3, len(users), len(nodes_m)))
            users_m = user_positions_m(motion[users])
            fill_sight_lines(self._network.settings[0], tier, users_m, nodes_m, lines)
            power_mw = path_loss.power_mw(tier, lines)
            state.links.mean_power_mw[episode].T[users, nodes] = power_mw


class LinkValue:
    """Replaces the paper's link values by those of a user's function."""

    def __init__(self, model: models.OwnLinkValue) -> None:
        self.function = model.function()
        self.last_given: Problem | None = None
        self.notice_above = model.value_scale or np.inf

    def __call__(self, state: State, episode: int) -> None:
        problem = self.last_given = state.problem(episode, has_penalties=False)
        result, source = self.function(problem), self.function.source
        value = own_models.checked_result(result, problem.value.shape, source, problem.eligible)
        state.links.value[episode] = value.T
        if (largest := np.abs(value).max()) > self.notice_above:
            self.notice_above = np.inf  # once is enough
            logger.warning(
                "reward.link_value: %s returned %.3g, past the value_scale of %.3g that the "
                "observation divides by; set reward.link_value.value_scale near your largest value",
                *(source, largest, problem.own_value_scale),
            )


def _mobile_users(state: State, episode: int) -> Integers:
    return np.flatnonzero(state.constants.service_table["mobile"][state.users.service[episode]])


def _own_mobility(scenario: Scenario) -> own_models.Mobility | None:
    if not isinstance(scenario.mobility, models.OwnMobility):
        return None
    name = scenario.mobility.model
    mobility = own_models.MOBILITY.find(name)(**scenario.mobility.parameters)
    if not callable(getattr(mobility, "step", None)):
        raise ScenarioError(f"mobility model '{name}' needs step(positions_m, tti_s, rng)")
    return mobility
