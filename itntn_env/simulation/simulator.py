"""A batch of episodes. Every environment in this package is a view of one."""

import math
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from itntn_env import limits, metrics
from itntn_env.arrays import Flags, Integers, Observations
from itntn_env.errors import ScenarioError
from itntn_env.observation import observation_scales, observation_size
from itntn_env.problem import Problem
from itntn_env.scenario.schema import Scenario
from itntn_env.simulation.kernels import tti, types
from itntn_env.simulation.kernels.compiling import entry_point
from itntn_env.simulation.kernels.random import new_stream
from itntn_env.simulation.kernels.reward import HANDOFF_PROBABILITY
from itntn_env.simulation.kernels.types import Episodes, Scratch
from itntn_env.simulation.network import build_network
from itntn_env.simulation.python_models import PythonModels, positions_m
from itntn_env.simulation.snapshot import Snapshot

_NO_ACTIONS = np.zeros((0, 0), np.int64)


class Simulator:
    """Holds the state of some episodes of one scenario, and takes any of them through a TTI."""

    def __init__(self, scenario: Scenario, size: int = 1, threads: int = 1) -> None:
        self.users, self.nodes = scenario.users.count, scenario.node_count
        if size * self.users * self.nodes > limits.MAX_LINKS:
            raise ScenarioError(
                f"num_envs: {size:,} environments × {self.users:,} users × {self.nodes:,} nodes "
                f"are over the limit, {limits.MAX_LINKS:,} links"
            )
        self.network, self.constants = build_network(scenario)
        self.state = _empty_state(size, self.users, self.nodes)
        self.everyone = np.arange(size)
        self._scales = observation_scales(self.constants)
        self._observations_shape = (size, observation_size(self.users, self.nodes))
        self._python_models = PythonModels(scenario, self.network, size)
        self._scratches = [_empty_scratch(self.users) for _ in range(threads)]
        self._kernel: Callable[..., None] | None = None
        self._pool: ThreadPoolExecutor | None = None

    def new_observations(self) -> Observations:
        """Room for every episode's observation. Callers may keep it, so it is never reused."""
        return np.empty(self._observations_shape, np.float32)

    def reset(
        self, episodes: Integers, rngs: Iterable[np.random.Generator], observations: Observations
    ) -> None:
        """Start the listed episodes afresh, each from its own generator."""
        self.state.stream[episodes] = [new_stream(rng) for rng in rngs]
        self._run(tti.DROP, episodes, _NO_ACTIONS, observations)
        if self._python_models.in_reset:
            for episode in episodes:
                self._python_models.reset(self.state, episode)
        self._run(tti.DRAW | tti.OBSERVE, episodes, _NO_ACTIONS, observations)

    def step(self, episodes: Integers, actions: Integers, observations: Observations) -> None:
        """Score checked actions into ``state.metrics``, and go on to the next TTI."""
        if not self._python_models.in_step:
            self._run(tti.SERVE | tti.DRAW | tti.OBSERVE, episodes, actions, observations)
            return
        self._run(tti.SERVE, episodes, actions, observations)
        for episode in episodes:
            self._python_models.step(self.state, episode)
        self._run(tti.DRAW | tti.OBSERVE, episodes, actions, observations)

    def observe(self, episodes: Integers, observations: Observations) -> None:
        """Write the listed episodes' observations again, changing nothing."""
        self._run(tti.OBSERVE, episodes, _NO_ACTIONS, observations)

    def _run(self, stages: int, episodes: Integers, actions: Integers, out: Observations) -> None:
        shared, scratch = (stages, self.network, self._scales, self.state), self._scratches
        run = self._kernel = self._kernel or entry_point(
            tti.run, *shared, scratch[0], episodes, actions, out
        )
        if len(scratch) == 1:
            run(*shared, scratch[0], episodes, actions, out)
            return
        self._pool = self._pool or ThreadPoolExecutor(len(scratch) - 1)
        mine, *others = zip(scratch, np.array_split(episodes, len(scratch)), strict=True)
        running = [self._pool.submit(run, *shared, *share, actions, out) for share in others]
        run(*shared, *mine, actions, out)
        for future in running:
            future.result()

    def action_masks(self) -> Flags:
        """(episodes, users × (nodes + 1)). "Unserved" is always allowed."""
        masks = np.ones((len(self.everyone), self.users, self.nodes + 1), bool)
        masks[..., 1:] = self.state.eligible.swapaxes(1, 2)
        return masks.reshape(len(masks), -1)

    def problem(self, episode: int) -> Problem:
        state, motion = self.state, self.state.motion[episode]
        rate_bps = state.rate_per_bbu_bps[episode].T
        sinr = np.expm1(rate_bps * (math.log(2) / self.constants.bbu_hz))  # (10), backwards
        return Problem(
            **vars(self.constants),
            tti=int(state.tti[episode]),
            service=state.service[episode].astype(np.int64),
            last_node=state.last_node[episode].astype(np.int64),
            user_positions_m=positions_m(motion),
            user_velocities_mps=np.column_stack([motion["x_mps"], motion["y_mps"]]),
            in_range=state.in_range[episode].T,
            eligible=state.eligible[episode].T,
            bbus_needed=state.bbus_needed[episode].T.astype(np.int64),
            sinr_db=10 * np.log10(np.maximum(sinr, 1e-300)),
            rate_per_bbu_bps=rate_bps,
            mean_rate_per_bbu_bps=state.mean_rate_per_bbu_bps[episode].T,
            dwell_ttis=state.dwell_ttis[episode].T.astype(np.float64),
            value=state.value[episode].T,
        )

    def snapshot(self, episode: int) -> Snapshot:
        state, scored = self.state, int(self.state.tti[episode])
        counted = np.where(np.isnan(state.metrics[episode]), np.nan, scored or np.nan)
        counted[HANDOFF_PROBABILITY] -= 1  # the first TTI has none
        moved = self.network.services["mobile"][state.service[episode]] & (scored > 0)
        return Snapshot(
            network=self.constants,
            ttis_scored=scored,
            user_positions_m=np.where(
                moved[:, None], state.scored_at_m[episode], positions_m(state.motion[episode])
            ),
            service=state.service[episode].astype(np.int64),
            served_by=state.served_by[episode].astype(np.int64) * (scored > 0),
            handoff_from=state.handoff_from[episode].astype(np.int64) * moved,
            bbus_used=(self.network.capacity - state.free_bbus[episode]) * (scored > 0),
            mean_metrics=metrics.named(state.metric_sums[episode] / counted),
        )

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown()
            self._pool = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kernel": None, "_pool": None}


