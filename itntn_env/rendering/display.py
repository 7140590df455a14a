"""An environment's render modes."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from itntn_env.errors import InputError, suggest
from itntn_env.rendering.window import Window
from itntn_env.scenario.schema import Scenario
from itntn_env.simulation.snapshot import Snapshot

if TYPE_CHECKING:
    from itntn_env.rendering.dashboard import Dashboard

RENDER_MODES = ["rgb_array", "human"]
RENDER_FPS = 5

Frame = NDArray[np.uint8]  # (height, width, 3)


class Display:
    """Shows snapshots in one render mode. It draws and opens nothing before the first."""

    def __init__(self, scenario: Scenario, mode: str | None) -> None:
        if mode is not None and mode not in RENDER_MODES:
            raise InputError(f"render_mode: unknown mode {mode!r}; {suggest(mode, RENDER_MODES)}")
        self._scenario = scenario
        self._mode = mode
        self._dashboard: Dashboard | None = None
        self._window = Window(RENDER_FPS)

    def show(self, snapshot: Snapshot) -> Frame | None:
        if self._mode == "rgb_array":
            return self._frame(snapshot)
        if self._mode == "human" and self._window.is_available():
            self._window.show(self._frame(snapshot))
        return None

    def close(self) -> None:
        self._window.close()
        self._dashboard = None

    def _frame(self, snapshot: Snapshot) -> Frame:
        if self._dashboard is None:
            from itntn_env.rendering.dashboard import Dashboard

            self._dashboard = Dashboard(self._scenario, snapshot.network)
        return self._dashboard.frame(snapshot)

    def __getstate__(self) -> dict[str, Any]:
        """A copy makes its own canvas and window, when it needs them."""
        return vars(self) | {"_dashboard": None, "_window": Window(RENDER_FPS)}
