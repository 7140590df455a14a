"""Run experiments: work out which episodes are missing, hand them out, and save what comes back."""

import contextlib
import dataclasses
import functools
import logging
import sys
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from baselines.evaluation import compiling
from baselines.evaluation.code_checks import running
from baselines.evaluation.columns import check_chosen, metric_names
from baselines.evaluation.episode import EpisodeError, Task
from baselines.evaluation.experiment import Experiment, check_whole_number
from baselines.evaluation.folder import ResultsFolder
from baselines.evaluation.payload import pack, subjects_of
from baselines.evaluation.plan import Plan, make_plan
from baselines.evaluation.processes import (
    available_cores,
    run_here,
    run_in_processes,
    script_runs_again,
)
from baselines.evaluation.progress import counting
from baselines.evaluation.recording import check_size
from baselines.evaluation.results import Results
from baselines.evaluation.tally import EpisodeRecord
from baselines.evaluation.user_code import import_modules
from baselines.evaluation.worker import Notice, Report
from baselines.reporting.words import describe_point
from itntn_env.errors import InputError

logger = logging.getLogger(__name__)

MAX_JOBS = 1024


class _Options(NamedTuple):
    out: str | PathLike[str] | None
    jobs: int | None
    ray: str | None
    imports: Sequence[str]
    progress: bool
    figures: bool
    policies_may_change: bool = False
    record: bool = False
    metrics: Sequence[str] | None = None

    def say_compiling(self) -> None:
        if self.progress:
            _print_once(compiling.MESSAGE)


