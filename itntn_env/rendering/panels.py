"""What stands beside the map: the nodes' BBU use, and the episode's running metrics."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Polygon, Rectangle
from matplotlib.text import Text

from itntn_env.arrays import Floats, Integers
from itntn_env.problem import ProblemConstants
from itntn_env.rendering.looks import TIER_LOOKS
from itntn_env.simulation.snapshot import Snapshot

MAX_ROWS = 9
_METRIC_ROWS = {
    "reward": ("Reward per TTI", ".4g"),
    "spectral_efficiency": ("Efficiency (bit/s/Hz)", ".2f"),
    "acceptance": ("Acceptance", ".1%"),
    "acceptance_eurllc": ("    euRLLC", ".1%"),
    "acceptance_ldhmc": ("    LDHMC", ".1%"),
    "acceptance_fembb": ("    feMBB", ".1%"),
    "handoff_probability": ("Handoff probability", ".1%"),
}
_BAR_LEFT, _BAR_WIDTH, _BAR_HEIGHT = 0.34, 0.36, 0.7


class LoadPanel:
    """A bar for each node. A tier with too many shares one row, a column a node, fullest first."""

    def __init__(self, axes: Axes, network: ProblemConstants) -> None:
        self._capacity = network.capacity
        self._rows = _node_rows(network.tier)
        _start_table(axes, "BBUs in use", len(self._rows))
        self._bars, self._counts = [], []
        for row, (name, nodes) in enumerate(self._rows):
            corner = (_BAR_LEFT, row - _BAR_HEIGHT / 2)
            axes.add_patch(Rectangle(corner, _BAR_WIDTH, _BAR_HEIGHT, color="#E8E8E8", lw=0))
            bar = Polygon([corner], color=TIER_LOOKS[network.tier[nodes[0]]].color, lw=0)
            axes.add_patch(bar)
            self._bars.append(bar)
            self._counts.append(_table_row(axes, row, name))
        self.moving: list[Artist] = [*self._bars, *self._counts]

    def update(self, snapshot: Snapshot) -> None:
        for row, (_, nodes) in enumerate(self._rows):
            used, capacity = snapshot.bbus_used[nodes], self._capacity[nodes]
            x, y = _bar_outline(used / capacity)
            corners = [_BAR_LEFT + _BAR_WIDTH * x, row + _BAR_HEIGHT * (0.5 - y)]
            self._bars[row].set_xy(np.column_stack(corners))
            count = f"{used.sum()}/{capacity.sum()}"
            share = f"{used.sum() / capacity.sum():.0%}"
            self._counts[row].set_text(count if len(count) <= 7 else share)


class MetricsPanel:
    """The means of the episode so far. A metric with nobody to count is a dash."""

    def __init__(self, axes: Axes) -> None:
        _start_table(axes, "Episode so far", len(_METRIC_ROWS))
        self._values = {
            metric: _table_row(axes, row, label)
            for row, (metric, (label, _)) in enumerate(_METRIC_ROWS.items())
        }
        self.moving: list[Artist] = [*self._values.values()]

    def update(self, snapshot: Snapshot) -> None:
        for metric, (_, number_format) in _METRIC_ROWS.items():
            mean = snapshot.mean_metrics.get(metric)
            self._values[metric].set_text("–" if mean is None else format(mean, number_format))


def _node_rows(tier_of_node: Integers) -> list[tuple[str, Integers]]:
    """Each row's name and nodes. The largest tiers are folded into one row until all fit."""
    tiers = {tier: np.flatnonzero(tier_of_node == tier) for tier in np.unique(tier_of_node)}
    row_counts = {tier: len(nodes) for tier, nodes in tiers.items()}
    while sum(row_counts.values()) > MAX_ROWS:
        row_counts[max(row_counts, key=row_counts.__getitem__)] = 1
    rows = []
    for tier, nodes in tiers.items():
        name = TIER_LOOKS[tier].name
        if row_counts[tier] == 1:
            rows.append((name if len(nodes) == 1 else f"{name} ×{len(nodes)}", nodes))
        else:
            rows += [(f"{name} {n + 1}", nodes[n : n + 1]) for n in range(len(nodes))]
    return rows


def _bar_outline(loads: Floats) -> tuple[Floats, Floats]:
    """Within the unit square: a bar from the left for one node, or a column for each of many."""
    if len(loads) == 1:
        return np.array([0, 0, loads[0], loads[0]]), np.array([0.0, 1, 1, 0])
    heights = np.repeat(np.sort(loads)[::-1], 2)
    return np.repeat(np.linspace(0, 1, len(loads) + 1), 2), np.pad(heights, 1)


def _start_table(axes: Axes, title: str, rows: int) -> None:
    axes.set(xlim=(0, 1), ylim=(max(rows, len(_METRIC_ROWS)) - 0.5, -0.5))
    axes.set_title(title, loc="left", size=10, weight="bold", pad=4)
    axes.set_axis_off()


def _table_row(axes: Axes, row: int, label: str) -> Text:
    """Write a row's label, and give the text that will hold its value."""
    axes.text(0, row, label, size=9, va="center_baseline")
    return axes.text(1, row, "", size=9, va="center_baseline", ha="right")
