"""The results of an experiment: its episodes, their summary, and comparisons between policies."""

import json
import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from baselines.evaluation.episode import Task
from baselines.evaluation.experiment import Point, describe_value
from baselines.evaluation.intervals import Interval, mean_interval, ratio_interval
from baselines.evaluation.plan import Plan
from baselines.evaluation.record import EpisodeRecord, stack_histories
from baselines.style import METRIC_STYLES, policy_label
from itntn_env.errors import InputError, suggest

SUMMARY_VERSION = 1

Where = int | Mapping[str, Any] | None


class Results:
    """What `run_experiment` returns.

    A method's `point` is an index into `points`, or a mapping such as `{"users.count": 40}` that
    picks every point with those values; None picks all. Several points are averaged within each
    seed first, because they share their seeds and so are not independent samples.

    Attributes:
        experiment: The declaration that was run.
        policies: The policies' specs, in order.
        points: The overrides of each point; `[{}]` when nothing is swept.
        scenarios: The resolved scenario of each point.
        keys: The scenario keys that the points set.
        ceilings: The policies that are planners: they see the future and are not usable.
        episodes: A row per point, policy and seed, with columns `point` (an index), each swept
            key, `policy`, `seed`, each metric (NaN where absent), `solver`, `optimal`, `ceiling`.
        metrics: The metrics that at least one episode has.
    """

    def __init__(self, plan: Plan, records: Mapping[Task, EpisodeRecord]) -> None:
        self.experiment = plan.experiment
        self.policies = list(plan.experiment.policies)
        self.points = plan.points
        self.scenarios = plan.scenarios
        self.keys = list(dict.fromkeys(key for point in self.points for key in point))
        self._records: dict[tuple[int, str], list[EpisodeRecord]] = {}
        for index, task in plan.tasks():
            self._records.setdefault((index, task.policy), []).append(records[task])
        self.ceilings = [name for name in self.policies if self._records[0, name][0].ceiling]

        episodes = pd.DataFrame(
            [row for index, policy in self._records for row in self._episode_rows(index, policy)]
        )
        self.metrics = [metric for metric in METRIC_STYLES if metric in episodes]
        about = [column for column in episodes if column not in self.metrics]
        last = ["solver", "optimal", "ceiling"]
        self.episodes = episodes[[*about[: -len(last)], *self.metrics, *last]]

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row per point, policy and metric, with `mean`, `ci95` and the `episodes` behind it."""
        rows = [
            {
                **self._point_columns(index),
                "policy": policy,
                "metric": metric,
                **mean_interval(episodes[metric])._asdict(),
                "episodes": count,
                "ceiling": policy in self.ceilings,
            }
            for (index, policy), episodes in self.episodes.groupby(["point", "policy"], sort=False)
            for metric in self.metrics
            if (count := episodes[metric].count())
        ]
        return pd.DataFrame(rows)

    def label(self, policy: str) -> str:
        """A policy's name for a table or legend, marked if it is a ceiling."""
        return policy_label(policy, ceiling=policy in self.ceilings)

    def samples(self, policy: str, metric: str = "reward", point: Where = None) -> pd.Series:
        """A metric by seed, NaN where it is absent."""
        self._check_policy(policy)
        if metric not in METRIC_STYLES:
            raise InputError(f"unknown metric '{metric}': {suggest(metric, METRIC_STYLES)}")
        seeds = pd.Index(self.experiment.seeds, name="seed")
        if metric not in self.metrics:
            return pd.Series(math.nan, index=seeds, name=metric)
        grid = self.episodes[metric].to_numpy().reshape(len(self.points), -1, len(seeds))
        chosen = grid[self._at(point), self.policies.index(policy)]
        return pd.DataFrame(chosen, columns=seeds).mean().rename(metric)

    def mean(self, policy: str, metric: str = "reward", point: Where = None) -> Interval:
        return mean_interval(self.samples(policy, metric, point))

    def difference(
        self, policy: str, other: str, metric: str = "reward", point: Where = None
    ) -> Interval:
        """`policy` minus `other`, paired by seed."""
        first, second = self._paired(policy, other, metric, point)
        return mean_interval(first - second)

    def ratio(
        self, policy: str, other: str, metric: str = "reward", point: Where = None
    ) -> Interval:
        """The mean of `policy` over the mean of `other`, paired by seed."""
        return ratio_interval(*self._paired(policy, other, metric, point))

    def fitness_history(self, policy: str, point: int = 0) -> NDArray[np.float64]:
        """Episodes × generations: the best fitness so far, averaged over each episode's TTIs."""
        self._check_policy(policy)
        records = self._records[self._at(point)[0], policy]
        histories = [record.fitness_history for record in records if record.fitness_history]
        if not histories:
            raise InputError(
                f"policy '{policy}' has no fitness history: it must give one in its diagnostics, "
                "and the experiment must set keep_fitness_history"
            )
        return stack_histories(histories)

    def to_json(self) -> str:
        """The summary as the document that `--json` prints."""
        rows = []
        for (index, policy), summary in self.summary.groupby(["point", "policy"], sort=False):
            records = self._records[index, policy]
            row = {"policy": policy, "point": self.points[index], "episodes": len(records)}
            if policy in self.ceilings:
                row["ceiling"] = True
            if solvers := self.solvers(policy, index):
                row["solver"] = "+".join(solvers)
            if any(record.optimal is not None for record in records):
                row["optimal"] = all(record.optimal for record in records)
            row["metrics"] = {
                line.metric: {"mean": line.mean, "ci95": None if line.episodes < 2 else line.ci95}
                | ({"episodes": line.episodes} if line.episodes < len(records) else {})
                for line in summary.itertuples()
            }
            rows.append(row)
        return json.dumps({"version": SUMMARY_VERSION, "rows": rows}, indent=2, allow_nan=False)

    def solvers(self, policy: str, point: Where = None) -> list[str]:
        """The solvers that a policy ran on."""
        self._check_policy(policy)
        used = {record.solver for i in self._at(point) for record in self._records[i, policy]}
        return sorted({name for solver in used if solver for name in solver.split("+")})

    def _episode_rows(self, index: int, policy: str) -> list[dict[str, Any]]:
        point = self._point_columns(index)
        references = [
            self._records[index, spec] for spec in self.policies if spec.split(":")[0] == "ilp"
        ]
        rows = []
        for episode, record in enumerate(self._records[index, policy]):
            metrics = _beside_ilp(record, [records[episode] for records in references])
            rows.append(
                {**point, "policy": policy, "seed": self.experiment.seeds[episode], **metrics}
                | {"solver": record.solver, "optimal": record.optimal, "ceiling": record.ceiling}
            )
        return rows

    def _point_columns(self, index: int) -> dict[str, Any]:
        # Sweeping the whole `reward` section must not displace the metric of that name.
        return {"point": index} | {
            f"scenario.{key}" if key in METRIC_STYLES else key: _cell(self.points[index], key)
            for key in self.keys
        }

    def _paired(self, policy: str, other: str, metric: str, point: Where) -> tuple[Any, Any]:
        first, second = (self.samples(name, metric, point) for name in (policy, other))
        both = first.notna() & second.notna()
        return first[both], second[both]

    def _at(self, point: Where) -> list[int]:
        indices = [
            index
            for index, values in enumerate(self.points)
            if point is None
            or (point.items() <= values.items() if isinstance(point, Mapping) else point == index)
        ]
        if not indices:
            raise InputError(f"the experiment has no point {point}")
        return indices

    def _check_policy(self, policy: str) -> None:
        if policy not in self.policies:
            raise InputError(f"policy '{policy}' was not run: {suggest(policy, self.policies)}")


def _beside_ilp(record: EpisodeRecord, ilp_records: list[EpisodeRecord]) -> dict[str, float]:
    """An episode's metrics, with its ratios to the first `ilp` that proved a positive optimum."""
    metrics = dict(record.metrics)
    for ilp in ilp_records:
        if ilp.optimal and ilp.metrics["reward"] > 0:
            for name in {"reward", "reward_bound"} & metrics.keys():
                metrics[f"{name}_vs_ilp"] = metrics[name] / ilp.metrics["reward"]
            break
    return metrics


def _cell(point: Point, key: str) -> Any:
    value = point.get(key, math.nan)
    return value if isinstance(value, int | float) else describe_value(value)
