"""Policies' returns against each task's best rule and bound, paired by seed."""

import json
import math
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from baselines.comparison import run_experiments
from baselines.evaluation.intervals import Interval, ratio_interval, runs_interval
from baselines.evaluation.labels import Policies, policy_label, runs_by_label
from baselines.evaluation.results import json_interval
from baselines.evaluation.storage.files import write_atomically
from baselines.evaluation.user_code import import_modules
from baselines.reporting.notes import ceiling_note, runs_note
from baselines.reporting.table import Row, Table, format_column
from baselines.scoring.reference import Reference, check_simulator, load_reference
from baselines.scoring.tasks import SEEDS, SUITE_VERSION, chosen_tasks, play
from itntn_env.arrays import Floats

FORMAT_VERSION = 1
MAIN_METRICS = ("reward", "reward_vs_best_rule", "reward_vs_bound", "decision_ms")
ABSENT = Interval(math.nan, math.nan)


@dataclass(frozen=True)
class Score:
    """One policy on one task. It has no metrics if the policy refused the task."""

    task: str
    policy: str
    best_rule: str
    metrics: dict[str, Interval] = field(default_factory=dict)
    runs: int = 1
    ceiling: bool = False
    solver: str | None = None
    refused: str | None = None

    def to_dict(self) -> dict[str, Any]:
        row = {"task": self.task, "policy": self.policy, "best_rule": self.best_rule}
        optional = {
            "runs": self.runs > 1 and self.runs,
            "ceiling": self.ceiling,
            "solver": self.solver,
            "refused": self.refused,
        }
        metrics = {name: json_interval(name, each) for name, each in self.metrics.items()}
        return row | {key: value for key, value in optional.items() if value} | {"metrics": metrics}


def score_policies(
    policies: Policies,
    *,
    tasks: Sequence[str] | None = None,
    out: str | PathLike[str] | None = None,
    jobs: int | None = 1,
    ray: str | None = None,
    imports: Sequence[str] = (),
    progress: bool = True,
) -> list[Score]:
    """Score policies on the benchmark tasks, by default all.

    `policies` is as for `Experiment`, and the other arguments are as for `run_experiment`. Each
    task is saved in `out/<task>`, and the scores in `out/suite.json`.
    """
    import_modules(imports)
    labels = list(runs_by_label(policies))
    references = [load_reference(task) for task in chosen_tasks(tasks)]
    run = partial(
        run_experiments,
        out=out,
        jobs=jobs,
        ray=ray,
        imports=imports,
        progress=progress,
        policies_may_change=True,
    )
    scores = []
    for number, reference in enumerate(references, start=1):
        if progress:
            print(f"Task {number} of {len(references)}: {reference.task}", file=sys.stderr)
        results, refusals = play(reference.task, policies, run)
        if results:
            check_simulator(reference)
        for label in labels:
            score = partial(Score, reference.task, label, reference.best_rule)
            if results is None or label in refusals:
                scores.append(score(refused=refusals[label]))
                continue
            samples = {metric: results.run_samples(label, metric) for metric in results.metrics}
            solver = "+".join(results.solvers(label)) or None
            runs, ceiling = len(results.runs[label]), label in results.ceilings
            scores.append(score(intervals(samples, reference), runs, ceiling, solver))
    if out is not None:
        (folder := Path(out).expanduser()).mkdir(parents=True, exist_ok=True)
        write_atomically(folder / "suite.json", to_json(scores) + "\n")
    return scores


def stored_scores(reference: Reference) -> list[Score]:
    """The scores of the policies in a task's reference, the best first."""
    scores = [
        Score(
            reference.task,
            name,
            reference.best_rule,
            intervals({metric: entry.samples(metric) for metric in entry.metrics}, reference),
            len(entry.specs),
            entry.kind == "planner",
            entry.solver,
        )
        for name, entry in reference.policies.items()
    ]
    return sorted(scores, key=lambda score: -round(score.metrics["reward"].mean, 7))


def intervals(samples: Mapping[str, Floats], reference: Reference) -> dict[str, Interval]:
    """From each metric as training runs × seeds."""
    rewards, best = samples["reward"], reference.policies[reference.best_rule].samples()
    found = {
        "reward": runs_interval(rewards),
        "reward_vs_best_rule": ratio_interval(rewards, best),
        "reward_vs_bound": ratio_interval(rewards, reference.bound),
    } | {metric: runs_interval(table) for metric, table in samples.items()}
    return {metric: each for metric, each in found.items() if not math.isnan(each.mean)}


def to_json(scores: Sequence[Score]) -> str:
    about = {"version": FORMAT_VERSION, "suite_version": SUITE_VERSION, "seeds": list(SEEDS)}
    return json.dumps(
        about | {"rows": [each.to_dict() for each in scores]}, indent=2, allow_nan=False
    )


def scores_table(scores: Sequence[Score]) -> Table:
    columns = [
        format_column(metric, [score.metrics.get(metric, ABSENT) for score in scores])
        for metric in MAIN_METRICS
    ]
    rows = [
        Row(
            {"task": score.task, "best rule": score.best_rule},
            f"{score.policy} (refused)"
            if score.refused
            else policy_label(score.policy, ceiling=score.ceiling),
            [column[number] for column in columns],
        )
        for number, score in enumerate(scores)
    ]
    notes = []
    for score in scores:
        if score.refused:
            notes.append(f"{score.policy} refused {score.task}: {score.refused}")
        if score.runs > 1:
            notes.append(runs_note(score.policy, score.runs))
        if score.ceiling:
            notes.append(ceiling_note(score.policy))
        if score.solver:
            notes.append(f"{score.policy} ran on {score.solver}.")
    return Table(caption(), list(MAIN_METRICS), rows, list(dict.fromkeys(notes)))


def caption() -> str:
    return (
        f"Suite version {SUITE_VERSION}: mean ± 95% interval over {len(SEEDS)} episodes a task "
        f"(seeds {SEEDS[0]} to {SEEDS[-1]})"
    )
