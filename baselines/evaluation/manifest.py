"""What a results folder says about its run, and whether another run may continue it."""

import logging
import shlex
import sys
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, PrivateAttr, ValidationError

from baselines.evaluation import corrections
from baselines.evaluation.code_checks import UNCHECKED, combine, compare_code
from baselines.evaluation.episode import Task
from baselines.evaluation.plan import Plan
from baselines.evaluation.user_code import digest, module_files, policy_files
from baselines.evaluation.versions import SIMULATOR_DIGEST, describe_changes, installed_versions
from baselines.reporting.words import describe_point, describe_value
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
    # The digests of the loaded code of each policy and model. Release 0.1 wrote none.
    policy_code: dict[str, str] | None = None
    model_code: dict[str, str] = {}
    # The policies whose episodes from that release were kept, each with its digest at that time,
    # and the fingerprints of the scenarios whose episodes were not.
    kept_policies: dict[str, str] = {}
    corrected_scenarios: list[str] = []
    _digests: dict[str, str] = PrivateAttr(default_factory=dict)

    @classmethod
    def of(cls, plan: Plan, imports: Sequence[str]) -> Self:
        experiment = plan.experiment
        policies = {
            name: digest({} if name in plan.callables else policy_files(name))
            for name in plan.policies
        }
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
            policy_code={name: subject.digest() for name, subject in plan.policy_code.items()},
            model_code={"the simulator": SIMULATOR_DIGEST}
            | {subject.description: subject.digest() for subject in plan.model_code},
        )

    def digest_of(self, policy: str) -> str:
        """Stands for all the code behind a policy's episodes. Unchecked code never matches."""
        if policy not in self._digests:
            codes = [(self.policy_code or {})[policy], *self.model_code.values()]
            is_checked = not any(code.startswith(UNCHECKED) for code in codes)
            loaded = combine(*codes) if is_checked else uuid.uuid4().hex
            self._digests[policy] = f"{self.requested.policies[policy]}-{loaded}"
        return self._digests[policy]

    def accepts(self, task: Task, saved_digest: str) -> bool:
        """Whether a saved episode is the one that this run would play."""
        if task.policy not in self.requested.policies:
            return False
        if saved_digest == self.requested.policies[task.policy]:  # a line of release 0.1
            is_kept = self.kept_policies.get(task.policy) == self.digest_of(task.policy)
            return is_kept and task.fingerprint not in self.corrected_scenarios
        return saved_digest == self.digest_of(task.policy)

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

    def continue_from(
        self, earlier: Self, plan: Plan, folder: Path, policies_may_change: bool
    ) -> None:
        """Take over an earlier run's folder, unless that would mix two runs or lose results."""
        if conflict := next(self._conflicts(earlier, policies_may_change), None):
            raise InputError(
                f"{folder} holds another run: {conflict}. Choose another folder, or delete that one"
            )
        if earlier.policy_code is None:
            self._sort_out_old_episodes(earlier, plan)
        else:
            self._announce_changed_code(earlier)
            self.kept_policies = earlier.kept_policies
            self.corrected_scenarios = earlier.corrected_scenarios
        for spec in earlier.requested.policies:
            if spec not in self.requested.policies:
                logger.warning("policy '%s' is left out; its episodes stay in the journal", spec)
        history = [earlier.versions, *(each.versions for each in earlier.resumed_from)]
        if changes := max((describe_changes(old, self.versions) for old in history), key=len):
            logger.warning(  # with no folder's name, so that a run of many says it once
                "the code has changed: saved episodes were run with %s. Those that no other notice "
                "names are kept; choose another folder if the change could move their numbers",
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

    def _announce_changed_code(self, earlier: Self) -> None:
        def code(manifest: Manifest) -> dict[str, str]:
            policies = (manifest.policy_code or {}).items()
            both = earlier.requested.policies.keys() & self.requested.policies.keys()
            return {f"policy '{name}'": each for name, each in policies if name in both}

        now = code(self) | self.model_code
        changed, unchecked = compare_code(code(earlier) | earlier.model_code, now)
        for name, files in self.requested.policies.items():
            if earlier.requested.policies.get(name, files) != files:
                changed.append(f"policy '{name}'")
        for what in dict.fromkeys(changed):
            logger.warning("%s has changed, so its episodes are run again", what)
        for what in unchecked:
            why = f" ({now[what].partition(': ')[2]})" if now[what].startswith(UNCHECKED) else ""
            logger.warning(
                "%s cannot be checked for changes%s, so its episodes are run again", what, why
            )

    def _sort_out_old_episodes(self, earlier: Self, plan: Plan) -> None:
        for name, files in self.requested.policies.items():
            if name not in earlier.requested.policies:
                continue
            doubt = corrections.policy_doubt(name, plan, list(self.imports))
            if earlier.requested.policies[name] != files:
                doubt = "its files have changed"
            if doubt:
                logger.warning("the episodes of policy '%s' are run again, since %s", name, doubt)
            else:
                self.kept_policies[name] = self.digest_of(name)
        for old, new, scenario in zip(earlier.points, self.points, plan.scenarios, strict=True):
            doubt = corrections.scenario_doubt(scenario)
            if old.fingerprint != new.fingerprint:
                doubt = "a data file is read differently than when they were saved, or has changed"
            if doubt:
                self.corrected_scenarios.append(new.fingerprint)
                where = f" at {describe_point(new.values)}" if new.values else ""
                logger.warning("the episodes%s are run again, since %s", where, doubt)

    def _conflicts(self, earlier: Self, policies_may_change: bool) -> Iterator[str]:
        if earlier.seed != self.seed:
            yield f"its seed is {earlier.seed}, not {self.seed}"
        if [p.values for p in earlier.points] != [p.values for p in self.points]:
            yield f"it sweeps {_describe_sweep(earlier.points)}, not {_describe_sweep(self.points)}"
        for old, new in zip(earlier.points, self.points, strict=False):
            if old.fingerprint != new.fingerprint:
                yield from find_differences(old.scenario, new.scenario)
                if earlier.policy_code is not None:  # release 0.1 read some files differently
                    yield "a data file of its scenario has changed"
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
