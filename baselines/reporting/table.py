"""A table of means and intervals as text, before it is laid out for a terminal or for LaTeX."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from baselines.reporting.words import caption
from itntn_env.metrics import describe

if TYPE_CHECKING:
    from baselines.evaluation.intervals import Interval
    from baselines.evaluation.results import Results

ABSENT = "–"


class Cell(NamedTuple):
    mean: str
    interval: str = ""  # "± 0.004", or "[0.994, 1]" where that would pass 0 or 1

    def __str__(self) -> str:
        return f"{self.mean} {self.interval}".rstrip()


class Row(NamedTuple):
    point: Mapping[str, Any]
    label: str
    cells: list[Cell]


class Table(NamedTuple):
    caption: str
    metrics: list[str]
    rows: list[Row]
    notes: list[str]


def results_table(results: Results, metrics: Sequence[str] | None = None) -> Table:
    shown = results.shown_metrics if metrics is None else results.choose(metrics)
    places = [(index, name) for index in range(len(results.points)) for name in results.policies]
    columns = [
        format_column(metric, [results.mean(name, metric, index) for index, name in places])
        for metric in shown
    ]
    rows = [
        Row(results.points[index], results.label(name), [column[row] for column in columns])
        for row, (index, name) in enumerate(places)
    ]
    return Table(caption(results), shown, rows, results.notes)


def format_column(metric: str, intervals: Sequence[Interval]) -> list[Cell]:
    """Cells in the unit that is shown, such as Mbit/s."""
    intervals = [each.divided(describe(metric).shown_divisor) for each in intervals]
    sizes = [abs(each.mean) for each in intervals if not math.isnan(each.mean)]
    number_format = _number_format(metric, max(sizes, default=0.0))
    return [_cell(metric, each, number_format) for each in intervals]


def _number_format(metric: str, largest: float) -> str:
    """An own reward or metric may have any size, so the digits follow the largest value."""
    described = describe(metric)
    is_share = described.probability or metric == "proven_gap"
    if largest >= 1e10 or (0 < largest < 0.01 and not is_share):
        return ".3g"
    if largest >= 1000:
        return f".{min(described.decimals, int(largest < 10_000))}f"
    return f"z.{described.decimals}f"


def _cell(metric: str, interval: Interval, number_format: str) -> Cell:
    if math.isnan(interval.mean):
        return Cell(ABSENT)
    mean = format(interval.mean, number_format)
    if math.isnan(interval.ci95) or describe(metric).is_timing:
        return Cell(mean)
    if describe(metric).probability and interval.passes_0_or_1:
        ends = interval.ends(probability=True)
        low, high = (format(end, "g" if end in (0, 1) else number_format) for end in ends)
        return Cell(mean, f"[{low}, {high}]")
    return Cell(mean, f"± {interval.ci95:{number_format}}")
