"""What is kept of an episode, and how it is added up from its TTIs."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from itntn_env.metrics import METRICS

_ROUNDING = 1e-12


@dataclass(frozen=True)
class EpisodeRecord:
    metrics: dict[str, float]  # a metric with nobody to count is absent
    ceiling: bool  # the policy is a planner, which saw the future
    solver: str | None  # "gurobi+highs" if both ran
    optimal: bool | None  # every decision was proven optimal; None if the policy does not say
    fitness_history: list[float] | None  # best fitness per generation, averaged over TTIs


class Tally:
    """Collects an episode's `info` and its policy's `diagnostics`."""

    def __init__(self, ceiling: bool, keep_fitness_history: bool) -> None:
        self.ceiling = ceiling
        self._keep_fitness_history = keep_fitness_history
        self._values: defaultdict[str, list[float]] = defaultdict(list)
        self._deciding_s = 0.0
        self._bounds: list[float] = []
        self._proofs: list[bool | None] = []
        self._solvers: set[str] = set()
        self._histories: list[NDArray[np.float64]] = []

    def add_tti(self, info: Mapping[str, Any]) -> None:
        for name in METRICS:
            if name in info:
                self._values[name].append(float(info[name]))

    def add_decision(self, duration_s: float, diagnostics: object) -> None:
        self._deciding_s += duration_s
        told = diagnostics if isinstance(diagnostics, Mapping) else {}
        bound = told.get("bound")
        self._bounds.append(math.inf if bound is None else float(bound))
        self._proofs.append(told.get("optimal"))
        if told.get("solver"):
            self._solvers.add(str(told["solver"]))
        if self._keep_fitness_history and len(told.get("fitness_history", ())):
            self._histories.append(np.array(told["fitness_history"], dtype=np.float64))

    def record(self) -> EpisodeRecord:
        steps = len(self._values["reward"])
        metrics = {name: fmean(values) for name, values in self._values.items()}
        metrics["decision_ms"] = 1e3 * self._deciding_s / steps
        if all(map(math.isfinite, self._bounds)):
            bound = metrics["reward_bound"] = math.fsum(self._bounds) / steps
            if bound > 0:
                gap = (bound - metrics["reward"]) / bound
                metrics["proven_gap"] = 0.0 if abs(gap) < _ROUNDING else gap
        silent = all(proof is None for proof in self._proofs)
        history = stack_histories(self._histories).mean(0).tolist() if self._histories else None
        return EpisodeRecord(
            metrics=metrics,
            ceiling=self.ceiling,
            solver="+".join(sorted(self._solvers)) or None,
            optimal=None if silent else all(self._proofs),
            fitness_history=history,
        )


def stack_histories(histories: Sequence[ArrayLike]) -> NDArray[np.float64]:
    """Histories as rows of one length. A search that stopped early keeps its last best fitness."""
    rows = [np.asarray(history, dtype=np.float64) for history in histories]
    length = max(map(len, rows))
    return np.stack([np.pad(row, (0, length - len(row)), mode="edge") for row in rows])
