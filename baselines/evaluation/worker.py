"""What a worker does with a task, on this machine or on a cluster, and the report it sends back."""

import logging
import sys
import traceback
from collections.abc import Callable
from typing import NamedTuple

from baselines.evaluation.episode import EpisodeError, Task
from baselines.evaluation.tally import EpisodeRecord
from itntn_env.errors import InputError

# Workers fill the cores between them, so more threads would only fight and skew the timings.
ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
        "NUMBA_NUM_THREADS",
    ),
    "1",
)


class Notice(NamedTuple):
    logger: str
    level: int
    message: str


class Report(NamedTuple):
    task: Task
    outcome: EpisodeRecord | InputError
    notices: tuple[Notice, ...] = ()
    resumable: bool = True  # false if the worker ran other code than the parent holds


class _NoticeCollector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.notices: dict[Notice, None] = {}

    def emit(self, record: logging.LogRecord) -> None:
        self.notices[Notice(record.name, record.levelno, record.getMessage())] = None


def report_on(task: Task, run: Callable[[], Report]) -> Report:
    """Run a task, and hand its notices and any mistake to the parent, which tells the user."""
    root = logging.getLogger()
    collector = _NoticeCollector()
    handlers, root.handlers = root.handlers, [collector]
    try:
        report = run()
    except InputError as error:
        if isinstance(error, EpisodeError):
            # The cause and its traceback do not survive pickling, but a note does.
            error.add_note(
                "In the worker:\n" + "".join(traceback.format_exception(error.__cause__))
            )
        report = Report(task, error)
    finally:
        root.handlers = handlers
        sys.stdout.flush()
    return report._replace(notices=tuple(collector.notices))
