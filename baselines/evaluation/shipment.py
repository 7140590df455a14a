"""The user's modules and policy files, packed by the driver and unpacked on a cluster's nodes."""

import functools
import importlib
import logging
import pickle
import shutil
import socket
import sys
import tempfile
import uuid
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import baselines
from baselines.evaluation.episode import EpisodeRunner, Task
from baselines.evaluation.record import EpisodeRecord
from baselines.evaluation.user_code import Files, import_modules, module_files, policy_files
from baselines.evaluation.versions import describe_changes, installed_versions
from baselines.evaluation.worker import Report, report_on
from baselines.registry import parse_spec
from itntn_env.errors import InputError

logger = logging.getLogger(__name__)

MAX_SHIPMENT_BYTES = 256 * 2**20
_MODULES = "modules"


@dataclass(frozen=True)
class Shipment:
    versions: dict[str, str]
    imports: list[str]
    files: dict[str, bytes]  # by relative path
    saved_policies: dict[str, str]  # where among the files each trained agent is

    @classmethod
    def pack(cls, imports: Sequence[str], policies: Iterable[str]) -> Self:
        files: Files = {}
        saved_policies = {}
        for name in imports:
            files |= _inside(_MODULES, module_files(name))
        for number, spec in enumerate(policies):
            if parse_spec(spec).kind == "path":
                folder, name = f"policy-{number}", Path(spec).resolve().name
                saved_policies[spec] = f"{folder}/{name}"
                files |= _inside(folder, policy_files(spec))
            else:
                files |= _inside(_MODULES, policy_files(spec))
        sizes = {path: path.stat().st_size for path in files.values()}
        if sum(sizes.values()) > MAX_SHIPMENT_BYTES:
            raise InputError(
                f"the files to send to the cluster exceed {MAX_SHIPMENT_BYTES // 2**20} MiB; "
                f"the largest is {max(sizes, key=sizes.__getitem__)}"
            )
        contents = {relative: path.read_bytes() for relative, path in files.items()}
        return cls(installed_versions(), list(imports), contents, saved_policies)


def _inside(folder: str, files: Files) -> Files:
    return {f"{folder}/{relative}": path for relative, path in files.items()}


class _Delivery:
    """A shipment in a worker process, which keeps it from task to task."""

    def __init__(self, shipment: Shipment) -> None:
        check_versions(shipment.versions)
        self._shipment = shipment
        self._folder = Path(tempfile.gettempdir(), f"itntn-env-{uuid.uuid4().hex}")
        self._runner = EpisodeRunner(self._make_policy)
        sys.path.insert(0, str(self._folder / _MODULES))

    def run(self, task: Task, scenario: bytes) -> EpisodeRecord:
        # The files last for one task, since Ray ends its workers with no chance to clean up.
        self._folder.mkdir(mode=0o700)
        try:
            for relative, content in self._shipment.files.items():
                (self._folder / relative).parent.mkdir(parents=True, exist_ok=True)
                (self._folder / relative).write_bytes(content)
            importlib.invalidate_caches()
            import_modules(self._shipment.imports)
            return self._runner.run(task, pickle.loads(scenario))
        finally:
            shutil.rmtree(self._folder)

    def _make_policy(self, spec: str) -> Any:
        saved = self._shipment.saved_policies.get(spec)
        return baselines.make(self._folder / saved if saved else spec)


def check_versions(driver: dict[str, str]) -> None:
    here = installed_versions()
    if changes := describe_changes(here, driver):
        message = f"Ray node {socket.gethostname()} has {changes} as the driver has"
        if here.get("itntn-env") != driver.get("itntn-env"):
            raise InputError(f"{message}: install the same itntn-env on every node")
        logger.warning("%s, so its numbers may differ from a local run's", message)


@functools.lru_cache(maxsize=1)
def _deliver(shipment: bytes) -> _Delivery:
    return _Delivery(pickle.loads(shipment))


def run_shipped(shipment: bytes, scenario: bytes, fields: tuple[Any, ...]) -> Report:
    """A node's entry point."""
    task = Task(*fields)
    return report_on(task, lambda: _deliver(shipment).run(task, scenario))
