"""What a reader must know before quoting a row of results."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from baselines.reporting.words import describe_point

if TYPE_CHECKING:
    from baselines.evaluation.results import Results


def reader_notes(results: Results) -> list[str]:
    notes = rate_scale_notes(results)
    if any(scenario.has_own_objective for scenario in results.scenarios):
        notes.append(
            "The reward is an own objective, but solvers maximise the sum of link values. So no "
            "policy is known to be the best, and ratios to ilp, gaps and bounds are left out."
        )
    for policy in results.policies:
        notes += _policy_notes(results, policy)
    if "reward_vs_ilp" in results.metrics and results.episodes["reward_vs_ilp"].hasnans:
        notes.append("Ratios to ilp leave out episodes in which it proved no positive optimum.")
    return notes


def rate_scale_notes(results: Results) -> list[str]:
    if results.rewards_are_comparable:
        return []
    scales_bps = results.rate_scales_bps
    return [
        "Rewards cannot be compared across these points, since each has its own rate scale "
        f"({min(scales_bps):.4g} to {max(scales_bps):.4g} bit/s). To give all the first point's, "
        f"set reward.rate_scale_bps={scales_bps[0]:.10g}"
    ]


def runs_note(policy: str, runs: int) -> str:
    return f"{policy} is the mean of {runs} training runs; its intervals include their spread."


def ceiling_note(policy: str) -> str:
    return f"{policy} sees the future: it is a ceiling, not a usable policy."


def _policy_notes(results: Results, policy: str) -> Iterator[str]:
    if (runs := len(results.runs[policy])) > 1:
        yield runs_note(policy, runs)
    if policy in results.ceilings:
        yield ceiling_note(policy)
    elif policy in results.planners:
        yield f"{policy} sees the future, so it is not a usable policy."
    if solvers := results.solvers(policy):
        ties = any(
            scenario.reward.link_value.model == "demand" and scenario.has_lasting_decisions
            for scenario in results.scenarios
        )
        yield f"{policy} ran on {' and '.join(solvers)}." + (
            " Many actions tie under this reward, so another solver may earn another return."
            if ties and policy not in results.planners
            else ""
        )
    if solvers or policy in results.ceilings:
        yield from _unproven_notes(results, policy)


def _unproven_notes(results: Results, policy: str) -> Iterator[str]:
    episodes = results.episodes[results.episodes["policy"] == policy]
    for index, optimal in episodes.groupby("point")["optimal"]:
        if not (unproven := optimal.eq(False).sum()):
            continue
        where = f" at {describe_point(results.points[index])}" if results.points[index] else ""
        note = f"{policy} stopped short of a proof in {unproven} of {len(optimal)} episodes{where}"
        bound = results.mean(policy, "reward_bound", index)
        if not math.isnan(bound.mean):
            note += f"; its proven bound on the reward is {bound:.3f}"
        ratio = results.mean(policy, "reward_bound_vs_ilp", index)
        if not math.isnan(ratio.mean):
            note += f", or {ratio:.4f} × ilp"
        yield f"{note}."
