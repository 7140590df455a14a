"""Tasks on a Ray cluster. Nothing is read from a shared disk, and a lost node's tasks run again."""

import contextlib
import itertools
import logging
import pickle
import socket
from collections.abc import Generator, Iterator, Mapping, Sequence
from typing import Any
from urllib.parse import urlsplit

from baselines.evaluation.episode import Task
from baselines.evaluation.ray_payload import RayPayload
from baselines.evaluation.worker import ONE_THREAD, Report
from itntn_env import Scenario
from itntn_env.errors import InputError, MissingExtraError

try:
    import ray
except ImportError:
    raise MissingExtraError("Running on a Ray cluster", "cluster") from None

logger = logging.getLogger(__name__)

_RETRIES = 3
_MAX_IN_FLIGHT = 2048
_PATIENCE_S = 10.0


def run_on_ray(
    tasks: Sequence[Task], scenarios: Mapping[str, Scenario], payload: RayPayload, address: str
) -> Generator[Report, None, None]:
    with _connected(address):
        # As bytes, so that a node can import the user's modules before it unpickles a scenario.
        sent = ray.put(pickle.dumps(payload))
        stored = {key: ray.put(pickle.dumps(scenario)) for key, scenario in scenarios.items()}
        remote = _remote_function()
        waiting = iter(tasks)
        running: dict[Any, Task] = {}
        while True:
            for task in itertools.islice(waiting, _MAX_IN_FLIGHT - len(running)):
                running[remote.remote(sent, stored[task.fingerprint], tuple(task))] = task
            if not running:
                return
            ready, _ = ray.wait(list(running), timeout=_PATIENCE_S)
            if not ready and not ray.cluster_resources().get("CPU"):
                logger.warning("the Ray cluster has no CPUs: waiting for a node to join")
            for reference in ready:
                yield _fetch(reference, running.pop(reference))


def _remote_function() -> Any:
    # Nested, so that Ray sends its code and it runs even on a node that lacks this package.
    def episode(payload: bytes, scenario: bytes, task: tuple[Any, ...]) -> Any:
        try:
            from baselines.evaluation.ray_payload import run_on_node
        except ImportError as error:
            return f"install itntn-env on Ray node {socket.gethostname()}: {error}"
        return run_on_node(payload, scenario, task)

    return ray.remote(num_cpus=1, max_retries=_RETRIES)(episode)


def _fetch(reference: Any, task: Task) -> Report:
    what = f"policy '{task.policy}' at seed {task.seed}"
    try:
        report = ray.get(reference)
    except ray.exceptions.WorkerCrashedError:
        raise ChildProcessError(f"a worker died {_RETRIES + 1} times while it ran {what}") from None
    except ray.exceptions.RayError as error:
        raise ChildProcessError(f"Ray could not run {what}: {error}") from None
    if isinstance(report, str):
        raise InputError(report)
    return report


@contextlib.contextmanager
def _connected(address: str) -> Iterator[None]:
    if ray.is_initialized():
        raise InputError("this process is connected to Ray already: call ray.shutdown() first")
    if address != "auto":
        _check_listening(address)
    try:
        ray.init(address, logging_level=logging.ERROR, runtime_env={"env_vars": ONE_THREAD})
    except Exception as error:  # Ray has no one class for a failed connection
        ray.shutdown()
        raise InputError(f"cannot use the Ray cluster at {address}: {error}") from None
    try:
        yield
    finally:
        ray.shutdown()  # which also ends this run's tasks


def _check_listening(address: str) -> None:
    """Fail at once on a wrong address, which Ray would go on trying for minutes."""
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        host, port = parts.hostname, parts.port
    except ValueError:
        host = port = None
    if not host or not port:
        raise InputError(f"a Ray address is HOST:PORT or 'auto', not '{address}'")
    try:
        socket.create_connection((host, port), timeout=_PATIENCE_S).close()
    except OSError as error:
        raise InputError(f"no Ray cluster answers at {address}: {error}") from None
