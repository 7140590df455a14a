"""One frame: the map and its panels, drawn off screen and without pyplot."""

from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import NDArray

from itntn_env.problem import ProblemConstants
from itntn_env.rendering.network_map import NetworkMap
from itntn_env.rendering.panels import LoadPanel, MetricsPanel
from itntn_env.rendering.view import View
from itntn_env.scenario.schema import Scenario
from itntn_env.simulation.snapshot import Snapshot

_DPI = 100
_MAX_TITLE_CHARACTERS = 30
# Whatever style the user has set for their own figures, frames look the same.
_STYLE: Any = ["default", {"font.size": 9, "text.parse_math": False}]

Box = tuple[int, int, int, int]  # left, top, width and height in pixels


class Layout(NamedTuple):
    size_px: tuple[int, int]  # multiples of 16, which video codecs want
    map: Box
    legend: Box
    load: Box
    metrics: Box


WIDE = Layout(
    size_px=(880, 608),
    map=(68, 36, 524, 524),
    legend=(612, 448, 262, 112),
    load=(616, 56, 250, 180),
    metrics=(616, 274, 250, 154),
)
TALL = Layout(
    size_px=(496, 736),
    map=(68, 34, 412, 412),
    legend=(16, 492, 468, 64),
    load=(16, 586, 236, 142),
    metrics=(276, 586, 204, 142),
)


class Dashboard:
    """Turns snapshots into frames. What stands still is drawn once, and only the rest each time."""

    def __init__(
        self, scenario: Scenario, network: ProblemConstants, title: str = "", layout: Layout = WIDE
    ) -> None:
        self._size_px = layout.size_px
        self._steps = scenario.episode.steps
        self._home_view = View.of(scenario)
        self._view: View | None = None
        self._ttis_scored = 0
        self._background: Any = None
        with matplotlib.style.context(_STYLE):
            width_px, height_px = layout.size_px
            self.figure = Figure(figsize=(width_px / _DPI, height_px / _DPI), dpi=_DPI)
            self._canvas = FigureCanvasAgg(self.figure)
            map_axes = self._axes(layout.map)
            map_axes.locator_params(nbins=7, steps=[1, 2, 5, 10])
            map_axes.set_title(_shortened(title), loc="left", size=11, weight="bold")
            self._clock = map_axes.text(1, 1.015, "", ha="right", transform=map_axes.transAxes)
            self._map = NetworkMap(map_axes, network)
            self._panels = (
                LoadPanel(self._axes(layout.load), network),
                MetricsPanel(self._axes(layout.metrics)),
            )
            self.figure.legend(
                handles=self._map.legend_entries(decisions=True),
                bbox_to_anchor=self._fractions(layout.legend),
                ncols=layout.legend[2] // 130,
                loc="center",
                mode="expand",
                fontsize=8,
                frameon=False,
                borderaxespad=0,
                handletextpad=0.4,
            )
        self._moving = [self._clock, *self._map.moving]
        self._moving += [artist for panel in self._panels for artist in panel.moving]
        for artist in self._moving:
            artist.set_animated(True)

    def frame(self, snapshot: Snapshot) -> NDArray[np.uint8]:
        """(height, width, 3), which later frames leave alone."""
        self._follow_users(snapshot)
        self._clock.set_text(f"TTI {snapshot.ttis_scored} of {self._steps}")
        self._map.update(snapshot)
        for panel in self._panels:
            panel.update(snapshot)
        self._canvas.restore_region(self._background)
        for artist in self._moving:
            self.figure.draw_artist(artist)
        return np.asarray(self._canvas.buffer_rgba())[..., :3].copy()

    def _follow_users(self, snapshot: Snapshot) -> None:
        """Within an episode the view only widens, so that it does not flicker."""
        new_episode = snapshot.ttis_scored < self._ttis_scored
        self._ttis_scored = snapshot.ttis_scored
        view = self._home_view if new_episode or self._view is None else self._view
        view = view.holding(snapshot.user_positions_m)
        if view != self._view:
            self._view = view
            self._map.look_at(view)
            with matplotlib.style.context(_STYLE):
                self._canvas.draw()
            self._background = self._canvas.copy_from_bbox(self.figure.bbox)

    def _axes(self, box: Box) -> Axes:
        return self.figure.add_axes(self._fractions(box))

    def _fractions(self, box: Box) -> tuple[float, float, float, float]:
        (left, top, width, height), (across, down) = box, self._size_px
        return left / across, 1 - (top + height) / down, width / across, height / down


def _shortened(title: str) -> str:
    """The middle goes, since specs differ at either end."""
    keep = _MAX_TITLE_CHARACTERS // 2
    return title if len(title) <= _MAX_TITLE_CHARACTERS else f"{title[:keep]}…{title[1 - keep :]}"
