"""Guarding a run's folder against a second run, and its files against a crash."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import filelock

from baselines.reporting.files import write_atomically
from itntn_env.errors import InputError

__all__ = ["lock_folder", "write_atomically"]


@contextlib.contextmanager
def lock_folder(folder: Path, doing: str = "writing to", name: str = ".lock") -> Iterator[None]:
    """Keep other runs out of a folder. The lock ends with this process, however that ends."""
    lock = filelock.FileLock(folder / name, timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"another run is {doing} {folder} now") from None
    except (NotImplementedError, OSError):
        pass  # some network file systems have no locks
    try:
        yield
    finally:
        lock.release()
