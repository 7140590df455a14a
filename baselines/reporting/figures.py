"""The evaluator's figures: the main metrics on one page, and each metric on a page of its own."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from baselines.reporting.curves import distinct, draw_curves, draw_dots
from baselines.reporting.notes import mixed_tuning_notes, rate_scale_notes
from baselines.reporting.page import (
    COLUMN_IN,
    add_legend,
    new_page,
    print_style,
    save_figure,
    wrapped,
)
from baselines.reporting.words import caption, describe_episodes, describe_scenario, point_in_words
from itntn_env.metrics import describe

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from baselines.evaluation.results import Results

FOLDER = "figures"
_MAX_GRID_ROWS, _MAX_ROWS_IN_A_COLUMN = 8, 4


def save_comparisons(results: Results, folder: Path) -> None:
    """Save `comparison.png` and `.pdf`, and in `figures/` a PDF for each metric."""
    (folder / FOLDER).mkdir(exist_ok=True)
    with print_style():
        save_figure(comparison_figure(results), folder / "comparison")
        for metric in results.metrics:
            stem = folder / FOLDER / re.sub(r"[^\w-]", "_", metric)
            save_figure(comparison_figure(results, [metric]), stem, formats=["pdf"])


def comparison_figure(results: Results, metrics: Sequence[str] | None = None) -> Figure:
    """A panel for each metric, of the width of a paper's column."""
    metrics = metrics or results.shown_metrics or ["reward"]
    heading = [caption(results)]
    if all(describe(name).is_timing for name in metrics):  # which is drawn with no interval
        heading = [f"{describe_scenario(results)}: mean over {describe_episodes(results)}"]
    if any(describe(name).in_reward_units for name in metrics):
        heading += rate_scale_notes(results)
    heading += mixed_tuning_notes(results)
    draw = _dots_figure if len(results.points) == 1 else _curves_figure
    return draw(results, metrics, 2 if len(metrics) == 4 else min(len(metrics), 3), heading)


def _dots_figure(
    results: Results, metrics: Sequence[str], columns: int, heading: list[str]
) -> Figure:
    labels = [wrapped(results.label(policy), 20) for policy in results.policies]
    row_in = 0.09 + 0.13 * max(label.count("\n") + 1 for label in labels)
    figure, panels = new_page(
        len(metrics), columns, (COLUMN_IN, 0.6 + row_in * len(labels)), heading
    )
    for number, (axes, metric) in enumerate(zip(panels, metrics, strict=True)):
        draw_dots(axes, results, metric, labels)
        axes.tick_params(labelleft=number % columns == 0)
    return figure


def _curves_figure(
    results: Results, metrics: Sequence[str], columns: int, heading: list[str]
) -> Figure:
    """For a grid, the key with most values runs along x, and the rest make a row of panels each."""
    x = max(results.keys, key=lambda key: len(distinct([p.get(key) for p in results.points])))
    others = [key for key in results.keys if key != x]
    rows: list[dict[str, Any]] = distinct(
        [{key: point[key] for key in others if key in point} for point in results.points]
    )
    if len(rows) == len(results.points) or not all(x in point for point in results.points):
        rows = [{}]  # the keys move together
    shown = rows[: _MAX_GRID_ROWS if len(metrics) > 1 else _MAX_ROWS_IN_A_COLUMN]
    if len(shown) < len(rows):
        heading = [*heading, f"The first {len(shown)} of {len(rows)} rows of the grid"]
    if len(rows) > 1:
        columns = len(metrics)
    size_in = (COLUMN_IN, 2.3 if len(rows) == 1 else 2.0)
    figure, panels = new_page(len(shown) * len(metrics), columns, size_in, heading)
    for number, axes in enumerate(panels):
        where = shown[number // len(metrics)]
        draw_curves(axes, results, metrics[number % len(metrics)], x=x, where=where)
        axes.set_title(wrapped(point_in_words(where), 44))
    add_legend(figure)
    return figure
