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
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from baselines.evaluation.episode import Task
from baselines.evaluation.payload import Payload, PayloadRunner, pack, subjects_of
from baselines.evaluation.plan import Plan
from baselines.evaluation.user_code import Files, module_files, policy_files
from baselines.evaluation.versions import describe_changes, installed_versions
from baselines.evaluation.worker import Report, report_on
from baselines.registry import parse_spec
from itntn_env.errors import InputError

logger = logging.getLogger(__name__)

MAX_PAYLOAD_BYTES = 256 * 2**20
_MODULES = "modules"


@dataclass(frozen=True)
class RayPayload:
    payload: Payload
    versions: dict[str, str]
    files: dict[str, bytes]  # by relative path
    saved_policies: dict[str, str]  # where among the files each trained agent is

    @classmethod
    def pack(cls, plans: Sequence[Plan], imports: Sequence[str], *, record: bool = False) -> Self:
        files: Files = {}
        saved_policies = {}
        for name in imports:
            files |= _inside(_MODULES, module_files(name))
        for subject in subjects_of(plans):
            files |= _inside(_MODULES, subject.files())
        specs = {name: None for p in plans for name in p.policies if name not in p.callables}
        for number, spec in enumerate(specs):
            if parse_spec(spec).kind == "path":
                folder, name = f"policy-{number}", Path(spec).resolve().name
                saved_policies[spec] = f"{folder}/{name}"
                files |= _inside(folder, policy_files(spec))
            else:
                files |= _inside(_MODULES, policy_files(spec))
        payload = pack(plans, imports, record=record, script_runs_again=False)
        sizes = {str(path): path.stat().st_size for path in files.values()}
        sizes["the callables that you passed"] = len(payload.objects)
        if sum(sizes.values()) > MAX_PAYLOAD_BYTES:
            raise InputError(
                f"the files to send to the cluster exceed {MAX_PAYLOAD_BYTES // 2**20} MiB; "
                f"the largest is {max(sizes, key=sizes.__getitem__)}"
            )
        contents = {relative: path.read_bytes() for relative, path in files.items()}
        return cls(payload, installed_versions(), contents, saved_policies)


def _inside(folder: str, files: Files) -> Files:
    return {f"{folder}/{relative}": path for relative, path in files.items()}


class _NodeWorker:
    """A payload in one of Ray's worker processes, which keeps it from task to task."""

    def __init__(self, sent: RayPayload) -> None:
        check_versions(sent.versions)
        self._sent = sent
        self._folder = Path(tempfile.gettempdir(), f"itntn-env-{uuid.uuid4().hex}")
        self._runner: PayloadRunner | None = None
        sys.path.insert(0, str(self._folder / _MODULES))

    def run(self, task: Task, scenario: bytes) -> Report:
        # The files last for one task, since Ray ends its workers with no chance to clean up.
        self._folder.mkdir(mode=0o700)
        try:
            for relative, content in self._sent.files.items():
                (self._folder / relative).parent.mkdir(parents=True, exist_ok=True)
                (self._folder / relative).write_bytes(content)
            importlib.invalidate_caches()
            self._runner = self._runner or PayloadRunner(self._sent.payload, self._locate)
            return self._runner.run(task, pickle.loads(scenario))
        finally:
            shutil.rmtree(self._folder)

    def _locate(self, spec: str) -> str:
        saved = self._sent.saved_policies.get(spec)
        return str(self._folder / saved) if saved else spec


def check_versions(driver: dict[str, str]) -> None:
    here = installed_versions()
    if changes := describe_changes(here, driver):
        message = f"Ray node {socket.gethostname()} has {changes} as the driver has"
        if here.get("itntn-env") != driver.get("itntn-env"):
            raise InputError(f"{message}: install the same itntn-env on every node")
        logger.warning("%s, so its numbers may differ from a local run's", message)


@functools.lru_cache(maxsize=1)
def _node_worker(payload: bytes) -> _NodeWorker:
    return _NodeWorker(pickle.loads(payload))


def run_on_node(payload: bytes, scenario: bytes, fields: tuple[Any, ...]) -> Report:
    """A node's entry point."""
    task = Task(*fields)
    return report_on(task, lambda: _node_worker(payload).run(task, scenario))
