"""The window of the ``human`` mode, on whichever GUI toolkit Matplotlib finds."""

import logging
import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

logger = logging.getLogger(__name__)

_DPI = 100


class Window:
    """Shows frames at a steady pace. Once the viewer closes it, the episode runs on unseen."""

    def __init__(self, fps: float) -> None:
        self._period_s = 1 / fps
        self._tried = False
        self._figure: Any = None
        self._image: Any = None
        self._shown_s = 0.0

    def is_available(self) -> bool:
        """The first call opens the window, or says why it cannot."""
        if not self._tried:
            self._tried = True
            if reason := self._open():
                logger.warning(
                    "render_mode='human' cannot open a window, so nothing is shown: %s. Use "
                    "render_mode='rgb_array', or save a GIF with python -m baselines.watch",
                    reason,
                )
        return self._figure is not None

    def show(self, frame: NDArray[np.uint8]) -> None:
        figure = self._figure
        if self._image is None:
            height, width, _ = frame.shape
            figure.set_size_inches(width / _DPI, height / _DPI)
            axes = figure.add_axes((0, 0, 1, 1))
            axes.set_axis_off()
            self._image = axes.imshow(frame)
            figure.show()
        self._image.set_data(frame)
        figure.canvas.draw_idle()
        figure.canvas.flush_events()
        # A timeout of 0 would wait for ever.
        wait_s = max(self._shown_s + self._period_s - time.monotonic(), 1e-3)
        if self._figure is not None:
            figure.canvas.start_event_loop(wait_s)
        self._shown_s = time.monotonic()

    def close(self) -> None:
        if self._figure is not None:
            from matplotlib import pyplot

            pyplot.close(self._figure)
            self._figure = None
        self._image, self._tried = None, False

    def _open(self) -> str | None:
        from matplotlib import pyplot

        users_figure = pyplot.gcf() if pyplot.get_fignums() else None
        try:
            with pyplot.rc_context({"toolbar": "none"}):
                figure = pyplot.figure(dpi=_DPI)
        except Exception as error:  # each toolkit fails in its own way without a screen
            return f"there is no screen ({error})"
        if users_figure is not None:
            pyplot.figure(users_figure)
        if figure.canvas.required_interactive_framework is None or figure.canvas.manager is None:
            pyplot.close(figure)
            return f"there is no screen or GUI toolkit (Matplotlib uses '{pyplot.get_backend()}')"
        figure.canvas.manager.set_window_title("ITNTN")
        figure.canvas.mpl_connect("close_event", self._on_close)
        self._figure = figure
        return None

    def _on_close(self, event: object) -> None:
        self._figure = None
