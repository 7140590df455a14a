"""The folder that `--out` names."""

import contextlib
import errno
import logging
from collections.abc import Sequence
from pathlib import Path

from baselines.evaluation.episode import Task
from baselines.evaluation.files import lock_folder
from baselines.evaluation.journal import Journal
from baselines.evaluation.manifest import Manifest
from baselines.evaluation.plan import Plan
from baselines.evaluation.recorded_ttis import RecordedTTIs
from baselines.evaluation.results import Results
from baselines.evaluation.tally import EpisodeRecord
from baselines.reporting.figures import save_comparisons
from baselines.reporting.files import write_atomically, write_csv
from baselines.reporting.latex import latex_table, narrow_latex_table
from baselines.reporting.user_figures import save_user_figures
from baselines.reporting.words import describe_point
from itntn_env.errors import InputError
from itntn_env.scenario.yaml_text import dump_yaml

logger = logging.getLogger(__name__)

MANIFEST, _JOURNAL, _TTIS = "evaluation.json", "journal.jsonl", "ttis.csv.gz"
_MAX_DRAWN_POINTS = 12
_OUTPUTS = (
    "scenario.yaml",
    "episodes.csv",
    "summary.csv",
    "summary.json",
    "summary.tex",
    "summary-narrow.tex",
    "comparison.png",
    "comparison.pdf",
    _TTIS,
    "figures/reward.pdf",
)


class ResultsFolder:
    """Holds a folder for one run, from its first episode to its tables, until `close`."""

    def __init__(self, path: Path, plan: Plan, imports: Sequence[str]) -> None:
        self._path, self._plan = path, plan
        self._manifest = Manifest.of(plan, imports)
        self._recorded = RecordedTTIs(path / "ttis", plan, self._manifest.digest_of)
        self._has_new_episodes = False
        try:
            with contextlib.ExitStack() as held:
                self._refuse_foreign_files()
                path.mkdir(parents=True, exist_ok=True)
                held.enter_context(lock_folder(path))
                self._journal = held.enter_context(contextlib.closing(Journal(path / _JOURNAL)))
                self.close = held.pop_all().close
        except (FileExistsError, NotADirectoryError):
            raise InputError(f"cannot save results in {path}: it is not a folder") from None
        except OSError as error:
            if error.errno == errno.ENOSPC:
                raise
            raise InputError(f"cannot save results in {path}: {error.strerror}") from None

    def begin(self, *, policies_may_change: bool, record: bool) -> dict[Task, EpisodeRecord]:
        """Check that this run may continue the one in the folder, and give its saved episodes."""
        if (self._path / MANIFEST).exists():
            earlier = Manifest.read(self._path / MANIFEST)
            self._manifest.continue_from(earlier, self._plan, self._path, policies_may_change)
        self._save_manifest()
        first = self._manifest.points[0]
        at = " ".join(describe_point(first.values).split())
        heading = f"# The first point ({at}). {MANIFEST} has every point.\n" if at else ""
        write_atomically(self._path / "scenario.yaml", heading + dump_yaml(first.scenario))
        return {
            task: episode
            for task, digest, episode in self._journal.read()
            if self._manifest.accepts(task, digest) and (not record or self._recorded.has(task))
        }

    def save(self, task: Task, episode: EpisodeRecord, *, resumable: bool) -> None:
        self._has_new_episodes = True
        if episode.ttis is not None:
            self._recorded.save(task, episode.ttis)
        if resumable:
            self._journal.append(task, self._manifest.digest_of(task.policy), episode)

    def finish(self, results: Results, *, figures: bool, record: bool, progress: bool) -> None:
        write_csv(results.episodes, self._path / "episodes.csv")
        write_csv(results.summary, self._path / "summary.csv")
        write_atomically(self._path / "summary.json", results.to_json() + "\n")
        write_atomically(self._path / "summary.tex", latex_table(results))
        write_atomically(self._path / "summary-narrow.tex", narrow_latex_table(results))
        if figures:
            save_comparisons(results, self._path)
        if record:
            self._recorded.write_csv(self._path / _TTIS, progress=progress)
            self._draw_recordings(results)
        elif (self._path / _TTIS).exists() and self._has_new_episodes:
            logger.warning("%s and its figures lack this run's new episodes: add --record", _TTIS)
        self._manifest.finished = self._manifest.requested
        self._save_manifest()

    def _draw_recordings(self, results: Results) -> None:
        if len(results.points) > _MAX_DRAWN_POINTS:
            logger.warning("--record draws only the first %d points", _MAX_DRAWN_POINTS)
        for point in range(min(len(results.points), _MAX_DRAWN_POINTS)):
            users = {label: self._recorded.summary(point, label) for label in results.policies}
            save_user_figures(results, point, users, self._path)

    def _save_manifest(self) -> None:
        write_atomically(self._path / MANIFEST, self._manifest.model_dump_json(indent=2) + "\n")

    def _refuse_foreign_files(self) -> None:
        if (self._path / MANIFEST).exists():
            return
        for name in (*_OUTPUTS, _JOURNAL):
            file = self._path / name
            if file.exists() and file.stat().st_size > 0:
                raise InputError(
                    f"{self._path} already has a {name}, and no {MANIFEST} to say which run wrote "
                    "it: choose another folder"
                )
