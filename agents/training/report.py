"""What a finished run leaves: its learning curve, and a table beside the baselines."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from agents.runs import CURVE, Score, best_of
from agents.training.folder import Run
from baselines.evaluation import Experiment, Results, run_experiment, save_figure, write_csv
from baselines.evaluation.storage.files import write_atomically
from baselines.registry import BASELINES, SHIPPED_AGENTS
from baselines.style import literal, policy_styles


class Report(NamedTuple):
    history: Sequence[Score]
    results: Results  # of the best checkpoint and the baselines, on seeds 0, 1 and so on

    @property
    def best(self) -> Score:
        return best_of(self.history)


def write_report(
    out: Path, run: Run, history: Sequence[Score], lines: Mapping[str, float]
) -> Report:
    settings = run.hyperparameters
    write_csv(
        pd.DataFrame(history).assign(**{f"reward_{k}": v for k, v in lines.items()}),
        out / f"{CURVE}.csv",
    )
    save_figure(learning_curve(settings.algo, history, lines), out / CURVE)
    # A folder named like one of our policies must not be taken for it.
    is_taken = str(out).partition(":")[0] in (*BASELINES, *SHIPPED_AGENTS)
    experiment = Experiment(
        config=run.scenario,
        policies=list(dict.fromkeys([f".{os.sep}" * is_taken + str(out), *settings.baselines])),
        episodes=settings.test.episodes,
        steps=min(settings.test.steps, run.scenario.episode.steps),
    )
    results = run_experiment(experiment)
    write_csv(results.summary, out / "summary.csv")
    write_atomically(out / "summary.json", results.to_json() + "\n")
    return Report(history, results)


def learning_curve(algo: str, history: Sequence[Score], lines: Mapping[str, float]) -> Figure:
    """The whole curve, and beside it the top of the scale, where the close rivals part."""
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    whole, top = figure.subplots(1, 2)
    timesteps, *_, rewards = np.array(history).T
    best, styles = best_of(history), policy_styles(["agent", *lines])
    for axes, title in ((whole, "Whole run"), (top, "The top, enlarged")):
        axes.plot(timesteps, rewards, ".-", color=styles["agent"].color, label=algo, zorder=3)
        axes.plot(
            best.timesteps, best.reward, "k*", markersize=9, label="best checkpoint", zorder=4
        )
        for spec, reward in lines.items():
            color, _, dashes = styles[spec]
            axes.axhline(reward, color=color, linestyle=dashes, linewidth=1.3, label=literal(spec))
        axes.set(title=title, xlabel="Timesteps", ylabel="Validation reward per TTI")
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.grid(alpha=0.3)
    highest = max([best.reward, *lines.values()])
    span = 1.5 * (highest - np.quantile(rewards, 0.25)) or 1.0
    top.set_ylim(highest - span, highest + 0.1 * span)
    figure.legend(
        *whole.get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False
    )
    return figure
