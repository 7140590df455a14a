"""The parts of a TTI that run in Python: position files, traces, and users' own models."""

import numpy as np

from itntn_env.arrays import Floats, Integers, Table
from itntn_env.errors import ScenarioError
from itntn_env.scenario import models, own_models
from itntn_env.scenario.schema import TIERS, Scenario
from itntn_env.simulation import link_budget as radio
from itntn_env.simulation.kernels.types import Episodes, Network
from itntn_env.simulation.trace_replay import TraceReplay


def positions_m(motion: Table) -> Floats:
    """The x and y of MOTION records, as a new array with one more axis."""
    return np.stack([motion["x_m"], motion["y_m"]], axis=-1)


class PythonModels:
    """Runs between the kernel's stages, on one episode at a time."""

    def __init__(self, scenario: Scenario, network: Network, episodes: int) -> None:
        self._scenario, self._network = scenario, network
        self._mobility = [_own_mobility(scenario) for _ in range(episodes)]
        self._rngs: dict[int, np.random.Generator] = {}
        self._path_losses = {}
        for row, index in enumerate(network.tiers["index"]):
            tier = getattr(scenario.tiers, TIERS[index])
            if isinstance(tier.path_loss, models.OwnPathLoss):
                self._path_losses[row] = radio.OwnPathLoss(tier, tier.path_loss)
        self.in_step = self._mobility[0] is not None or bool(self._path_losses)
        self.in_reset = self.in_step or scenario.placement.user_positions_m is not None

    def reset(self, state: Episodes, episode: int) -> None:
        """Correct the kernel's uniform drop of users."""
        rng = self._rngs[episode] = np.random.default_rng(state.stream[episode].tolist())
        motion, pool_m = state.motion[episode], self._scenario.placement.user_positions_m
        if pool_m is not None:
            motion["x_m"], motion["y_m"] = rng.choice(pool_m, len(motion), replace=False).T
        movers = self._movers(state, episode)
        start = getattr(self._mobility[episode], "reset", None)
        if start is not None and len(movers):
            start_m = start(positions_m(motion[movers]), rng)
            if start_m is not None:
                self._place(motion, movers, start_m)
        self._update_powers(state, episode, np.arange(len(motion)))

    def step(self, state: Episodes, episode: int) -> None:
        """Move the mobile users, if the kernel has not, and follow them with the path loss."""
        motion, movers = state.motion[episode], self._movers(state, episode)
        if not len(movers):
            return
        mobility, tti_s = self._mobility[episode], self._scenario.episode.tti_s
        if mobility is not None:
            before_m = positions_m(motion[movers])
            self._place(motion, movers, mobility.step(before_m.copy(), tti_s, self._rngs[episode]))
            velocities_mps = (positions_m(motion[movers]) - before_m) / tti_s
            motion["x_mps"][movers], motion["y_mps"][movers] = velocities_mps.T
        self._update_powers(state, episode, movers)

    def _movers(self, state: Episodes, episode: int) -> Integers:
        return np.flatnonzero(self._network.services["mobile"][state.service[episode]])

    def _place(self, motion: Table, movers: Integers, given_m: object) -> None:
        """Put users where a model says, pulling any that stray back onto the boundary."""
        source = f"mobility model '{self._scenario.mobility.model}'"
        new_m = own_models.checked_result(given_m, (len(movers), 2), source)
        excess = np.maximum(np.hypot(*new_m.T) / self._scenario.area.boundary_radius_m, 1)
        motion["x_m"][movers], motion["y_m"][movers] = new_m.T / excess

    def _update_powers(self, state: Episodes, episode: int, users: Integers) -> None:
        for row, path_loss in self._path_losses.items():
            tier = self._network.tiers[row]
            nodes = slice(tier["first_node"], tier["end_node"])
            users_m = positions_m(state.motion[episode, users])
            offsets_m = users_m[:, None] - self._network.node_positions_m[nodes, :2]
            power_mw = path_loss.power_mw(tier, np.linalg.norm(offsets_m, axis=-1))
            state.mean_power_mw[episode].T[users, nodes] = power_mw


def _own_mobility(scenario: Scenario) -> own_models.Mobility | None:
    if scenario.placement.trace is not None:
        return TraceReplay(scenario.placement.trace, scenario.episode.steps)
    if isinstance(scenario.mobility, models.OwnMobility):
        name = scenario.mobility.model
        mobility = own_models.MOBILITY.find(name)(**scenario.mobility.parameters)
        if not callable(getattr(mobility, "step", None)):
            raise ScenarioError(f"mobility model '{name}' needs step(positions_m, tti_s, rng)")
        return mobility
    return None
