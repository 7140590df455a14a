"""Which plot each of the paper's figures is, and how they are laid out and saved."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from baselines.evaluation import Results, save_figure, write_csv
from baselines.reporting.page import COLUMN_IN, PAGE_IN, add_legend, new_page, print_style
from baselines.reporting.style import policy_styles
from baselines.reporting.words import axis_label, in_sentence
from baselines.reproduction import plots
from baselines.reproduction.experiments import PAPER_POLICIES
from baselines.reproduction.sensitivity import HEADLINE_METRICS, THERMAL, UNCHANGED


class PaperFigure(NamedTuple):
    number: int
    experiment: str
    topic: str
    plot: Callable[..., pd.DataFrame]

    @property
    def stem(self) -> str:
        return "-".join(filter(None, [f"fig{self.number:02}", self.experiment, self.topic]))


def _curves(number: int, experiment: str, metric: str) -> PaperFigure:
    topic = metric.replace("_", "-")
    return PaperFigure(number, experiment, topic, partial(plots.curves, metric=metric))


def _convergence(number: int, parameter: str) -> PaperFigure:
    plot = partial(plots.convergence, parameter=parameter)
    return PaperFigure(number, "convergence", parameter, plot)


FIGURES = (
    PaperFigure(5, "deployment", "", plots.deployment),
    _convergence(6, "crossover"),
    _convergence(7, "mutation"),
    _convergence(8, "population"),
    PaperFigure(9, "alpha", "pareto-front", plots.pareto_front),
    _curves(10, "alpha", "spectral_efficiency"),
    _curves(11, "alpha", "handoff_probability"),
    _curves(12, "users", "acceptance"),
    _curves(13, "users", "spectral_efficiency"),
    _curves(14, "users", "acceptance_eurllc"),
    _curves(15, "users", "acceptance_ldhmc"),
    _curves(16, "users", "acceptance_fembb"),
    _curves(17, "users", "handoff_probability"),
    _curves(18, "macro", "spectral_efficiency"),
    _curves(19, "macro", "acceptance"),
    _curves(20, "macro", "handoff_probability"),
    _curves(21, "overload", "spectral_efficiency"),
    _curves(22, "overload", "acceptance_eurllc"),
    _curves(23, "overload", "acceptance_ldhmc"),
    _curves(24, "overload", "acceptance_fembb"),
    PaperFigure(25, "overload", "acceptance-by-service", plots.acceptance_bars),
    _curves(26, "overload", "acceptance"),
    _curves(27, "overload", "handoff_probability"),
)


@print_style()
def save_paper_figure(paper: PaperFigure, results: Mapping[str, Results], folder: Path) -> None:
    """As PNG and PDF of a column's width, with its data as CSV."""
    is_map = paper.experiment == "deployment"
    figure, (axes,) = new_page(1, 1, (COLUMN_IN, 3.3 if is_map else 2.4))
    data = paper.plot(axes) if is_map else paper.plot(axes, results[paper.experiment])
    add_legend(figure)
    save_figure(figure, folder / paper.stem)
    write_csv(data, folder / f"{paper.stem}.csv")


@print_style()
def save_sensitivity_figure(table: pd.DataFrame, stem: Path) -> None:
    """Thermal noise is left to the table, since it would dwarf the rest."""
    table = table[~table["variant"].isin([UNCHANGED, THERMAL])]
    variants = list(table["variant"].unique())
    count = len(HEADLINE_METRICS)
    figure, panels = new_page(count, count, (PAGE_IN / count, 6))
    for axes, metric in zip(panels, HEADLINE_METRICS, strict=True):
        for number, (policy, style) in enumerate(policy_styles(PAPER_POLICIES).items()):
            rows = table[(table["policy"] == policy) & (table["metric"] == metric)]
            heights = np.arange(len(variants)) + 0.2 * (number - 1.5)
            line: dict[str, Any] = style.line() | {"linestyle": "none", "linewidth": 0.8}
            axes.errorbar(rows["change"], heights, xerr=rows["change_ci95"], label=policy, **line)
        for row in range(0, len(variants), 2):
            axes.axhspan(row - 0.5, row + 0.5, color="0.95", zorder=0)
        axes.axvline(0, color="0.6", linewidth=0.8, zorder=1)
        axes.set_xlabel(f"Change in\n{in_sentence(axis_label(metric))}")
        axes.locator_params(axis="x", nbins=4)
        axes.set_yticks(range(len(variants)), variants)
        axes.set_ylim(len(variants) - 0.5, -0.5)
        axes.tick_params(labelleft=axes is panels[0])
    add_legend(figure)
    save_figure(figure, stem)
