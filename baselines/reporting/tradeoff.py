"""One metric against another over a sweep, with each policy's best points joined."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from baselines.evaluation.experiment import describe_value
from baselines.reporting.captions import Captions, caption_of, in_sentence, listed
from baselines.reporting.curves import distinct, fit_axis, shown_mean
from baselines.reporting.page import COLUMN_IN, FOLDER, add_legend, new_page, save_figure, wrapped
from baselines.reporting.style import policy_styles
from baselines.reporting.words import key_label, literal, point_in_words
from itntn_env.arrays import Flags, Floats
from itntn_env.metrics import Metric, describe

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from baselines.common.intervals import Interval
    from baselines.evaluation.results import Results

logger = logging.getLogger(__name__)

_STEM = f"{FOLDER}/tradeoff"
_MOST_NAMED = 6


def save_tradeoff(results: Results, folder: Path) -> Captions:
    names = results.view.tradeoff or ()
    for name in names:
        if name not in results.metrics:
            need = describe(name).absent_without
            logger.warning(
                "no trade-off is drawn, since no episode has %s: it needs %s", name, need
            )
            names = ()
    if not names:
        if (folder / f"{_STEM}.pdf").exists():
            logger.warning("%s.pdf is from an earlier run: --tradeoff draws it again", _STEM)
        return {}
    x, y = names
    save_figure(tradeoff_figure(results, x, y), folder / _STEM)
    subject = f"{listed([y])} against {in_sentence(listed([x]))}."
    for key in results.keys:
        values = distinct([point[key] for point in results.points if key in point])
        label = in_sentence(key_label(key, results.scenarios))
        subject += f" Across the points, the {label} is {', '.join(map(describe_value, values))}."
    if unsure := [name for name in names if describe(name).more_is_better is None]:
        logger.warning(
            "the trade-off joins no points, since neither more nor less of %s is known to be "
            "better. For a metric of your own, give register_metric more_is_better=True or False",
            unsure[0],
        )
    elif results.keys:
        subject += " A line joins those of a policy's points that none of its others beats in both."
    return {f"{_STEM}.pdf": caption_of(results, subject, names, "Bars")}


def tradeoff_figure(results: Results, x: str, y: str) -> Figure:
    figure, (axes,) = new_page(1, 1, (COLUMN_IN, 2.5))
    metrics, points = (describe(x), describe(y)), range(len(results.points))
    for policy, style in policy_styles(results.policies, results.runs).items():
        found = [[shown_mean(results, policy, m.name, point) for m in metrics] for point in points]
        found = [pair for pair in found if not np.isnan([each.mean for each in pair]).any()]
        if not found:
            continue
        means = np.array(found)[..., 0]
        x_arms, y_arms = map(_arms, zip(*found, strict=True), metrics)
        line: dict[str, Any] = style.line()
        bars: dict[str, Any] = {
            "fmt": "none",
            "ecolor": style.color,
            "elinewidth": 0.6,
            "alpha": 0.6,
        }
        axes.errorbar(means[:, 0], means[:, 1], y_arms, x_arms, **bars)
        dots: dict[str, Any] = line | {"linestyle": "none"}
        label = literal(results.label(policy))
        if any(metric.more_is_better is None for metric in metrics):
            axes.plot(*means.T, label=label, **dots)
            continue
        is_best = unbeaten(means * [1 if metric.more_is_better else -1 for metric in metrics])
        axes.plot(*means[is_best][means[is_best, 0].argsort()].T, label=label, **line)
        axes.plot(*means[~is_best].T, **dots)
    _name_points(axes, results, x, y)
    fit_axis(axes, "x", results, x)
    fit_axis(axes, "y", results, y)
    axes.grid(alpha=0.3)
    add_legend(figure)
    return figure


def _name_points(axes: Axes, results: Results, x: str, y: str) -> None:
    """The first policy's points get their values: all of a short sweep's, or else the two ends'."""
    points, policy = results.points, results.policies[0]
    places = [[shown_mean(results, policy, m, n).mean for m in (x, y)] for n in range(len(points))]
    is_short = len(results.keys) == 1 and len(points) <= _MOST_NAMED and all(points)
    highest = np.nan_to_num(places, nan=-np.inf)[:, 1].argmax()  # it has room for the key's name
    for index in range(len(points)) if is_short else {0, len(points) - 1} if results.keys else ():
        (across, up), side = places[index], 1
        if is_short and index != highest:
            text = describe_value(*points[index].values())
        else:
            text = point_in_words(points[index], results.scenarios)
            side = 1 if across < np.mean(axes.get_xlim()) else -1
        where: dict[str, Any] = {
            "textcoords": "offset points",
            "ha": "left" if side > 0 else "right",
        }
        note = axes.annotate(wrapped(text, 30), (across, up), (4 * side, 3), size=7, **where)
        note.set_in_layout(False)
    axes.margins(0.08)


def _arms(intervals: Sequence[Interval], metric: Metric) -> Floats:
    """How far each interval reaches below its mean, and how far above."""
    ends = np.array([each.ends(probability=metric.probability) for each in intervals])
    return np.abs(ends.T - [each.mean for each in intervals])


def unbeaten(gains: Floats) -> Flags:
    """For points × objectives, whether no other point is as good in all and better in one."""
    others, own = gains[:, None], gains[None, :]
    beats = (others >= own).all(axis=2) & (others > own).any(axis=2)
    return np.count_nonzero(beats, axis=0) == 0
