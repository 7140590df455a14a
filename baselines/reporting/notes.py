"""What a reader must know before quoting a row of results."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from baselines.evaluation.experiment import describe_point
from itntn_env.metrics import describe
from itntn_env.scenario.models import OwnLinkValue

if TYPE_CHECKING:
    from baselines.evaluation.results import Results


def reader_notes(results: Results) -> list[str]:
    notes = [*rate_scale_notes(results), *mixed_tuning_notes(results), *_untuned_notes(results)]
    if any(scenario.has_own_objective for scenario in results.scenarios):
        notes.append(
            "The reward is an own objective, but solvers maximise the sum of link values. So no "
            "policy is known to be the best, and ratios to ilp, gaps and bounds are left out."
        )
    notes += _tti_bound_notes(results)
    for policy in results.policies:
        notes += _policy_notes(results, policy)
    if "reward_vs_ilp" in results.metrics and results.episodes["reward_vs_ilp"].hasnans:
        notes.append("Ratios to ilp leave out episodes in which it proved no positive optimum.")
    for metric in results.missing_metrics:
        need = describe(metric).absent_without
        notes.append(f"{metric} is not shown, since no episode has it: it needs {need}.")
    return notes


def rate_scale_notes(results: Results) -> list[str]:
    if results.rewards_are_comparable:
        return []
    scales_bps = results.rate_scales_bps
    is_own = all(
        each.has_own_objective or isinstance(each.reward.link_value, OwnLinkValue)
        for each in results.scenarios
    )
    return [
        ("If your function uses the built-in values, rewards" if is_own else "Rewards")
        + " cannot be compared across these points, since each has its own rate scale "
        f"({min(scales_bps):.4g} to {max(scales_bps):.4g} bit/s). To give all the first point's, "
        f"set reward.rate_scale_bps={scales_bps[0]:.10g}"
    ]


def mixed_tuning_notes(results: Results) -> list[str]:
    """A sweep through a preset's own value would otherwise show a false peak there."""
    notes = []
    for policy, (used, general, _) in results.rules.items():
        if any(each != used[0] for each in used):
            index = next(index for index, each in enumerate(used) if each != general)
            tuned = (f"{k}={json.dumps(v)}" for k, v in used[index].items() if v != general[k])
            notes.append(
                f"{policy} is not the same rule at every point: it has tuned parameters at "
                f"{describe_point(results.points[index])}, where the scenario is a benchmark task. "
                f"To use those everywhere, give it {', '.join(tuned)}."
            )
    return notes


def _untuned_notes(results: Results) -> Iterator[str]:
    if untuned := [policy for policy, rule in results.rules.items() if rule.untuned]:
        yield (
            f"{', '.join(untuned)} ran with general defaults, not tuned for this scenario. "
            "python -m baselines.tune finds stronger parameters."
        )


def _tti_bound_notes(results: Results) -> Iterator[str]:
    if "reward_bound" not in results.metrics:
        return
    proved = results.episodes.dropna(subset="reward_bound")[["policy", "point"]].drop_duplicates()
    policies = [name for name, index in proved.values if _bounds_only_ttis(results, name, index)]
    if policies:
        yield (
            f"The proofs of {', '.join(dict.fromkeys(policies))} hold for one TTI at a time. "
            "Decisions last here, so another policy can earn more. Only a planner such as "
            "clairvoyant bounds an episode."
        )


def _bounds_only_ttis(results: Results, policy: str, index: int) -> bool:
    """Whether a policy's bounds hold only for the problems that its own actions led to."""
    return policy not in results.planners and results.scenarios[index].has_lasting_decisions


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
            is_partial = _bounds_only_ttis(results, policy, index)
            of = "the TTIs that it met" if is_partial else "the reward"
            note += f"; its proven bound on {of} is {bound:.3f}"
        ratio = results.mean(policy, "reward_bound_vs_ilp", index)
        if not math.isnan(ratio.mean):
            note += f", or {ratio:.4f} × ilp"
        yield f"{note}."
