"""What every user got in every TTI of an episode, for `--record`."""

import io
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from itntn_env import Decision, Problem, Scenario
from itntn_env.errors import InputError
from itntn_env.outcome import score_links

MAX_ROWS = 20_000_000
MAX_EPISODE_ROWS = 2_000_000  # an episode is held in memory until it ends

# Arrays of TTIs × users, and `load`: TTIs × tiers, the share of each tier's BBUs in use.
Recording = dict[str, NDArray[Any]]


class Recorder:
    def __init__(self) -> None:
        self._rows: defaultdict[str, list[ArrayLike]] = defaultdict(list)

    def add(self, problem: Problem, action: ArrayLike | Decision) -> None:
        outcome = score_links(problem, problem.association_of(action))  # with no own objective
        served, column = outcome.served_by > 0, outcome.served_by - 1
        tier = np.where(served, problem.tier[column], -1)
        tiers = len(problem.tier_names)
        used = np.bincount(tier[served], outcome.bbus[served], tiers)
        capacity = np.bincount(problem.tier, problem.capacity * problem.on_air, tiers)
        values = {
            "service": problem.service,
            "x_m": problem.user_positions_m[:, 0],
            "y_m": problem.user_positions_m[:, 1],
            "node": outcome.served_by,
            "tier": tier,
            "sinr_db": np.where(served, problem.sinr_db[np.arange(problem.users), column], np.nan),
            "bbus": outcome.bbus,
            "rate_bps": outcome.rate_bps,
            "handoff": outcome.handoff.astype(np.int8),
            "refusal": outcome.refusal,
            "asking": problem.asking,
            "load": used / np.where(capacity > 0, capacity, np.nan),
        }
        for name, row in values.items():
            self._rows[name].append(row)

    def packed(self) -> bytes:
        content = io.BytesIO()
        arrays: dict[str, Any] = {name: np.array(rows) for name, rows in self._rows.items()}
        np.savez_compressed(content, **arrays)
        return content.getvalue()


def check_size(scenarios: Iterable[Scenario], episodes_per_point: int) -> None:
    sizes = [scenario.episode.steps * scenario.users.count for scenario in scenarios]
    if max(sizes) > MAX_EPISODE_ROWS:
        raise InputError(
            f"--record: an episode has {max(sizes):,} rows (TTIs × users); the limit is "
            f"{MAX_EPISODE_ROWS:,}. Lower --steps"
        )
    if (rows := sum(sizes) * episodes_per_point) > MAX_ROWS:
        raise InputError(
            f"--record: the run has {rows:,} rows (points × policies × episodes × TTIs × users); "
            f"the limit is {MAX_ROWS:,}. Record fewer episodes, steps or policies"
        )
