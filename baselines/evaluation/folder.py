"""The folder that `--out` names."""

import errno
from collections.abc import Sequence
from pathlib import Path

from baselines.evaluation.experiment import describe_point
from baselines.evaluation.figures import comparison_figure, save_figure
from baselines.evaluation.files import write_atomically, write_csv
from baselines.evaluation.journal import Journal
from baselines.evaluation.manifest import Manifest
from baselines.evaluation.plan import Plan
from baselines.evaluation.results import Results
from baselines.evaluation.tables import latex_table
from itntn_env.errors import InputError
from itntn_env.scenario.yaml_text import dump_yaml

MANIFEST, _JOURNAL = "evaluation.json", "journal.jsonl"
_OUTPUTS = (
    "scenario.yaml",
    "episodes.csv",
    "summary.csv",
    "summary.json",
    "summary.tex",
    "comparison.png",
    "comparison.pdf",
)


class ResultsFolder:
    """Holds a folder for one run, from its first episode to its tables, until `close`."""

    def __init__(self, path: Path, plan: Plan, imports: Sequence[str]) -> None:
        self._path = path
        self._manifest = Manifest.of(plan, imports)
        try:
            self._refuse_foreign_files()
            path.mkdir(parents=True, exist_ok=True)
            self.journal = Journal(path / _JOURNAL, self._manifest.requested.policies)
        except (FileExistsError, NotADirectoryError):
            raise InputError(f"cannot save results in {path}: it is not a folder") from None
        except OSError as error:
            if error.errno == errno.ENOSPC:
                raise
            raise InputError(f"cannot save results in {path}: {error.strerror}") from None

    def begin(self, *, policies_may_change: bool) -> None:
        """Check that this run may continue the one in the folder, and record how to repeat it."""
        if (self._path / MANIFEST).exists():
            earlier = Manifest.read(self._path / MANIFEST)
            self._manifest.continue_from(earlier, self._path, policies_may_change)
        self._save_manifest()
        first = self._manifest.points[0]
        at = " ".join(describe_point(first.values).split())
        heading = f"# The first point ({at}). {MANIFEST} has every point.\n" if at else ""
        write_atomically(self._path / "scenario.yaml", heading + dump_yaml(first.scenario))

    def finish(self, results: Results, *, figure: bool) -> None:
        write_csv(results.episodes, self._path / "episodes.csv")
        write_csv(results.summary, self._path / "summary.csv")
        write_atomically(self._path / "summary.json", results.to_json() + "\n")
        write_atomically(self._path / "summary.tex", latex_table(results))
        if figure:
            save_figure(comparison_figure(results), self._path / "comparison")
        self._manifest.finished = self._manifest.requested
        self._save_manifest()

    def close(self) -> None:
        self.journal.close()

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
