"""An experiment resolved into scenarios and tasks, with everything checked before work starts."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from baselines.evaluation.code_checks import Subject, model_subjects
from baselines.evaluation.columns import check_own_metrics
from baselines.evaluation.episode import Task, repeatable
from baselines.evaluation.experiment import Experiment, Point
from baselines.evaluation.methods import Entry, make_policy, read_methods
from baselines.evaluation.user_code import describe_exception
from baselines.policy import Planner
from baselines.registry import parse_spec
from baselines.reporting.words import describe_point
from baselines.rule import Rule
from itntn_env import Scenario
from itntn_env.errors import InputError, PolicyError
from itntn_env.simulation.network import build_network, satellite_passes


@dataclass(frozen=True)
class Plan:
    experiment: Experiment
    methods: dict[str, list[Entry]]  # by label
    points: list[Point]
    scenarios: list[Scenario]
    fingerprints: list[str]
    rate_scales_bps: list[float]
    policies: dict[str, Any]  # one of each, newly made, by the name that its tasks have

    def tasks(self) -> Iterator[tuple[int, Task]]:
        """Each task with its point's index. Policies take turns, so a broken one shows early."""
        experiment = self.experiment
        for index, fingerprint in enumerate(self.fingerprints):
            for seed in experiment.seeds:
                for policy in self.policies:
                    yield index, Task(fingerprint, policy, seed, experiment.keep_fitness_history)

    @cached_property
    def callables(self) -> dict[str, Any]:
        """The policies that were given as they are, and not by a spec."""
        return _callables(self.methods)

    @cached_property
    def policy_code(self) -> dict[str, Subject]:
        return {name: self._subject(name) for name in self.policies}

    @cached_property
    def model_code(self) -> list[Subject]:
        return model_subjects(self.scenarios)

    @property
    def has_users_code(self) -> bool:
        specs = (name for name in self.policies if name not in self.callables)
        is_imported = any(parse_spec(spec).kind == "import" for spec in specs)
        return bool(self.callables or self.model_code or is_imported)

    def _subject(self, name: str) -> Subject:
        description, policy = f"policy '{name}'", self.policies[name]
        if name in self.callables:
            return Subject(description, policy)
        spec = parse_spec(name)
        if spec.kind == "path":  # its weights are checked as files
            return Subject(description, type(policy))
        module = spec.target.partition(":")[0] if spec.kind == "import" else ""
        return Subject(description, policy, module.partition(".")[0])


class RuleInUse(NamedTuple):
    """The values of the parameters that a rule's spec left open."""

    parameters: list[dict[str, Any]]  # at each point
    general: dict[str, Any]  # on a scenario that it was not tuned for
    untuned: bool  # nobody has chosen any of its parameters, at any point


def rules_in_use(plan: Plan) -> dict[str, RuleInUse]:
    """By label."""
    alone = {
        label: plan.policies[runs[0].name] for label, runs in plan.methods.items() if not runs[1:]
    }
    rules = {label: policy for label, policy in alone.items() if isinstance(policy, Rule)}
    tasks = [scenario.task_fingerprint() for scenario in plan.scenarios] if rules else []
    return {
        label: RuleInUse(
            [*map(rule.parameters_on, tasks)],
            rule.parameters_on(""),
            all(map(rule.is_untuned_on, tasks)),
        )
        for label, rule in rules.items()
    }


def make_plan(experiment: Experiment, name: str = "") -> Plan:
    points = experiment.all_points()
    scenarios = [experiment.scenario_at(point) for point in points]
    for scenario in scenarios:
        check_own_metrics(scenario)
    methods = read_methods(experiment.policies, name)
    policies = {}
    for label, runs in methods.items():
        for entry in runs:
            policies[entry.name] = policy = set_up_policy(entry, label)
            _check_policy(policy, entry.name, points, scenarios)
        if len({isinstance(policies[entry.name], Planner) for entry in runs}) > 1:
            raise PolicyError(f"the label '{label}' mixes planners with other policies")
    for scenario in scenarios:
        satellite_passes(scenario)  # found once, they travel to the workers in the scenario
    scales_bps = [build_network(scenario)[1].rate_scale_bps for scenario in scenarios]
    fingerprints = [scenario.fingerprint() for scenario in scenarios]
    return Plan(experiment, methods, points, scenarios, fingerprints, scales_bps, policies)


def set_up_policy(entry: Entry, label: str) -> Any:
    try:
        with repeatable(0):  # so that a network's random start does not pass for a change of code
            policy = make_policy(entry.name, _callables({label: [entry]}))
    except InputError as error:
        if re.match(r"[\w-]+,", entry.name):
            raise PolicyError(
                f"unknown policy '{entry.name}': names are separated by spaces, as in "
                f"--policies {' '.join(filter(None, entry.name.split(',')))}"
            ) from None
        if label != entry.name and entry.given is None and "/" in label:
            raise PolicyError(
                f"there is no run folder or file '{label}={entry.name}', and as LABEL=SPEC: {error}"
            ) from None
        raise
    except Exception as error:
        message = f"policy '{entry.name}' cannot be set up: {describe_exception(error)}"
        raise PolicyError(message) from error
    if not callable(policy) and not isinstance(policy, Planner):
        raise PolicyError(f"policy '{label}' is not callable: it must map a Problem to an action")
    return policy


def _callables(methods: dict[str, list[Entry]]) -> dict[str, Any]:
    entries = (entry for runs in methods.values() for entry in runs)
    return {entry.name: entry.given for entry in entries if entry.given is not None}


def _check_policy(policy: Any, name: str, points: list[Point], scenarios: list[Scenario]) -> None:
    if not hasattr(policy, "check_scenario"):
        return
    for point, scenario in zip(points, scenarios, strict=True):
        where = f" at {describe_point(point)}" if point else ""
        try:
            policy.check_scenario(scenario)
        except Exception as error:
            reason = describe_exception(error)
            raise PolicyError(f"policy '{name}' cannot run{where}: {reason}") from error
