"""From a name or a path to a trained policy. `baselines.make` comes here."""

import os
import zipfile
from pathlib import Path

from agents.agent import Agent
from agents.storage import DESCRIPTION, WEIGHTS, read_agent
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
        if not (path / DESCRIPTION).exists():
            raise PolicyError(
                f"{path} has no {DESCRIPTION}: it is not a training run, or the run stopped "
                "before its first checkpoint"
            )
        return read_agent(path)
    if not path.exists():
        raise PolicyError(f"{path}: there is no such run folder or file")
    if path.name in (DESCRIPTION, WEIGHTS):
        return read_agent(path.parent)
    if not zipfile.is_zipfile(path):
        raise PolicyError(f"{path} is damaged, or is not a Stable-Baselines3 zip or a run folder")
    from agents.sb3.zips import load_zip

    return load_zip(path)
