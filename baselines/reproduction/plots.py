"""The kinds of plot. Each draws on the axes that it is given, and returns the data it drew."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from baselines.evaluation import Results, draw_band, draw_curves, mean_interval
from baselines.reporting.style import PolicyStyle, policy_styles
from baselines.reporting.words import axis_label, literal
from baselines.reproduction.experiments import GA_SETTINGS
from baselines.reproduction.measures import fitness_histories, swept_values
from itntn_env import SERVICES, TIERS, ITNTNEnv
from itntn_env.metrics import SERVICE_LABELS
from itntn_env.rendering.legend import service_entries, tier_entries
from itntn_env.rendering.network_map import NetworkMap
from itntn_env.rendering.view import View

# From light to dark, since the settings are ordered.
_SETTING_STYLES = (
    PolicyStyle("#E0A100", "v", (0, (1, 1))),
    PolicyStyle("#4FB06A", "^", (0, (4, 1.5, 1, 1.5))),
    PolicyStyle("#21838C", "s", (0, (3, 1.5))),
    PolicyStyle("#3B4A9B", "D", (0, (7, 1.5))),
    PolicyStyle("#2B0238", "o", "-"),
)
_HATCHES = ("", "////", "\\\\\\\\", "....", "xxxx", "----", "++++")
_ALPHA_LABEL = "Alpha, the weight of rate against cell radius"


def deployment(axes: Axes) -> pd.DataFrame:
    env = ITNTNEnv("paper")
    env.reset(seed=0)
    snapshot = env.snapshot()
    network = snapshot.network
    network_map = NetworkMap(axes, network)
    network_map.look_at(View(0, 0, 1.04 * env.scenario.area.boundary_radius_m))
    network_map.update(snapshot)
    for entry in tier_entries(network) + service_entries(network, env.scenario.service_counts):
        axes.add_line(entry)
    nodes = pd.DataFrame(network.node_positions_m, columns=["x_m", "y_m", "height_m"])
    nodes = nodes.assign(kind=np.array(TIERS)[network.tier], radius_m=network.radius_m)
    users = pd.DataFrame(snapshot.user_positions_m, columns=["x_m", "y_m"])
    users = users.assign(kind=np.array(SERVICES)[snapshot.service])
    return pd.concat([nodes, users])[["kind", "x_m", "y_m", "height_m", "radius_m"]]


def convergence(axes: Axes, results: Results, parameter: str) -> pd.DataFrame:
    """Every setting meets the same drops, so the bands leave out what a drop adds to them all."""
    histories = fitness_histories(results, parameter)
    level_of_drop = histories[..., -1].mean(axis=0)
    paired = histories - (level_of_drop - level_of_drop.mean())[:, None]
    generations, curves = np.arange(histories.shape[-1]), []
    for value, runs, style in zip(GA_SETTINGS[parameter], paired, _SETTING_STYLES, strict=False):
        mean, ci95 = np.array([mean_interval(generation) for generation in runs.T]).T
        draw_band(axes, generations, mean, ci95, label=f"{parameter} {value:g}", style=style)
        curve = {parameter: value, "generation": generations, "mean": mean, "ci95": ci95}
        curves.append(pd.DataFrame(curve))
    # The first few generations climb so far that they would squash the rest.
    means = histories.mean(axis=1)
    low, high = means[:, 20].min(), means.max()
    axes.set(xlabel="Generation", ylabel="Best fitness", xlim=(0, generations[-1]))
    axes.set_ylim(low, high + 0.1 * (high - low))
    data = pd.concat(curves)
    if parameter == "crossover":  # its curves lie too close to tell apart
        _magnify(axes, data[data["generation"].between(50, 110)], parameter)
    return data


def _magnify(axes: Axes, data: pd.DataFrame, parameter: str) -> None:
    inset = axes.inset_axes((0.42, 0.12, 0.54, 0.56))
    for (_, curve), style in zip(data.groupby(parameter), _SETTING_STYLES, strict=False):
        draw_band(inset, curve["generation"], curve["mean"], curve["ci95"], label="", style=style)
    inset.margins(x=0)
    inset.tick_params(labelsize=6.5)


def pareto_front(axes: Axes, results: Results) -> pd.DataFrame:
    data = pd.DataFrame({"alpha": swept_values(results)})
    for metric in ("rate_objective_bps", "radius_objective"):
        data[[metric, f"{metric}_ci95"]] = [results.mean("ga", metric, int(i)) for i in data.index]
    rate_mbps, radius = data["rate_objective_bps"] / 1e6, data["radius_objective"]
    errors = {"xerr": data["rate_objective_bps_ci95"] / 1e6, "yerr": data["radius_objective_ci95"]}
    line = policy_styles(["ga"])["ga"].line()
    axes.errorbar(rate_mbps, radius, **errors, elinewidth=0.7, label="ga", **line)
    # Label a point only where it stands clear of the last one labelled.
    labelled_mbps = -np.inf
    for alpha, x, y in zip(data["alpha"], rate_mbps, radius, strict=True):
        if x - labelled_mbps > 0.12 * np.ptp(rate_mbps):
            axes.annotate(f"alpha {alpha:.2g}", (x, y), (5, 4), textcoords="offset points", size=7)
            labelled_mbps = x
    axes.set(xlabel="Weighted sum rate (Mbit/s)", ylabel=axis_label("radius_objective"))
    axes.margins(y=0.1)
    axes.set_xlim(right=rate_mbps.max() + 0.35 * np.ptp(rate_mbps))
    axes.grid(alpha=0.3)
    return data


def curves(axes: Axes, results: Results, metric: str) -> pd.DataFrame:
    draw_curves(axes, results, metric)
    key = results.keys[0]
    if key.endswith(".alpha"):
        axes.set_xlabel(_ALPHA_LABEL)
    low, high = axes.get_ylim()
    if metric.startswith("acceptance") and high - low < 0.1:
        axes.set_ylim(high - 0.1, high + 0.01)  # or trifling differences would fill the plot
    rows = results.summary[results.summary["metric"] == metric]
    return rows[[key, "policy", "metric", "mean", "ci95", "episodes"]]


def acceptance_bars(axes: Axes, results: Results) -> pd.DataFrame:
    styles, rows = policy_styles(results.policies), []
    width = 0.8 / len(results.policies)
    for number, policy in enumerate(results.policies):
        means = [results.mean(policy, f"acceptance_{service}") for service in SERVICES]
        rows += [(service, policy, *mean) for service, mean in zip(SERVICES, means, strict=True)]
        heights, ci95 = np.array(means).T
        axes.bar(
            np.arange(len(SERVICES)) - 0.4 + (number + 0.5) * width,
            heights,
            0.9 * width,
            yerr=ci95,
            capsize=2,
            label=literal(results.label(policy)),
            facecolor=(styles[policy].color, 0.35),
            edgecolor=styles[policy].color,
            hatch=_HATCHES[number % len(_HATCHES)],
        )
    axes.set_xticks(range(len(SERVICES)), list(SERVICE_LABELS.values()))
    axes.set(xlabel="Service", ylabel="Mean acceptance ratio", axisbelow=True)
    axes.grid(axis="y", alpha=0.3)
    return pd.DataFrame(rows, columns=["service", "policy", "mean", "ci95"])
