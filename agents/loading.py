"""From a name or a path to a trained policy. `baselines.make` comes here."""

import os
import zipfile
from pathlib import Path

from agents.agent import Agent
from agents.storage import CHECKPOINT, DESCRIPTION, WEIGHTS, read_agent
from baselines.registry import SHIPPED_AGENTS
from itntn_env.errors import PolicyError

SHIPPED_FOLDER = Path(__file__).with_name("shipped")


def load_policy(name_or_path: str | os.PathLike[str]) -> Agent:
    """Load a shipped agent, a training run's best agent, or a Stable-Baselines3 zip.

    Only a zip needs the ``agents`` extra. Loading one can run code, so load none you distrust.

    Raises:
        PolicyError: The agent is missing, damaged or from a later release.
        MissingExtraError: It is a zip, and Stable-Baselines3 is not installed.
    """
    if name_or_path in SHIPPED_AGENTS:
        return read_agent(SHIPPED_FOLDER / name_or_path)
    path = Path(name_or_path)
    if path.is_dir():
        return _read_run(path)
    if not path.exists():
        raise PolicyError(f"{path}: there is no such run folder or file")
    if path.name in (DESCRIPTION, WEIGHTS):
        return _read_run(path.parent)
    if "data" not in _zip_members(path) and path.with_name(DESCRIPTION).exists():
        raise PolicyError(
            f"{path} holds a training run's state, not a Stable-Baselines3 model: "
            "give the run's folder, which loads its best agent"
        )
    from agents.sb3.zips import load_zip

    return load_zip(path)


def _zip_members(path: Path) -> list[str]:
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.namelist()
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        raise PolicyError(
            f"{path} is damaged, or is not a Stable-Baselines3 zip or a run folder"
        ) from None


def _read_run(folder: Path) -> Agent:
    can_resume = (folder / CHECKPOINT).exists()
    if not can_resume and not (folder / DESCRIPTION).exists():
        raise PolicyError(
            f"{folder} has no {DESCRIPTION}: it is not a training run, or the run stopped "
            "before its first checkpoint"
        )
    try:
        return read_agent(folder)
    except PolicyError as error:
        if can_resume:
            raise PolicyError(f"{error}. The run's training command can write it again") from None
        raise
