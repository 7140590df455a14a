"""One policy through one episode: the unit of work, wherever it runs."""

import contextlib
import random
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

import baselines
from baselines.evaluation.record import EpisodeRecord, Tally
from baselines.policy import Planner, reset_policy
from itntn_env import ITNTNEnv, Problem, Scenario
from itntn_env.errors import ActionError, InputError


class Task(NamedTuple):
    fingerprint: str  # of the scenario
    policy: str
    seed: int
    keep_fitness_history: bool


class EpisodeError(InputError):
    """A policy, or a model in the scenario, raised an exception in an episode."""

    def __init__(self, message: str, task: Task) -> None:
        super().__init__(message, task)
        self.task = task

    def __str__(self) -> str:
        return self.args[0]


class EpisodeRunner:
    """Runs tasks one after another. No task's numbers depend on those that came before it."""

    def __init__(self, make_policy: Callable[[str], Any] = baselines.make) -> None:
        self._make_policy = make_policy
        self._warm: set[tuple[str, str]] = set()

    def run(self, task: Task, scenario: Scenario) -> EpisodeRecord:
        episode = _Episode(task, scenario)
        try:
            # A new environment and a new policy each time, since users' code may keep state.
            if (task.fingerprint, task.policy) not in self._warm:
                with _repeatable(task.seed):
                    episode.play(self._make_policy(task.policy), steps=1)
                self._warm.add((task.fingerprint, task.policy))
            with _repeatable(task.seed):
                return episode.play(self._make_policy(task.policy), scenario.episode.steps)
        except (Exception, SystemExit) as error:
            raise episode.failure(error) from error


class _Episode:
    """Plays an episode, and keeps track of where it is so that a failure can be placed."""

    def __init__(self, task: Task, scenario: Scenario) -> None:
        self._task = task
        self._scenario = scenario
        self._tti = 0
        self._in_environment = False

    def play(self, policy: Any, steps: int) -> EpisodeRecord:
        tally = Tally(isinstance(policy, Planner), self._task.keep_fitness_history)
        env = self._start()
        reset_policy(policy, self._task.seed)
        if tally.ceiling:
            actions = _decide(policy, policy.plan, self._foresee(steps), tally)
            if len(actions) != steps:
                raise ActionError(f"the plan has {len(actions)} actions for {steps} TTIs")
        for tti in range(steps):
            self._tti = tti
            action = actions[tti] if tally.ceiling else _decide(policy, policy, env.problem, tally)
            tally.add_tti(self._step(env, action))
        return tally.record()

    def failure(self, error: BaseException) -> EpisodeError:
        policy = f"policy '{self._task.policy}'"
        ours = self._in_environment and not isinstance(error, ActionError)
        culprit = f"the environment, under {policy}," if ours else policy
        return EpisodeError(
            f"{culprit} failed at seed {self._task.seed}, TTI {self._tti}: "
            f"{describe_exception(error)}",
            self._task,
        )

    def _foresee(self, steps: int) -> list[Problem]:
        """The episode's problems when nobody is served. Nothing random depends on the action."""
        env = self._start()
        problems = [env.problem]
        for tti in range(steps - 1):
            self._tti = tti
            self._step(env, np.zeros(env.problem.users, dtype=np.int64))
            problems.append(env.problem)
        self._tti = 0
        return problems

    def _start(self) -> ITNTNEnv:
        self._in_environment = True
        env = ITNTNEnv(config=self._scenario)
        env.reset(seed=self._task.seed)
        self._in_environment = False
        return env

    def _step(self, env: ITNTNEnv, action: Any) -> dict[str, Any]:
        self._in_environment = True
        *_, info = env.step(action)
        self._in_environment = False
        return info


def _decide(policy: Any, decide: Callable[[Any], Any], question: Any, tally: Tally) -> Any:
    start_s = time.perf_counter()
    answer = decide(question)
    tally.add_decision(time.perf_counter() - start_s, getattr(policy, "diagnostics", None))
    return answer


@contextlib.contextmanager
def _repeatable(seed: int) -> Iterator[None]:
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


def describe_exception(error: BaseException) -> str:
    """An exception in a line, with the place that raised it unless it explains itself."""
    if isinstance(error, InputError):
        return str(error)
    text = f"{type(error).__name__}: {error}"
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)[1:]
        if not frame.filename.startswith("<")
    ]
    # The last line of the user's own code says more than one deep in a library.
    own = [frame for frame in frames if "-packages" not in frame.filename] or frames
    return f"{text} ({own[-1].filename}, line {own[-1].lineno})" if own else text
