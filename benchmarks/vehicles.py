"""The numbers of docs/vehicles.md. Each part resumes from its own folder under --out.

table     every policy on unseen episodes, with paired ratios
figure    rate against handoffs as the penalty varies
tuning    the grid that chose the defaults of lookahead, on seeds of its own
"""

import argparse
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from baselines import cli
from baselines.evaluation import Experiment, Results, run_experiment, save_figure
from baselines.style import axis_label, policy_label, policy_styles

AGENT, PENALTY = "agent-vehicles", "reward.handoff_penalty"
TEST_SEED, TUNING_SEED = 1000, 20_000
HORIZONS, DISCOUNTS = (1, 2, 3, 4, 6, 10, 30), (0.7, 0.85, 1.0)
PENALTIES = (0, 0.1, 0.25, 0.5, 0.87, 2)


def _run(arguments: argparse.Namespace, name: str, experiment: Experiment) -> Results:
    out = Path(arguments.out) / name
    return run_experiment(experiment, out=out, jobs=arguments.jobs, ray=arguments.ray)


def _print_markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    for cells in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(cells)} |")


def table(arguments: argparse.Namespace) -> None:
    policies = ["ilp", "price", "greedy", *arguments.also, "lookahead", AGENT, "clairvoyant"]
    experiment = Experiment(config="vehicles", policies=policies, episodes=30, seed=TEST_SEED)
    results = _run(arguments, "table", experiment)
    _print_markdown(
        ["Policy", "Reward per TTI", "× `ilp`", "× `lookahead`", "Handoff probability", "ms a TTI"],
        (
            [
                policy_label(f"`{policy}`", ceiling=policy in results.ceilings),
                f"{results.mean(policy):.2f}",
                "1" if policy == "ilp" else f"{results.ratio(policy, 'ilp'):.3f}",
                "1" if policy == "lookahead" else f"{results.ratio(policy, 'lookahead'):.4f}",
                f"{results.mean(policy, 'handoff_probability'):.4f}",
                f"{results.mean(policy, 'decision_ms').mean:.2f}",
            ]
            for policy in policies
        ),
    )
    wins = (results.samples(AGENT) > results.samples("lookahead")).sum()
    proofs = results.episodes.query("policy == 'clairvoyant'")["optimal"].sum()
    print(f"\n{AGENT} beats lookahead in {wins} of {experiment.episodes} episodes.")
    print(f"It earns {results.ratio(AGENT, 'clairvoyant'):.4f} of clairvoyant's return.")
    print(
        f"clairvoyant proved {proofs} optima. Its bound is "
        f"{results.mean('clairvoyant', 'reward_bound'):.3f} a TTI, and its largest gap "
        f"{results.samples('clairvoyant', 'proven_gap').max():.4%}."
    )

    free = Experiment(
        config="vehicles", overrides={PENALTY: 0}, policies=["ilp"], episodes=30, seed=TEST_SEED
    )
    results = _run(arguments, "no-penalty", free)
    served = results.mean("ilp", "acceptance").mean * results.scenarios[0].users.count
    print(f"With no penalty, a user served by ilp earns {results.mean('ilp').mean / served:.3f}.")


def figure(arguments: argparse.Namespace) -> None:
    policies = ["ilp", "lookahead", AGENT, "clairvoyant:time_limit_s=3"]
    experiment = Experiment(
        config="vehicles", sweep={PENALTY: PENALTIES}, policies=policies, seed=TEST_SEED
    )
    results = _run(arguments, "penalties", experiment)
    save_figure(_rate_against_handoffs(results), Path(arguments.out) / "vehicles")
    _print_markdown(
        ["Penalty", *(f"`{policy}` × `lookahead`" for policy in policies if policy != "lookahead")],
        (
            [f"{penalty:g}"]
            + [
                f"{results.ratio(policy, 'lookahead', point={PENALTY: penalty}):.3f}"
                for policy in policies
                if policy != "lookahead"
            ]
            for penalty in PENALTIES
        ),
    )


def _rate_against_handoffs(results: Results) -> Figure:
    drawing = Figure(figsize=(9, 4), layout="constrained")
    whole, corner = drawing.subplots(1, 2)
    # Every user has this priority, by which the paper's rate objective is weighted.
    per_mbps = 1e6 * results.scenarios[0].services.ldhmc.priority
    for policy, style in policy_styles(results.policies).items():
        handoffs, rate = (
            np.array([results.mean(policy, metric, point).mean for point in range(len(PENALTIES))])
            for metric in ("handoff_probability", "rate_objective_bps")
        )
        label = policy_label(policy.partition(":")[0], ceiling=policy in results.ceilings)
        whole.plot(handoffs, rate / per_mbps, label=label, **style.line())
        if policy != "ilp":
            corner.plot(handoffs[2:], rate[2:] / per_mbps, **style.line())
        if policy in ("ilp", AGENT):
            axes, first = (whole, 0) if policy == "ilp" else (corner, 2)
            for penalty, x, y in list(zip(PENALTIES, handoffs, rate / per_mbps, strict=True))[
                first:
            ]:
                axes.annotate(f"{penalty:g}", (x, y), (7, -11), textcoords="offset points")
    whole.set_title("Penalties beside the points of ilp")
    corner.set_title(f"From {PENALTIES[2]} up; penalties beside {AGENT}")
    for axes in (whole, corner):
        axes.set(xlabel=axis_label("handoff_probability"), ylabel="Sum rate (Mbit/s)")
        axes.margins(0.08)
        axes.grid(alpha=0.3)
    whole.legend(loc="lower right", handlelength=3.5)
    return drawing


def tuning(arguments: argparse.Namespace) -> None:
    grid = {d: [f"lookahead:horizon={h},discount={d}" for h in HORIZONS] for d in DISCOUNTS}
    policies = [spec for row in grid.values() for spec in row]
    experiment = Experiment(config="vehicles", policies=policies, episodes=30, seed=TUNING_SEED)
    results = _run(arguments, "tuning", experiment)
    _print_markdown(
        ["`discount` \\ `horizon`", *map(str, HORIZONS)],
        ([f"{d:g}", *(f"{results.mean(s).mean:.3f}" for s in row)] for d, row in grid.items()),
    )
    print(f"\nThe best is {max(policies, key=lambda spec: results.mean(spec).mean)}")


def main() -> int:
    parts = {part.__name__: part for part in (table, figure, tuning)}
    parser = cli.command_parser("benchmarks.vehicles", __doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--out", default="results/vehicles", metavar="DIR")
    parser.add_argument(
        "--also", nargs="+", default=[], metavar="SPEC", help="more policies for the table"
    )
    cli.add_worker_flags(parser)
    return cli.run_command(parser, lambda arguments: parts[arguments.part](arguments))


if __name__ == "__main__":
    sys.exit(main())
