"""The folder of a training run: all that is needed to resume, repeat and reload it."""

import contextlib
import io
import json
import logging
import os
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

from agents.storage import CHECKPOINT, WEIGHTS, read_versioned
from agents.training.hyperparameters import Hyperparameters
from baselines.evaluation.code_checks import compare_code
from baselines.evaluation.files import lock_folder, write_atomically
from baselines.evaluation.manifest import find_differences
from baselines.evaluation.versions import describe_changes, installed_versions
from itntn_env import Scenario
from itntn_env.errors import InputError
from itntn_env.scenario.yaml_text import dump_yaml

logger = logging.getLogger(__name__)

FORMAT_VERSION = 1
MANIFEST = "run.json"
_BUDGET = ("timesteps", "minutes")
# These may differ when a run is resumed, since they leave what was learned so far valid.
_FREE_TO_CHANGE = {*_BUDGET, "threads", "baselines", "test"}


class Run(NamedTuple):
    """Everything that decides a run's result."""

    scenario: Scenario
    hyperparameters: Hyperparameters
    seed: int = 0
    imports: Sequence[str] = ()
    command: str = ""


class Score(NamedTuple):
    """One checkpoint. The times are those of training and validation so far."""

    timesteps: int
    cpu_s: float
    wall_s: float
    reward: float  # per TTI, on the validation episodes


def best_of(history: Sequence[Score]) -> Score:
    return max(history, key=lambda score: score.reward)


def stored_hyperparameters(path: Path) -> dict[str, Any] | None:
    """Those of the run that a command would resume in this folder, if there is one."""
    if not (os.access(path / MANIFEST, os.F_OK) and (path / CHECKPOINT).exists()):
        return None
    stored = read_versioned(path / MANIFEST, FORMAT_VERSION).get("hyperparameters")
    if not isinstance(stored, dict) or "algo" not in stored:
        raise InputError(f"{path / MANIFEST} is damaged: choose another folder")
    return stored


