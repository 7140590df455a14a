"""Scoring an action on a `Problem`, by the admission rule that the simulator itself uses."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from itntn_env import metrics
from itntn_env.actions import checked_action
from itntn_env.outcome import Outcome
from itntn_env.scenario.own_models import checked_result
from itntn_env.simulation.kernels.compiling import entry_point
from itntn_env.simulation.kernels.problem import score_action

if TYPE_CHECKING:
    from itntn_env.problem import Problem, ProblemConstants

_kernel: Callable[..., None] | None = None


def score(problem: Problem, action: ArrayLike) -> Outcome:
    outcome = score_links(problem, action)
    if problem.own_objective is None and not problem.own_metrics:
        return outcome
    # Users' functions get a problem without them, so that they may score other actions on it.
    columns = {name: i for name, i in problem.metric_columns.items() if metrics.is_built_in(name)}
    plain: Problem = unchecked(
        type(problem),
        vars(problem) | {"own_objective": None, "own_metrics": (), "metric_columns": columns},
    )
    results = {}
    if (objective := problem.own_objective) is not None:
        results["reward"] = checked_result(objective(plain, outcome), (), objective.source).item()
    for metric in problem.own_metrics:
        if (result := metric(plain, outcome)) is not None:
            results[metric.name] = checked_result(result, (), metric.source).item()
    reward = results.get("reward", outcome.reward)
    return replace(outcome, reward=reward, metrics=outcome.metrics | results)


def row_length(constants: ProblemConstants) -> int:
    """How many numbers the row of a TTI's metrics has."""
    by_service = metrics.FIRST_SERVICE_ACCEPTANCE + len(constants.service_table)
    return by_service + len(constants.own_metrics)


def unchecked(kind: type[Any], fields: dict[str, Any]) -> Any:
    """A frozen dataclass from fields that are known to be right. Its ``__init__`` is slow."""
    made = object.__new__(kind)
    object.__setattr__(made, "__dict__", fields)
    return made


def score_links(problem: Problem, action: ArrayLike) -> Outcome:
    """The outcome whose reward is the sum of the served links' values, plus the offset."""
    global _kernel
    users, nodes = problem.value.shape
    integers, floats = np.empty((4, users), np.int64), np.empty((2, users))
    handoff, row = np.empty(users, bool), np.empty(row_length(problem))
    arguments = (
        checked_action(action, (users,), nodes),
        problem.reward_table,
        problem.service_table,
        problem.capacity,
        problem.tier,
        problem.radius_ratio,
        problem.service,
        problem.call_state,
        problem.last_node,
        problem.satellite_lost,
        problem.in_range,
        problem.eligible,
        problem.bbus_needed,
        problem.rate_per_bbu_bps,
        problem.value,
        problem.bbu_hz,
        problem.node_positions_m,
        int(problem.tti),
        float(problem.reward_offset),
        np.empty(nodes, np.int64),
        integers,
        floats,
        handoff,
        row,
    )
    _kernel = _kernel or entry_point(score_action, *arguments)
    _kernel(*arguments)
    named = metrics.named(row, problem.metric_columns)
    fields = {
        "reward": named["reward"],
        "served_by": integers[0],
        "bbus": integers[1],
        "first_bbu": integers[2],
        "rate_bps": floats[0],
        "handoff": handoff,
        "refusal": integers[3],
        "metrics": named,
        "user_rewards": floats[1],
    }
    return unchecked(Outcome, fields)