@functools.cache
def _print_once(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def run_experiment(
    experiment: Experiment,
    *,
    out: str | PathLike[str] | None = None,
    jobs: int | None = 1,
    ray: str | None = None,
    imports: Sequence[str] = (),
    progress: bool = True,
    record: bool = False,
    metrics: Sequence[str] | None = None,
) -> Results:
    """Run an experiment. Its numbers, timings aside, do not depend on `jobs`, `ray` or resuming.

    Args:
        out: A folder for the episodes as they finish, and then for the tables and figures. The
            same call resumes from it.
        jobs: Processes to use, or None for all cores. 1 stays in this process.
        ray: The address of a Ray cluster, to use in place of `jobs`.
        imports: Modules that register the user's own models, imported here and in each worker.
        progress: Show progress on stderr.
        record: Also save what every user got in every TTI, as `ttis.csv.gz` in `out`.
        metrics: The metrics to show in tables and in the comparison figure, in place of the main
            ones. The CSV and JSON files always have all of them.

    Raises:
        InputError: Something given is wrong, `out` holds another run, or a policy raised.
        OSError: The disk is full, or a worker died.
    """
    if record and out is None:
        raise InputError("--record needs --out, the folder in which to save ttis.csv.gz")
    options = _Options(out, jobs, ray, imports, progress, True, record=record, metrics=metrics)
    return _run_all({"": experiment}, options)[""]


def run_experiments(
    experiments: Mapping[str, Experiment],
    *,
    out: str | PathLike[str] | None = None,
    jobs: int | None = 1,
    ray: str | None = None,
    imports: Sequence[str] = (),
    progress: bool = True,
    figures: bool = False,
    policies_may_change: bool = False,
) -> dict[str, Results]:
    """Run named experiments on one pool of workers, as `run_experiment` runs one.

    Each is saved in `out/<name>`, with its figures if `figures` is set. An episode that several
    experiments have in common is run once. With `policies_may_change`, a policy whose files have
    changed is run again and one that is left out leaves the tables, where a finished folder would
    otherwise be refused.
    """
    options = _Options(out, jobs, ray, imports, progress, figures, policies_may_change)
    return _run_all(experiments, options)


def _run_all(experiments: Mapping[str, Experiment], options: _Options) -> dict[str, Results]:
    out = options.out
    if options.jobs is not None:
        check_whole_number("jobs", options.jobs, 1, MAX_JOBS)
    if out == "":
        raise InputError("the name of the results folder is empty")
    with contextlib.ExitStack() as stack:
        stack.enter_context(compiling.on_compiling(options.say_compiling))
        import_modules(options.imports)
        runs = {name: _Run(make_plan(each, name), options) for name, each in experiments.items()}
        plans = [run.plan for run in runs.values()]
        if out is not None:
            for name, run in runs.items():
                folder = ResultsFolder(Path(out).expanduser() / name, run.plan, options.imports)
                stack.callback(folder.close)
                run.resume(folder)
        tasks = list(dict.fromkeys(task for run in runs.values() for task in run.missing))
        total = len({task for plan in plans for _, task in plan.tasks()})
        done = total - len(tasks)
        if done:
            logger.warning("resuming: %d of %d episodes are in %s", done, total, out)
            if any(plan.has_users_code for plan in plans):
                logger.warning(
                    "your code was checked for changes, but not what it finds only as it runs, "
                    "such as environment variables or files whose names it works out"
                )

        stack.enter_context(_saying_what_is_kept(out, runs.values()))
        if tasks:
            with (
                running(subjects_of(plans)),
                contextlib.closing(_dispatch(tasks, plans, options)) as reports,
                counting(done, total, "episodes", show=options.progress) as advance,
            ):
                for report, record in _records(reports, plans):
                    for run in runs.values():
                        run.add(report.task, record, resumable=report.resumable)
                    advance()
        return {name: run.finish() for name, run in runs.items()}


class _Run:
    """One experiment's episodes as they come in."""

    def __init__(self, plan: Plan, options: _Options) -> None:
        if options.metrics is not None:
            check_chosen(options.metrics, metric_names(plan.scenarios))
        if options.record:
            check_size(
                plan.scenarios, plan.experiment.episodes * sum(map(len, plan.methods.values()))
            )
        self.plan = plan
        self.missing = dict.fromkeys(task for _, task in plan.tasks())  # an ordered set
        self.records: dict[Task, EpisodeRecord] = {}
        self._options = options
        self._folder: ResultsFolder | None = None

    def resume(self, folder: ResultsFolder) -> None:
        options = self._options
        saved = folder.begin(policies_may_change=options.policies_may_change, record=options.record)
        for task, record in saved.items():
            self.add(task, record)
        self._folder = folder

    def add(self, task: Task, record: EpisodeRecord, *, resumable: bool = True) -> None:
        if task in self.missing:
            if self._folder:
                self._folder.save(task, record, resumable=resumable)
            self.records[task] = dataclasses.replace(record, ttis=None)
            del self.missing[task]

    def finish(self) -> Results:
        options = self._options
        results = Results(self.plan, self.records, options.metrics)
        if self._folder:
            self._folder.finish(
                results, figures=options.figures, record=options.record, progress=options.progress
            )
        return results


def _dispatch(
    tasks: list[Task], plans: list[Plan], options: _Options
) -> Generator[Report, None, None]:
    scenarios = {
        fingerprint: scenario
        for plan in plans
        for fingerprint, scenario in zip(plan.fingerprints, plan.scenarios, strict=True)
    }
    imports, record = options.imports, options.record
    if options.ray is not None:
        from baselines.evaluation.cluster import run_on_ray
        from baselines.evaluation.ray_payload import RayPayload

        sent = RayPayload.pack(plans, imports, record=record)
        return run_on_ray(tasks, scenarios, sent, options.ray)
    jobs = options.jobs or available_cores()
    if jobs == 1:
        callables = {name: each for plan in plans for name, each in plan.callables.items()}
        return run_here(tasks, scenarios, callables, record=record)
    payload = pack(plans, imports, record=record, script_runs_again=script_runs_again())
    return run_in_processes(tasks, scenarios, payload, jobs, options.say_compiling)


def _records(
    reports: Iterator[Report], plans: list[Plan]
) -> Iterator[tuple[Report, EpisodeRecord]]:
    """Pass on each distinct notice of the workers once, and stop at the first failure."""
    told: set[Notice] = set()
    try:
        for report in reports:
            for notice in report.notices:
                if notice not in told:
                    told.add(notice)
                    logging.getLogger(notice.logger).log(notice.level, "%s", notice.message)
            if isinstance(report.outcome, InputError):
                raise report.outcome
            yield report, report.outcome
    except EpisodeError as error:
        points = (p.points[i] for p in plans for i, task in p.tasks() if task == error.task)
        if point := next(points):
            error.args = (f"with {describe_point(point)}, {error}", *error.args[1:])
        raise


@contextlib.contextmanager
def _saying_what_is_kept(out: object, runs: Iterable[_Run]) -> Iterator[None]:
    try:
        yield
    except BaseException:
        if saved := len({task for run in runs for task in run.records}):
            if out is None:
                logger.warning("finished episodes are kept only when --out names a folder")
            else:
                logger.warning("%d episodes are saved in %s; the same command resumes", saved, out)
        raise
