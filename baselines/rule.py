"""Rules: baselines whose parameters are tuned for each benchmark task."""

import inspect
from collections.abc import Collection, Mapping
from functools import cache
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple

import yaml
from pydantic import BaseModel, ValidationError

from baselines.policy import Baseline
from itntn_env import Problem
from itntn_env.arrays import Integers
from itntn_env.errors import PolicyError
from itntn_env.scenario.loading import CONFIGS_FOLDER

TUNED_FOLDER = CONFIGS_FOLDER / "rules"


class Between(NamedTuple):
    """The range in which a parameter is tuned."""

    low: float
    high: float


class Rule(Baseline):
    """A baseline that keeps each argument of its constructor in an attribute of that name.

    The constructor's defaults are for scenarios in general. On a task that has a file in
    ``configs/rules``, a rule from `baselines.make` takes that file's values in their place.
    """

    # What `python -m baselines.tune` tries for each parameter: a list of values, or a range.
    SEARCH: ClassVar[Mapping[str, list[Any] | Between]]
    WHILE_TUNING: ClassVar[Mapping[str, Any]] = {}  # parameters that make the episodes quicker

    def __init__(self) -> None:
        super().__init__()
        self._name, self._task_fingerprint = "", ""
        self._general: dict[str, Any] = {}

    def use_tuned_parameters(self, name: str, except_for: Collection[str]) -> None:
        """From now on, follow the task of each problem in all but the listed parameters."""
        parameters = inspect.signature(type(self)).parameters.values()
        self._name = name
        self._general = {p.name: p.default for p in parameters if p.name not in except_for}

    def parameters_on(self, task_fingerprint: str) -> dict[str, Any]:
        """What the parameters that were left open are on a task."""
        tuned = tuned_parameters(self._name, task_fingerprint)
        return {key: tuned.get(key, general) for key, general in self._general.items()}

    def is_untuned_on(self, task_fingerprint: str) -> bool:
        """Whether nobody has chosen any of its parameters for a task."""
        is_open = len(self._general) == len(inspect.signature(type(self)).parameters)
        return is_open and task_fingerprint not in _shipped_rules()

    def __call__(self, problem: Problem) -> Integers:
        if problem.task_fingerprint != self._task_fingerprint:
            self._task_fingerprint = problem.task_fingerprint
            vars(self).update(self.parameters_on(problem.task_fingerprint))
        return self.decide(problem)

    def decide(self, problem: Problem) -> Integers:
        raise NotImplementedError


class TunedRule(BaseModel):
    parameters: dict[str, Any]
    # Per TTI, on the episodes used for tuning.
    reward: float
    general_reward: float
    episodes: int


class TunedTask(BaseModel):
    """A file in ``configs/rules``."""

    version: Literal[1] = 1
    task_fingerprint: str
    rules: dict[str, TunedRule] = {}


def read_tuned_task(path: Path) -> TunedTask:
    try:
        return TunedTask.model_validate(yaml.safe_load(path.read_bytes()))
    except (yaml.YAMLError, ValidationError):
        raise PolicyError(f"{path} is not a file of tuned rules in format version 1") from None


def tuned_parameters(name: str, task_fingerprint: str) -> dict[str, Any]:
    """A rule's shipped parameters for a task. They are empty if it was not tuned for that task."""
    tuned = _shipped_rules().get(task_fingerprint, {}).get(name)
    return {} if tuned is None else dict(tuned.parameters)


@cache
def _shipped_rules() -> dict[str, dict[str, TunedRule]]:
    tasks = map(read_tuned_task, sorted(TUNED_FOLDER.glob("*.yaml")))
    return {task.task_fingerprint: task.rules for task in tasks}
