"""Finished episodes, saved a line each as they arrive.

A line counts only once it is whole, so an episode is either saved or run again.
"""

import dataclasses
import json
import logging
import os
from collections.abc import Mapping
from pathlib import Path

from baselines.evaluation.episode import Task
from baselines.evaluation.files import try_to_lock
from baselines.evaluation.record import EpisodeRecord
from itntn_env.errors import InputError

logger = logging.getLogger(__name__)


class Journal:
    """An append-only file, which one run at a time may hold open."""

    def __init__(self, path: Path, policy_digests: Mapping[str, str]) -> None:
        self._path = path
        self._policy_digests = policy_digests
        self._file = path.open("a+b", buffering=0)
        if not try_to_lock(self._file):
            self._file.close()
            raise InputError(f"another run is writing to {path.parent} now")

    def read(self) -> dict[Task, EpisodeRecord]:
        """The saved episodes of today's policies. Drops a last line that was cut short."""
        self._file.seek(0)
        content = self._file.read()
        whole = content[: content.rfind(b"\n") + 1]
        if len(whole) < len(content):
            self._file.truncate(len(whole))
        records = {}
        for number, line in enumerate(whole.splitlines(), start=1):
            try:
                entry = json.loads(line)
                task, record = Task(**entry["task"]), EpisodeRecord(**entry["record"])
                if entry["policy_digest"] == self._policy_digests.get(task.policy):
                    records[task] = record
            except (ValueError, KeyError, TypeError):
                logger.warning("%s, line %d is damaged and is ignored", self._path, number)
        return records

    def append(self, task: Task, record: EpisodeRecord) -> None:
        entry = {
            "task": task._asdict(),
            "policy_digest": self._policy_digests[task.policy],
            "record": dataclasses.asdict(record),
        }
        rest = f"{json.dumps(entry)}\n".encode()
        try:
            while rest:
                rest = rest[os.write(self._file.fileno(), rest) :]
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self._path)) from None

    def close(self) -> None:
        self._file.close()
