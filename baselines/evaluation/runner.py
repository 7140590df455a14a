"""Run experiments: work out which episodes are missing, hand them out, and save what comes back."""

import contextlib
import logging
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path

from baselines.evaluation.episode import EpisodeError, Task
from baselines.evaluation.experiment import Experiment, check_whole_number, describe_point
from baselines.evaluation.folder import ResultsFolder
from baselines.evaluation.plan import Plan, make_plan
from baselines.evaluation.processes import available_cores, run_here, run_in_processes
from baselines.evaluation.progress import episode_progress
from baselines.evaluation.record import EpisodeRecord
from baselines.evaluation.results import Results
from baselines.evaluation.user_code import import_modules
from baselines.evaluation.worker import Notice, Report
from itntn_env.errors import InputError

logger = logging.getLogger(__name__)

MAX_JOBS = 1024


def run_experiment(
    experiment: Experiment,
    *,
    out: str | PathLike[str] | None = None,
    jobs: int | None = 1,
    ray: str | None = None,
    imports: Sequence[str] = (),
    progress: bool = True,
) -> Results:
    """Run an experiment. Its numbers, timings aside, do not depend on `jobs`, `ray` or resuming.

    Args:
        out: A folder for the episodes as they finish, and then for the tables and a figure. The
            same call resumes from it.
        jobs: Processes to use, or None for all cores. 1 stays in this process. With more, a
            script needs the usual `if __name__ == "__main__":` guard.
        ray: The address of a Ray cluster, to use in place of `jobs`.
        imports: Modules that register the user's own models, imported here and in each worker.
        progress: Show progress on stderr.

    Raises:
        InputError: Something given is wrong, `out` holds another run, or a policy raised.
        OSError: The disk is full, or a worker died.
    """
    results = run_experiments(
        {"": experiment},
        out=out,
        jobs=jobs,
        ray=ray,
        imports=imports,
        progress=progress,
        figures=True,
    )
    return results[""]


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

    Each is saved in `out/<name>`, with its comparison figure if `figures` is set. An episode
    that several experiments have in common is run once. With `policies_may_change`, a policy that
    has changed is run again and one that is left out leaves the tables, where a finished folder
    would otherwise be refused.
    """
    jobs = available_cores() if jobs is None else jobs
    check_whole_number("jobs", jobs, 1, MAX_JOBS)
    if out == "":
        raise InputError("the name of the results folder is empty")
    import_modules(imports)
    with contextlib.ExitStack() as stack:
        runs = {name: _Run(make_plan(experiment)) for name, experiment in experiments.items()}
        if out is not None:
            for name, run in runs.items():
                folder = ResultsFolder(Path(out).expanduser() / name, run.plan, imports)
                stack.callback(folder.close)
                folder.begin(policies_may_change=policies_may_change)
                run.resume(folder)
        tasks = list(dict.fromkeys(task for run in runs.values() for task in run.missing))
        total = len({task for run in runs.values() for _, task in run.plan.tasks()})
        if len(tasks) < total:
            logger.warning("resuming: %d of %d episodes are in %s", total - len(tasks), total, out)

        plans = [run.plan for run in runs.values()]
        stack.enter_context(_saying_what_is_kept(out, runs.values()))
        if tasks:
            with (
                contextlib.closing(_dispatch(tasks, plans, imports, jobs, ray)) as reports,
                episode_progress(total - len(tasks), total, show=progress) as advance,
            ):
                for task, record in _records(reports, plans):
                    for run in runs.values():
                        run.add(task, record)
                    advance()
        return {name: run.finish(figure=figures) for name, run in runs.items()}


class _Run:
    """One experiment's episodes as they come in."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.missing = dict.fromkeys(task for _, task in plan.tasks())  # an ordered set
        self.records: dict[Task, EpisodeRecord] = {}
        self._folder: ResultsFolder | None = None

    def resume(self, folder: ResultsFolder) -> None:
        for task, record in folder.journal.read().items():
            self.add(task, record)
        self._folder = folder

    def add(self, task: Task, record: EpisodeRecord) -> None:
        if task in self.missing:
            if self._folder:
                self._folder.journal.append(task, record)
            self.records[task] = record
            del self.missing[task]

    def finish(self, *, figure: bool) -> Results:
        results = Results(self.plan, self.records)
        if self._folder:
            self._folder.finish(results, figure=figure)
        return results


def _dispatch(
    tasks: list[Task], plans: list[Plan], imports: Sequence[str], jobs: int, ray: str | None
) -> Generator[Report, None, None]:
    scenarios = {
        fingerprint: scenario
        for plan in plans
        for fingerprint, scenario in zip(plan.fingerprints, plan.scenarios, strict=True)
    }
    if ray is not None:
        from baselines.evaluation.cluster import run_on_ray

        return run_on_ray(tasks, scenarios, imports, ray)
    if jobs == 1:
        return run_here(tasks, scenarios)
    return run_in_processes(tasks, scenarios, imports, jobs)


def _records(reports: Iterator[Report], plans: list[Plan]) -> Iterator[tuple[Task, EpisodeRecord]]:
    """Pass on each distinct notice of the workers once, and stop at the first failure."""
    told: set[Notice] = set()
    try:
        for task, outcome, notices in reports:
            for notice in notices:
                if notice not in told:
                    told.add(notice)
                    logging.getLogger(notice.logger).log(notice.level, "%s", notice.message)
            if isinstance(outcome, InputError):
                raise outcome
            yield task, outcome
    except EpisodeError as error:
        points = (p.points[i] for p in plans for i, task in p.tasks() if task == error.task)
        if point := next(points):
            error.args = (f"with {describe_point(point)}, {error}", error.task)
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
