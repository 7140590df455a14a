"""Progress on stderr: a bar in a terminal, and an occasional line in a log."""

import time
from types import TracebackType
from typing import Self

from rich import progress
from rich.console import Console

_QUIET_S = 15.0


class ProgressDisplay:
    def __init__(self) -> None:
        self._console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
        self._bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeRemainingColumn(),
            console=self._console,
            transient=True,
            refresh_per_second=4,
            disable=not self._console.is_interactive,
        )
        self._task = self._bar.add_task("", total=1)
        self._spoke_s = time.monotonic()

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, kind: object, error: object, trace: TracebackType | None) -> None:
        self._bar.stop()

    def show(self, activity: str, share_done: float) -> None:
        if share_done < self._bar.tasks[0].completed:
            self._bar.reset(self._task)
        self._bar.update(self._task, description=activity, completed=share_done)
        if self._bar.disable and time.monotonic() - self._spoke_s > _QUIET_S:
            self.say(f"{activity}: {share_done:.0%}")

    def say(self, line: str) -> None:
        self._console.print(line)
        self._spoke_s = time.monotonic()