class RunFolder:
    """`code` has a digest for each of the user's own models and imported modules."""

    def __init__(self, path: Path, run: Run, code: Mapping[str, str] | None = None) -> None:
        self.path, self.run, self._code = path, run, dict(code or {})
        self.commands = [run.command]

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        """Check that the run may start or go on here, and keep other runs out meanwhile."""
        try:
            if self.path.exists() and not (self.path / MANIFEST).exists():
                self._refuse_foreign_files()
            self.path.mkdir(parents=True, exist_ok=True)
        except (FileExistsError, NotADirectoryError, PermissionError) as error:
            raise InputError(f"cannot save a run in {self.path}: {error.strerror}") from None
        with lock_folder(self.path, "training in"):
            self._write_manifest()
            yield

    def save_checkpoint(self, learner_state: bytes, history: Sequence[Score]) -> None:
        """One file, so that the learner and its history can never be out of step."""
        content = io.BytesIO()
        with zipfile.ZipFile(content, "w") as archive:
            archive.writestr("history.json", json.dumps(history))
            archive.writestr("learner.zip", learner_state)
        write_atomically(self.path / CHECKPOINT, content.getvalue())

    def read_checkpoint(self) -> tuple[bytes, list[Score]] | None:
        path = self.path / CHECKPOINT
        if not path.exists():
            return None
        try:
            with zipfile.ZipFile(path) as archive:
                history = [Score(*row) for row in json.loads(archive.read("history.json"))]
                return archive.read("learner.zip"), history
        except (zipfile.BadZipFile, KeyError, ValueError, TypeError, EOFError):
            raise InputError(
                f"{path} is damaged, so the run cannot resume; choose another folder. "
                "The best agent so far is in other files"
            ) from None

    def _refuse_foreign_files(self) -> None:
        if any(not child.name.startswith(".") for child in self.path.iterdir()):
            raise InputError(f"{self.path} holds other files and no training run: choose another")

    def _write_manifest(self) -> None:
        run = self.run
        manifest: dict[str, Any] = {
            "version": FORMAT_VERSION,
            "commands": self.commands,
            "versions": installed_versions() | _sb3_versions(),
            "seed": run.seed,
            "imports": list(run.imports),
            "code": self._code,
            "hyperparameters": run.hyperparameters.model_dump(mode="json"),
            "fingerprint": run.scenario.fingerprint(),
            "scenario": run.scenario.to_dict(),
        }
        # A run that never reached a checkpoint has nothing to lose.
        if (self.path / MANIFEST).exists():
            earlier = read_versioned(self.path / MANIFEST, FORMAT_VERSION)
            if (self.path / CHECKPOINT).exists():
                self._continue_from(earlier, manifest)
            elif (self.path / WEIGHTS).exists():
                raise InputError(
                    f"{self.path} has an agent, but no {CHECKPOINT} to resume from: "
                    "choose another folder, or delete it"
                )
        write_atomically(self.path / MANIFEST, json.dumps(manifest, indent=2) + "\n")
        for name in ("scenario", "hyperparameters"):
            write_atomically(self.path / f"{name}.yaml", dump_yaml(manifest[name]))

    def _continue_from(self, earlier: dict[str, Any], manifest: dict[str, Any]) -> None:
        earlier.setdefault("code", {})  # older folders have none, so theirs cannot be checked
        if not manifest.keys() <= earlier.keys():
            raise InputError(f"{self.path / MANIFEST} is damaged: choose another folder")
        changed, unchecked = compare_code(earlier["code"], self._code)
        conflicts = [*_conflicts(earlier, manifest), *(f"{each} has changed" for each in changed)]
        if conflicts:
            raise InputError(
                f"{self.path} holds another run: {conflicts[0]}. "
                "Choose another folder, or delete it"
            )
        old, new = earlier["hyperparameters"], manifest["hyperparameters"]
        if any(old.get(key) != new[key] for key in _BUDGET):
            self._refuse_spent_budget()
        for each in unchecked:
            logger.warning(
                "cannot tell whether %s has changed since the run in %s began: if it has, "
                "train again in another folder",
                each,
                self.path,
            )
        if changes := describe_changes(earlier["versions"], manifest["versions"]):
            logger.warning("the run in %s was begun with %s", self.path, changes)
        self.commands = manifest["commands"] = [*dict.fromkeys(earlier["commands"] + self.commands)]

    def _refuse_spent_budget(self) -> None:
        """It would train nothing, and the folder would then misstate how its agent was made."""
        settings, checkpoint = self.run.hyperparameters, self.read_checkpoint()
        assert checkpoint
        first, last = checkpoint[1][0], checkpoint[1][-1]
        spent_minutes = (last.wall_s - first.wall_s) / 60
        minutes, timesteps = settings.minutes, settings.timesteps
        if (spent_minutes > minutes) if minutes else (last.timesteps > timesteps):
            raise InputError(
                f"{self.path} has already trained for {last.timesteps:,} timesteps, in "
                f"{spent_minutes:.2g} minutes: give a larger budget, or choose another folder"
            )


def _conflicts(earlier: dict[str, Any], now: dict[str, Any]) -> Iterator[str]:
    for key in ("seed", "imports"):
        if earlier[key] != now[key]:
            yield f"it has {key} {earlier[key]}, not {now[key]}"
    if earlier["fingerprint"] != now["fingerprint"]:
        yield from find_differences(earlier["scenario"], now["scenario"])
        yield "a data file of its scenario has changed"
    for key, value in now["hyperparameters"].items():
        if key not in _FREE_TO_CHANGE and (old := earlier["hyperparameters"].get(key)) != value:
            yield f"it has {key} {json.dumps(old)}, not {json.dumps(value)}"


def _sb3_versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in ("stable-baselines3", "sb3-contrib")}
