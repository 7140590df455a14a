"""An experiment resolved into scenarios and tasks, with everything checked before work starts."""

from collections.abc import Iterator
from dataclasses import dataclass

import baselines
from baselines.evaluation.episode import Task, describe_exception
from baselines.evaluation.experiment import Experiment, Point, describe_point
from itntn_env import Scenario
from itntn_env.errors import InputError, PolicyError


@dataclass(frozen=True)
class Plan:
    experiment: Experiment
    points: list[Point]
    scenarios: list[Scenario]
    fingerprints: list[str]

    def tasks(self) -> Iterator[tuple[int, Task]]:
        """Each task with its point's index. Policies take turns, so a broken one shows early."""
        experiment = self.experiment
        for index, fingerprint in enumerate(self.fingerprints):
            for seed in experiment.seeds:
                for policy in experiment.policies:
                    yield index, Task(fingerprint, policy, seed, experiment.keep_fitness_history)


def make_plan(experiment: Experiment) -> Plan:
    points = experiment.all_points()
    scenarios = [experiment.scenario_at(point) for point in points]
    for spec in experiment.policies:
        try:
            _check_policy(spec, points, scenarios)
        except InputError:
            raise
        except Exception as error:
            message = f"policy '{spec}' cannot be set up: {describe_exception(error)}"
            raise PolicyError(message) from error
    return Plan(experiment, points, scenarios, [scenario.fingerprint() for scenario in scenarios])


def _check_policy(spec: str, points: list[Point], scenarios: list[Scenario]) -> None:
    check_scenario = getattr(baselines.make(spec), "check_scenario", None)
    if check_scenario is None:
        return
    for point, scenario in zip(points, scenarios, strict=True):
        try:
            check_scenario(scenario)
        except PolicyError as error:
            where = f" at {describe_point(point)}" if point else ""
            raise PolicyError(f"policy '{spec}' cannot run{where}: {error}") from None
