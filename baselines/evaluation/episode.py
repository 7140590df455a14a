"""One policy through one episode: the unit of work, wherever it runs."""

import contextlib
import random
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

import baselines
from baselines.evaluation.recording import Recorder
from baselines.evaluation.tally import EpisodeRecord, Tally
from baselines.evaluation.user_code import describe_exception
from baselines.policy import Planner, reset_policy
from itntn_env import ITNTNEnv, Scenario, preview_episode
from itntn_env.errors import ActionError, InputError, PolicyError


class Task(NamedTuple):
    fingerprint: str  # of the scenario
    policy: str  # its spec, or the name of a callable
    seed: int
    keep_fitness_history: bool


class EpisodeError(InputError):
    """A policy, or a model in the scenario, raised an exception in an episode."""

    def __init__(self, message: str, task: Task, refusal: str | None = None) -> None:
        super().__init__(message, task, refusal)
        self.task = task
        self.refusal = refusal  # the message of a `PolicyError`, by which a policy declines

    def __str__(self) -> str:
        return self.args[0]


class EpisodeRunner:
    """Runs tasks one after another. No task's numbers depend on those that came before it."""

    def __init__(
        self, make_policy: Callable[[str], Any] = baselines.make, *, record: bool = False
    ) -> None:
        self._make_policy = make_policy
        self._record = record
        self._warm: set[tuple[str, str]] = set()

    def run(self, task: Task, scenario: Scenario) -> EpisodeRecord:
        self.warm_up(task, scenario)
        return self._play(task, scenario, scenario.episode.steps)

    def warm_up(self, task: Task, scenario: Scenario) -> None:
        """Play one TTI, so that loading and compiling are not timed as decisions."""
        if (task.fingerprint, task.policy) not in self._warm:
            self._play(task, scenario, steps=1)
            self._warm.add((task.fingerprint, task.policy))

    def _play(self, task: Task, scenario: Scenario, steps: int) -> EpisodeRecord:
        # A new environment and a new policy each time, since users' code may keep state.
        episode = _Episode(task, scenario, Recorder() if self._record else None)
        try:
            with repeatable(task.seed):
                return episode.play(self._make_policy(task.policy), steps)
        except (Exception, SystemExit) as error:
            raise episode.failure(error) from error


class _Episode:
    """Plays an episode, and keeps track of where it is so that a failure can be placed."""

    def __init__(self, task: Task, scenario: Scenario, recorder: Recorder | None) -> None:
        self._task = task
        self._scenario = scenario
        self._recorder = recorder
        self._tti = 0
        self._in_environment = False

    def play(self, policy: Any, steps: int) -> EpisodeRecord:
        task, scenario, recorder = self._task, self._scenario, self._recorder
        is_planner = isinstance(policy, Planner)
        tally = Tally(scenario, is_planner, task.keep_fitness_history)
        with self._environment():
            future = preview_episode(scenario, task.seed)[:steps] if is_planner else []
            env = ITNTNEnv(config=scenario)
            env.reset(seed=task.seed)
        reset_policy(policy, task.seed)
        if is_planner:
            actions = _decide(policy, policy.plan, future, tally)
            if len(actions) != steps:
                raise ActionError(f"the plan has {len(actions)} actions for {steps} TTIs")
        for tti in range(steps):
            self._tti = tti
            with self._environment():
                problem = env.problem
            action = actions[tti] if is_planner else _decide(policy, policy, problem, tally)
            with self._environment():
                if recorder:
                    recorder.add(problem, action)
                info = env.step(action)[-1]
                tally.add_tti(problem, env.served_by, info)
        return tally.record(recorder.packed() if recorder else None)

    def failure(self, error: BaseException) -> EpisodeError:
        policy = f"policy '{self._task.policy}'"
        ours = self._in_environment and not isinstance(error, ActionError)
        culprit = f"the environment, under {policy}," if ours else policy
        return EpisodeError(
            f"{culprit} failed at seed {self._task.seed}, TTI {self._tti}: "
            f"{describe_exception(error)}",
            self._task,
            str(error) if isinstance(error, PolicyError) else None,
        )

    @contextlib.contextmanager
    def _environment(self) -> Iterator[None]:
        """After an exception the flag stays set, for `failure` to read."""
        self._in_environment = True
        yield
        self._in_environment = False


def _decide(policy: Any, decide: Callable[[Any], Any], question: Any, tally: Tally) -> Any:
    start_s = time.perf_counter()
    answer = decide(question)
    tally.add_decision(time.perf_counter() - start_s, getattr(policy, "diagnostics", None))
    return answer


@contextlib.contextmanager
def repeatable(seed: int) -> Iterator[None]:
    """Seed the global generators that a user's code may draw from, and restore them afterwards."""
    with contextlib.ExitStack() as restore:
        restore.callback(random.setstate, random.getstate())
        restore.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        random.seed(seed)
        np.random.seed(seed % 2**32)  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            restore.callback(torch.set_rng_state, torch.get_rng_state())
            restore.callback(torch.set_num_threads, torch.get_num_threads())
            torch.default_generator.manual_seed(seed)
            torch.set_num_threads(1)  # sums round differently on more
        yield
