"""A batch of episodes. Every environment in this package is a view of one."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np

from itntn_env import limits, metrics
from itntn_env.arrays import Flags, Integers, Observations
from itntn_env.errors import ScenarioError
from itntn_env.observation import is_extended, observation_scales, observation_size
from itntn_env.problem import Problem, ProblemConstants
from itntn_env.scenario.models import OwnLinkValue
from itntn_env.scenario.schema import Scenario
from itntn_env.simulation.kernels import tti
from itntn_env.simulation.kernels.compiling import entry_point, require_jit
from itntn_env.simulation.kernels.random import new_stream
from itntn_env.simulation.kernels.types import MAIN_STREAM
from itntn_env.simulation.network import build_network, satellite_passes
from itntn_env.simulation.python_models import LinkValue, Model, PathLosses, Placement
from itntn_env.simulation.snapshot import Snapshot
from itntn_env.simulation.state import State, empty_scratch

_NO_ACTIONS = np.zeros((0, 0), np.int64)
_SCALE_SAMPLES = 3  # first TTIs, of the seeds from 0, in which an own link value's size is measured

# Some parts of the kernel's TTI, and the Python model that follows them.
Pipeline = list[tuple[int, Model | None]]


class Simulator:
    """Holds the state of some episodes of one scenario, and takes any of them through a TTI.

    A ``preview`` loses no call and applies no penalty, so that it shows what an episode holds
    whatever is decided in it.
    """

    def __init__(
        self, scenario: Scenario, size: int = 1, threads: int = 1, *, preview: bool = False
    ) -> None:
        require_jit()
        self.users, self.nodes = scenario.users.count, scenario.node_count
        if size * self.users * self.nodes > limits.MAX_LINKS:
            raise ScenarioError(
                f"num_envs: {size:,} environments × {self.users:,} users × {self.nodes:,} nodes "
                f"are over the limit, {limits.MAX_LINKS:,} links"
            )
        self.network, constants = build_network(scenario)
        section, link_value, measured = scenario.reward.link_value, None, False
        if isinstance(section, OwnLinkValue):
            link_value, measured = LinkValue(section), section.value_scale is None and not preview
        if measured:
            constants = replace(constants, own_value_scale=_largest_value(scenario))
        self.constants: ProblemConstants = constants
        self.state = State(constants, size, self.users)
        self.everyone = np.arange(size)
        scales = observation_scales(constants)
        if link_value is not None and measured:  # then only values that are clipped matter
            link_value.notice_above = scales.value_scale * scales.value_limit
        self.link_value = link_value
        self._passes, self._preview = satellite_passes(scenario), preview
        self._shared = (  # the kernel's arguments that are the same in every call
            self.network,
            self._passes if scenario.has_orbits else None,
            scales,
            self.state.episodes,
            self.state.users,
            self.state.links,
        )
        self._scores_in_python = not preview and bool(
            constants.own_objective or constants.own_metrics
        )
        self._observations_shape = (
            size,
            observation_size(self.users, self.nodes, is_extended(constants)),
        )

        placement, path_losses = Placement(scenario, size), PathLosses(scenario, self.network)
        rest: Pipeline = [
            (tti.ADVANCE | tti.LOSSLESS * preview, path_losses if path_losses.by_row else None),
            (tti.LINKS, link_value),
            (0 if preview else tti.PENALTIES | tti.OBSERVE, None),
        ]
        self._reset = _joined([(tti.START, placement.reset if placement.in_reset else None), *rest])
        self._step = _joined([(tti.SERVE, placement.step if placement.in_step else None), *rest])
        self._scratches = [empty_scratch(self.users, self.nodes) for _ in range(threads)]
        self._kernel: Callable[..., None] | None = None
        self._pool: ThreadPoolExecutor | None = None

    def new_observations(self) -> Observations:
        """Room for every episode's observation. Callers may keep it, so it is never reused."""
        return np.empty(self._observations_shape, np.float32)

    def reset(
        self, episodes: Integers, rngs: Iterable[np.random.Generator], observations: Observations
    ) -> None:
        """Start the listed episodes afresh, each from its own generator."""
        self.state.episodes.streams[episodes, MAIN_STREAM] = [new_stream(rng) for rng in rngs]
        self._follow(self._reset, episodes, _NO_ACTIONS, observations)

    def step(self, episodes: Integers, actions: Integers, observations: Observations) -> None:
        """Score checked actions into ``state.episodes.metrics``, and go on to the next TTI."""
        if self._scores_in_python:
            for episode in episodes:
                self._score_own_functions(episode, actions[episode])
        self._follow(self._step, episodes, actions, observations)

    def observe(self, episodes: Integers, observations: Observations) -> None:
        """Write the listed episodes' observations again, changing nothing."""
        self._run(tti.OBSERVE, episodes, _NO_ACTIONS, observations)

    def _score_own_functions(self, episode: int, action: Integers) -> None:
        results, row = (
            self.problem(episode).score(action).metrics,
            self.state.episodes.metrics[episode],
        )
        row[metrics.REWARD] = results["reward"]
        for own in self.constants.own_metrics:
            row[self.constants.metric_columns[own.name]] = results.get(own.name, np.nan)

    def _follow(
        self, pipeline: Pipeline, episodes: Integers, actions: Integers, out: Observations
    ) -> None:
        for parts, model in pipeline:
            self._run(parts, episodes, actions, out)
            if model is not None:
                for episode in episodes.tolist():
                    model(self.state, episode)

    def _run(self, parts: int, episodes: Integers, actions: Integers, out: Observations) -> None:
        run, shared, scratch = self._kernel, self._shared, self._scratches
        if run is None:
            run = entry_point(tti.run, parts, *shared, scratch[0], episodes, actions, out)
            self._kernel = run
        if len(scratch) == 1:
            run(parts, *shared, scratch[0], episodes, actions, out)
            return
        self._pool = self._pool or ThreadPoolExecutor(len(scratch) - 1)
        mine, *others = zip(scratch, np.array_split(episodes, len(scratch)), strict=True)
        running = [self._pool.submit(run, parts, *shared, *each, actions, out) for each in others]
        run(parts, *shared, *mine, actions, out)
        for future in running:
            future.result()

    def action_masks(self) -> Flags:
        """(episodes, users × (nodes + 1)). "Unserved" is always allowed."""
        masks = np.ones((len(self.everyone), self.users, self.nodes + 1), bool)
        masks[..., 1:] = self.state.links.eligible.swapaxes(1, 2)
        return masks.reshape(len(masks), -1)

    def problem(self, episode: int) -> Problem:
        return self.state.problem(episode, not self._preview)

    def snapshot(self, episode: int) -> Snapshot:
        return self.state.snapshot(episode, self._passes)

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown()
            self._pool = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kernel": None, "_pool": None}


def _joined(pipeline: Pipeline) -> Pipeline:
    """Parts with no Python model between them become one call of the kernel."""
    joined: Pipeline = []
    waiting = 0
    for index, (parts, model) in enumerate(pipeline):
        waiting |= parts
        if model is not None or index == len(pipeline) - 1:
            joined.append((waiting, model))
            waiting = 0
    return joined


def _largest_value(scenario: Scenario) -> float:
    """The scale of an own link value that was given none: its largest in a few fixed TTIs."""
    sample = Simulator(scenario, preview=True)
    largest = 0.0
    for seed in range(_SCALE_SAMPLES):
        sample.reset(sample.everyone, [np.random.default_rng(seed)], sample.new_observations())
        largest = max(largest, float(np.abs(sample.state.links.value).max()))
    return largest or 1.0