def _empty_state(size: int, users: int, nodes: int) -> Episodes:
    per_user, per_link = (size, users), (size, nodes, users)
    return Episodes(
        stream=np.zeros((size, 4), np.uint64),
        tti=np.zeros(size, np.int64),
        service=np.zeros(per_user, np.uint8),
        motion=np.zeros(per_user, types.MOTION),
        last_node=np.zeros(per_user, np.int32),
        in_range=np.zeros(per_link, bool),
        dwell_ttis=np.zeros(per_link, np.float32),
        elevation_row=np.zeros(per_link, np.uint8),
        mean_power_mw=np.zeros(per_link),
        mean_rate_per_bbu_bps=np.zeros(per_link),
        shadowing_draw=np.zeros(per_link),
        los_draw=np.zeros(per_link),
        rate_per_bbu_bps=np.zeros(per_link),
        bbus_needed=np.zeros(per_link, np.int32),
        eligible=np.zeros(per_link, bool),
        value=np.zeros(per_link),
        served_by=np.zeros(per_user, np.int32),
        handoff_from=np.zeros(per_user, np.int32),
        scored_at_m=np.zeros((size, users, 2)),
        free_bbus=np.zeros((size, nodes), np.int64),
        metrics=np.zeros((size, len(metrics.METRICS))),
        metric_sums=np.zeros((size, len(metrics.METRICS))),
    )


def _empty_scratch(users: int) -> Scratch:
    work, min_rate_bps, priority, alpha = np.zeros((4, users))
    service, barred_tiers = np.full((2, users), -1)
    return Scratch(work, service, min_rate_bps, priority, alpha, barred_tiers)
