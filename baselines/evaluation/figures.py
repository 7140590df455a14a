"""Curves with 95% bands, and the evaluator's comparison figure.

Matplotlib loads only when a figure is made, so that workers start quickly. Figures are made
without pyplot, so they need no screen and leave the caller's backend alone.
"""

from __future__ import annotations

import io
import math
import textwrap
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from baselines.evaluation.experiment import Point, describe_point, describe_value
from baselines.evaluation.files import write_atomically
from baselines.evaluation.results import Results
from baselines.style import PolicyStyle, axis_label, literal, policy_styles
from itntn_env.errors import InputError, suggest

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PANELS = (
    "reward",
    "reward_vs_ilp",
    "spectral_efficiency",
    "acceptance",
    "handoff_probability",
    "decision_ms",
)
_MAX_MARKERS = 12
_MAX_GRID_ROWS = 8


def draw_band(
    axes: Axes, x: ArrayLike, mean: ArrayLike, ci95: ArrayLike, *, label: str, style: PolicyStyle
) -> None:
    """Draw one curve inside its 95% band."""
    across, middle, half_width = (np.asarray(values, np.float64) for values in (x, mean, ci95))
    every = math.ceil(len(across) / _MAX_MARKERS) if len(across) > 2 * _MAX_MARKERS else 1
    axes.plot(across, middle, label=literal(label), markevery=every, **style.line())
    axes.fill_between(
        across, middle - half_width, middle + half_width, color=style.color, alpha=0.15, linewidth=0
    )
    axes.grid(visible=True, alpha=0.3)


def draw_curves(
    axes: Axes,
    results: Results,
    metric: str,
    *,
    x: str | None = None,
    policies: Sequence[str] | None = None,
    where: Mapping[str, Any] | None = None,
) -> None:
    """Draw a metric against a swept key, a curve for each policy, and label the axes.

    Args:
        x: The swept key; by default the first.
        policies: The policies to draw; by default all.
        where: Values of the other swept keys. Keys that it leaves out are averaged over.
    """
    key = x or next(iter(results.keys), "")
    if key not in results.keys:
        raise InputError(f"'{key}' is not a swept key: {suggest(key, results.keys)}")
    where = dict(where or {})
    values = _distinct([p[key] for p in results.points if key in p and where.items() <= p.items()])
    if all(type(value) in (int, float) for value in values):
        values = positions = sorted(values)
        _scale_numeric_axis(axes, values)
    else:
        positions = list(range(len(values)))
        axes.set_xticks(positions, [_wrapped(describe_value(value), 14) for value in values])
    styles = policy_styles(results.policies)
    for policy in policies or results.policies:
        mean, ci95 = np.array([results.mean(policy, metric, where | {key: v}) for v in values]).T
        if not np.isnan(mean).all():
            label = results.label(policy)
            draw_band(axes, positions, mean, ci95, label=label, style=styles[policy])
    axes.set(xlabel=axis_label(key), ylabel=axis_label(metric))
    if metric == "decision_ms":
        axes.set_yscale("log")


def _scale_numeric_axis(axes: Axes, values: list[Any]) -> None:
    if len(values) > 2 and values[0] > 0 and values[-1] >= 100 * values[0]:
        axes.set_xscale("log")
    elif all(isinstance(value, int) for value in values):
        axes.locator_params(axis="x", integer=True)


def save_figure(figure: Figure, stem: str | PathLike[str]) -> None:
    """Save `stem.png` and `stem.pdf`. The PDF embeds TrueType fonts, as publishers ask."""
    import matplotlib

    for suffix, metadata in (("png", {}), ("pdf", {"CreationDate": None})):
        content = io.BytesIO()
        with matplotlib.rc_context({"pdf.fonttype": 42}):
            figure.savefig(content, format=suffix, dpi=150, metadata=metadata)
        write_atomically(Path(f"{stem}.{suffix}"), content.getvalue())


def comparison_figure(results: Results) -> Figure:
    """A panel for each main metric: curves for a sweep, else each policy's mean and interval."""
    metrics = [metric for metric in _PANELS if metric in results.metrics]
    if len(results.points) == 1:
        return _dots_figure(results, metrics)
    return _curves_figure(results, metrics)


def _panels(count: int, columns: int, size_in: tuple[float, float]) -> tuple[Figure, list[Axes]]:
    from matplotlib.figure import Figure

    rows = math.ceil(count / columns)
    figure = Figure(figsize=(size_in[0] * columns, size_in[1] * rows + 0.5), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


def _dots_figure(results: Results, metrics: list[str]) -> Figure:
    labels = [_wrapped(results.label(policy), 28) for policy in results.policies]
    row_in = 0.1 + 0.17 * max(label.count("\n") + 1 for label in labels)
    columns = 2 if len(metrics) == 4 else 3
    figure, panels = _panels(len(metrics), columns, (3.6, 0.7 + row_in * len(labels)))
    styles = policy_styles(results.policies)
    for number, (axes, metric) in enumerate(zip(panels, metrics, strict=True)):
        for row, policy in enumerate(results.policies):
            mean, ci95 = results.mean(policy, metric)
            line: dict[str, Any] = styles[policy].line() | {"linestyle": "none"}
            axes.errorbar(mean, row, xerr=None if math.isnan(ci95) else ci95, capsize=3, **line)
        axes.set_yticks(range(len(labels)), labels)
        axes.tick_params(labelleft=number % columns == 0)
        axes.set(xlabel=axis_label(metric), ylim=(len(labels) - 0.5, -0.5))
        axes.grid(alpha=0.3)
        if metric == "decision_ms":
            axes.set_xscale("log")
            axes.tick_params(axis="x", which="minor", labelbottom=False)
            low, high = np.log10(axes.get_xlim())
            axes.set_xlim(10 ** math.floor(low), 10 ** math.ceil(high))
        else:
            axes.locator_params(axis="x", nbins=5)
    return figure


def _curves_figure(results: Results, metrics: list[str]) -> Figure:
    """For a grid, the key with most values runs along x, and the rest make a row of panels each."""
    x = max(results.keys, key=lambda key: len(_distinct([p.get(key) for p in results.points])))
    others = [key for key in results.keys if key != x]
    rows: list[Point] = _distinct(
        [{key: point[key] for key in others if key in point} for point in results.points]
    )
    if len(rows) == len(results.points) or not all(x in point for point in results.points):
        rows = [{}]  # the keys move together
    if len(rows) > 1:
        metrics = metrics[:3]
    shown = rows[:_MAX_GRID_ROWS]
    columns = 2 if len(metrics) == 4 else 3
    figure, panels = _panels(len(shown) * len(metrics), columns, (3.7, 2.9))
    if len(shown) < len(rows):
        figure.suptitle(f"The first {len(shown)} of {len(rows)} rows of the grid")
    for number, axes in enumerate(panels):
        where = shown[number // len(metrics)]
        draw_curves(axes, results, metrics[number % len(metrics)], x=x, where=where)
        axes.set_title(_wrapped(describe_point(where), 44), fontsize="medium")
    handles, labels = panels[0].get_legend_handles_labels()
    across = max(1, min(len(labels), 40 * columns // (max(map(len, labels)) + 10)))
    figure.legend(
        handles, labels, loc="outside lower center", ncols=across, frameon=False, handlelength=3.5
    )
    return figure


def _wrapped(text: str, width: int) -> str:
    return literal(textwrap.fill(text, width))


def _distinct(values: list[Any]) -> list[Any]:
    """Without repeats, in order. Swept values may be lists or mappings, which have no hash."""
    return list({repr(value): value for value in values}.values())
