"""Episodes on a Ray cluster. It needs no shared disk, and a lost node's episodes run again."""

import contextlib
import itertools
import logging
import pickle
import socket
from collections.abc import Generator, Iterator, Mapping, Sequence
from typing import Any
from urllib.parse import urlsplit

from baselines.evaluation.episode import EpisodeKey
from baselines.evaluation.workers.ray_node import NodeInputs
from baselines.evaluation.workers.replies import ONE_THREAD, Reply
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
    keys: Sequence[EpisodeKey], scenarios: Mapping[str, Scenario], inputs: NodeInputs, address: str
) -> Generator[Reply, None, None]:
    with _connected(address):
        # As bytes, so that a node can import the user's modules before it unpickles a scenario.
        sent = ray.put(pickle.dumps(inputs))
        stored = {key: ray.put(pickle.dumps(scenario)) for key, scenario in scenarios.items()}
        remote = _remote_function()
        waiting = iter(keys)
        running: dict[Any, EpisodeKey] = {}
        while True:
            for key in itertools.islice(waiting, _MAX_IN_FLIGHT - len(running)):
                running[remote.remote(sent, stored[key.fingerprint], tuple(key))] = key
            if not running:
                return
            try:
                ready, _ = ray.wait(list(running), timeout=_PATIENCE_S)
            except KeyboardInterrupt as interrupt:
                interrupt.add_note(f"while waiting longest for {next(iter(running.values()))}")
                raise
            if not ready and not ray.cluster_resources().get("CPU"):
                logger.warning("the Ray cluster has no CPUs: waiting for a node to join")
            for reference in ready:
                yield _fetch(reference, running.pop(reference))


def _remote_function() -> Any:
    # Nested, so that Ray sends its code and it runs even on a node that lacks this package.
    def episode(inputs: bytes, scenario: bytes, key: tuple[Any, ...]) -> Any:
        try:
            from baselines.evaluation.workers.ray_node import run_on_node
        except ImportError as error:
            return f"install itntn-env on Ray node {socket.gethostname()}: {error}"
        return run_on_node(inputs, scenario, key)

    return ray.remote(num_cpus=1, max_retries=_RETRIES)(episode)


def _fetch(reference: Any, key: EpisodeKey) -> Reply:
    try:
        reply = ray.get(reference)
    except ray.exceptions.WorkerCrashedError:
        raise ChildProcessError(f"a worker died {_RETRIES + 1} times while it ran {key}") from None
    except ray.exceptions.RayError as error:
        raise ChildProcessError(f"Ray could not run {key}: {error}") from None
    if isinstance(reply, str):
        raise InputError(reply)
    return reply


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
        ray.shutdown()  # which also ends this run's episodes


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
