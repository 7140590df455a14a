"""Tasks on this machine's cores.

`concurrent.futures` cannot stop a running task, nor tell which task killed a worker, so the
workers are driven directly. They are spawned, never forked, so no solver's state is shared.
"""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Generator, Iterator, Mapping, Sequence
from functools import partial
from multiprocessing.connection import Connection, wait

from baselines.evaluation.episode import EpisodeRunner, Task
from baselines.evaluation.user_code import import_modules
from baselines.evaluation.worker import ONE_THREAD, Report, report_on
from itntn_env import Scenario

_LIFE_CHECK_S = 1.0


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_here(
    tasks: Sequence[Task], scenarios: Mapping[str, Scenario]
) -> Generator[Report, None, None]:
    """In this process, where a debugger works."""
    runner = EpisodeRunner()
    for task in tasks:
        yield Report(task, runner.run(task, scenarios[task.fingerprint]))


def run_in_processes(
    tasks: Sequence[Task], scenarios: Mapping[str, Scenario], imports: Sequence[str], jobs: int
) -> Generator[Report, None, None]:
    waiting = deque(tasks)
    with contextlib.ExitStack() as workers:
        with _inherited_by_workers():
            busy = [
                workers.enter_context(contextlib.closing(_Worker(imports)))
                for _ in range(min(jobs, len(tasks)))
            ]
        for worker in busy:
            worker.give(waiting.popleft(), scenarios)
        while busy:
            wait([worker.pipe for worker in busy], timeout=_LIFE_CHECK_S)
            for worker in list(busy):
                if (report := worker.poll()) is None:
                    continue
                yield report
                if waiting:
                    worker.give(waiting.popleft(), scenarios)
                else:
                    busy.remove(worker)


class _Worker:
    """The parent's handle on one process, which has one task at a time."""

    def __init__(self, imports: Sequence[str]) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, far_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(far_end, list(imports)))
        self._process.start()
        far_end.close()
        self._task: Task | None = None

    def give(self, task: Task, scenarios: Mapping[str, Scenario]) -> None:
        # A scenario with a trace is large, so it is sent only when it changes.
        has_scenario = self._task is not None and self._task.fingerprint == task.fingerprint
        self._task = task
        with contextlib.suppress(ConnectionError):  # `poll` reports the death
            self.pipe.send((task, None if has_scenario else scenarios[task.fingerprint]))

    def poll(self) -> Report | None:
        with contextlib.suppress(EOFError, ConnectionError):
            if self.pipe.poll():
                return self.pipe.recv()
            if self._process.is_alive():
                return None
        self._process.join(_LIFE_CHECK_S)
        assert self._task is not None
        raise ChildProcessError(
            f"a worker died ({_describe_exit(self._process.exitcode)}) while it ran policy "
            f"'{self._task.policy}' at seed {self._task.seed}"
        )

    def close(self) -> None:
        self._process.kill()
        self._process.join()
        self.pipe.close()


def _describe_exit(code: int | None) -> str:
    if code is None or code >= 0:
        return f"exit status {code}"
    hint = ", perhaps for lack of memory: try fewer jobs" if code == -signal.SIGKILL else ""
    return f"{signal.strsignal(-code)}{hint}"


@contextlib.contextmanager
def _inherited_by_workers() -> Iterator[None]:
    """One thread each, and no ear for Ctrl-C, which is the parent's to handle.

    Both must hold from a worker's first instruction, before it imports anything.
    """
    with contextlib.ExitStack() as restore:
        for name in ONE_THREAD:
            if name in os.environ:
                restore.callback(os.environ.update, {name: os.environ[name]})
            else:
                restore.callback(os.environ.pop, name)
        os.environ.update(ONE_THREAD)
        if threading.current_thread() is threading.main_thread():
            handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
            restore.callback(signal.signal, signal.SIGINT, handler)
        yield


def _serve(pipe: Connection, imports: list[str]) -> None:
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    runner = EpisodeRunner()
    import_modules(imports)  # before a scenario is unpickled, since it may hold a user's model
    scenario: Scenario
    with contextlib.suppress(EOFError, ConnectionError):
        while True:
            task, sent = pipe.recv()
            if sent is not None:
                scenario = sent
            pipe.send(report_on(task, partial(runner.run, task, scenario)))


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
