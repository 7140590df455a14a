"""What a worker sends back of an episode, from this machine or from a cluster."""

import logging
import sys
import traceback
from collections.abc import Callable
from typing import NamedTuple

from baselines.evaluation.episode import EpisodeError, EpisodeKey
from baselines.evaluation.notices import Notice, collected_notices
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


class Reply(NamedTuple):
    key: EpisodeKey
    outcome: EpisodeRecord | InputError
    notices: tuple[Notice, ...] = ()


def reply_on(key: EpisodeKey, run: Callable[[], EpisodeRecord]) -> Reply:
    """Play an episode, and hand its notices and any mistake to the parent, which tells the user."""
    root = logging.getLogger()
    handlers, root.handlers = root.handlers, []
    outcome: EpisodeRecord | InputError
    try:
        with collected_notices("") as notices:
            outcome = run()
    except InputError as error:
        if isinstance(error, EpisodeError):
            # The cause and its traceback do not survive pickling, but a note does.
            cause = "".join(traceback.format_exception(error.__cause__))
            error.add_note(f"In the worker:\n{cause}")
        outcome = error
    finally:
        root.handlers = handlers
        sys.stdout.flush()
    return Reply(key, outcome, tuple(notices))
