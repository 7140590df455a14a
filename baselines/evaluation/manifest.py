"""What a results folder says about its run, and whether another run may continue it."""

import logging
import shlex
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ValidationError

from baselines.evaluation.experiment import describe_point, describe_value
from baselines.evaluation.plan import Plan
from baselines.evaluation.user_code import digest, module_files, policy_files
from baselines.evaluation.versions import describe_changes, installed_versions
from itntn_env.errors import InputError

logger = logging.getLogger(__name__)

FORMAT_VERSION = 1


class _Versioned(BaseModel):
    version: int


class _Point(BaseModel):
    values: dict[str, Any]
    fingerprint: str
    scenario: dict[str, Any]


class _Invocation(BaseModel):
    command: str
    versions: dict[str, str]


class Coverage(BaseModel):
    episodes: int
    policies: dict[str, str]  # each spec, and the digest of its files


class Manifest(_Versioned):
    command: str
    versions: dict[str, str]
    resumed_from: list[_Invocation] = []  # other commands or versions behind the saved episodes
    imports: dict[str, str]  # each module, and the digest of its files
    seed: int
    keep_fitness_history: bool
    requested: Coverage
    finished: Coverage | None = None  # what the folder's tables and figure show
    points: list[_Point]

    @classmethod
    def of(cls, plan: Plan, imports: Sequence[str]) -> Self:
        experiment = plan.experiment
        policies = {spec: digest(policy_files(spec)) for spec in experiment.policies}
        points = zip(plan.points, plan.fingerprints, plan.scenarios, strict=True)
        return cls(
            version=FORMAT_VERSION,
            command=shlex.join(["python", *sys.orig_argv[1:]]),
            versions=installed_versions(),
            imports={name: digest(module_files(name)) for name in imports},
            seed=experiment.seed,
            keep_fitness_history=experiment.keep_fitness_history,
            requested=Coverage(episodes=experiment.episodes, policies=policies),
            points=[
                _Point(values=values, fingerprint=fingerprint, scenario=scenario.to_dict())
                for values, fingerprint, scenario in points
            ],
        )

    @classmethod
    def read(cls, path: Path) -> Self:
        content = path.read_bytes()
        try:
            if (version := _Versioned.model_validate_json(content).version) > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}, and this itntn-env reads up to "
                    f"{FORMAT_VERSION}: upgrade it, or choose another folder"
                )
            return cls.model_validate_json(content)
        except ValidationError:
            raise InputError(f"{path} is damaged, or not ours: choose another folder") from None

    def continue_from(self, earlier: Self, folder: Path, policies_may_change: bool) -> None:
        """Take over an earlier run's folder, unless that would mix two runs or lose results."""
        if conflict := next(self._conflicts(earlier, policies_may_change), None):
            raise InputError(
                f"{folder} holds another run: {conflict}. Choose another folder, or delete that one"
            )
        for spec, files in self.requested.policies.items():
            if earlier.requested.policies.get(spec, files) != files:
                logger.warning("policy '%s' has changed, so its episodes are run again", spec)
        for spec in earlier.requested.policies:
            if spec not in self.requested.policies:
                logger.warning("policy '%s' is left out; its episodes stay in the journal", spec)
        if changes := describe_changes(earlier.versions, self.versions):
            logger.warning(  # with no folder's name, so that a run of many says it once
                "the saved episodes were run with %s. They are kept: choose another folder "
                "if the change could move their numbers",
                changes,
            )
        if earlier.finished not in (None, self.requested):
            logger.warning("updating the results in %s; its tables will be rewritten", folder)
        self.finished = earlier.finished
        self.resumed_from = list(earlier.resumed_from)
        if (earlier.command, earlier.versions) != (self.command, self.versions):
            self.resumed_from.append(
                _Invocation(command=earlier.command, versions=earlier.versions)
            )

    def _conflicts(self, earlier: Self, policies_may_change: bool) -> Iterator[str]:
        if earlier.seed != self.seed:
            yield f"its seed is {earlier.seed}, not {self.seed}"
        if [p.values for p in earlier.points] != [p.values for p in self.points]:
            yield f"it sweeps {_describe_sweep(earlier.points)}, not {_describe_sweep(self.points)}"
        for old, new in zip(earlier.points, self.points, strict=False):
            if old.fingerprint != new.fingerprint:
                changed = "a data file of its scenario has changed"
                yield next(find_differences(old.scenario, new.scenario), changed)
        if earlier.imports.keys() != self.imports.keys():
            yield f"it imports {', '.join(earlier.imports) or 'nothing'}"
        for name, files in earlier.imports.items():
            if self.imports.get(name) != files:
                yield f"the imported module '{name}' has changed"
        if earlier.keep_fitness_history != self.keep_fitness_history:
            yield f"its keep_fitness_history is {earlier.keep_fitness_history}"
        if finished := earlier.finished:
            if finished.episodes > self.requested.episodes:
                yield f"it has {finished.episodes} episodes, not {self.requested.episodes}"
            if not policies_may_change:
                yield from self._lost_policies(finished)

    def _lost_policies(self, finished: Coverage) -> Iterator[str]:
        for spec, files in finished.policies.items():
            if spec not in self.requested.policies:
                yield f"it has results for policy '{spec}', which this run would drop"
            elif self.requested.policies[spec] != files:
                yield f"the files of policy '{spec}' have changed"


def _describe_sweep(points: list[_Point]) -> str:
    described = [describe_point(point.values) for point in points]
    if len(described) > 4:
        described[2:-1] = [f"{len(described) - 3} more"]
    return "; ".join(described) or "nothing"


def find_differences(old: Any, new: Any, key: str = "") -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from find_differences(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
    elif old != new:
        yield f"its scenario has {key} = {describe_value(old):.60}, not {describe_value(new):.60}"
