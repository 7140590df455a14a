"""Progress on stderr: a bar in a terminal, and an occasional line in a log."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from rich import progress
from rich.console import Console

_LOG_INTERVAL_S = 10.0


@contextlib.contextmanager
def counting(done: int, total: int, noun: str, *, show: bool) -> Iterator[Callable[[], None]]:
    """Gives a function to call after each one is done."""
    console = Console(stderr=True)
    if not (show and console.is_interactive):
        yield _log_lines(done, total, noun) if show else lambda: None
        return
    columns = (
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        noun,
        progress.TimeElapsedColumn(),
        "elapsed",
        progress.TimeRemainingColumn(),
        "left",
    )
    with progress.Progress(*columns, console=console, transient=True, refresh_per_second=4) as bar:
        task = bar.add_task("", total=total, completed=done)
        yield lambda: bar.advance(task)


def _log_lines(done: int, total: int, noun: str) -> Callable[[], None]:
    def show() -> float:
        print(f"{done}/{total} {noun}", file=sys.stderr, flush=True)
        return time.monotonic()

    shown_s = show()

    def advance() -> None:
        nonlocal done, shown_s
        done += 1
        if done == total or time.monotonic() - shown_s > _LOG_INTERVAL_S:
            shown_s = show()

    return advance
