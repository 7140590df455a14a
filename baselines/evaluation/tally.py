"""What is kept of an episode, and how it is added up from its TTIs."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

_ROUNDING = 1e-12


@dataclass(frozen=True)
class EpisodeRecord:
    metrics: dict[str, float]  # a metric with nobody to count is absent
    ceiling: bool  # the policy is a planner, which saw the future
    solver: str | None  # "gurobi+highs" if both ran
    optimal: bool | None  # every decision was proven optimal; None if the policy does not say
    fitness_history: list[float] | None  # best fitness per generation, averaged over TTIs
    ttis: bytes | None = field(default=None, repr=False)  # every user's TTIs, on their way to disk


class Tally:
    """Collects an episode's `info` and its policy's `diagnostics`."""

    def __init__(self, ceiling: bool, keep_fitness_history: bool, own_objective: bool) -> None:
        self.ceiling = ceiling
        self._own_objective = own_objective
        self._keep_fitness_history = keep_fitness_history
        self._values: defaultdict[str, list[float]] = defaultdict(list)
        self._deciding_s = 0.0
        self._bounds: list[float] = []
        self._proofs: list[bool | None] = []
        self._solvers: set[str] = set()
        self._histories: list[NDArray[np.float64]] = []

    def add_tti(self, info: Mapping[str, Any]) -> None:
        for name, value in info.items():
            self._values[name].append(float(value))

    def add_decision(self, duration_s: float, diagnostics: object) -> None:
        self._deciding_s += duration_s
        told = diagnostics if isinstance(diagnostics, Mapping) else {}
        # A solver's proofs are about link values, so they say nothing of an own objective.
        proven = {} if self._own_objective else told
        bound = proven.get("bound")
        self._bounds.append(math.inf if bound is None else float(bound))
        self._proofs.append(proven.get("optimal"))
        if told.get("solver"):
            self._solvers.add(str(told["solver"]))
        if self._keep_fitness_history and len(told.get("fitness_history", ())):
            self._histories.append(np.array(told["fitness_history"], dtype=np.float64))

    def record(self, ttis: bytes | None = None) -> EpisodeRecord:
        steps = len(self._values["reward"])
        metrics = {name: fmean(values) for name, values in self._values.items()}
        metrics |= self._call_probabilities()
        metrics["decision_ms"] = 1e3 * self._deciding_s / steps
        if all(map(math.isfinite, self._bounds)):
            bound = metrics["reward_bound"] = math.fsum(self._bounds) / steps
            if bound != 0:
                gap = (bound - metrics["reward"]) / abs(bound)
                metrics["proven_gap"] = 0.0 if abs(gap) < _ROUNDING else gap
        silent = all(proof is None for proof in self._proofs)
        history = stack_histories(self._histories).mean(0).tolist() if self._histories else None
        return EpisodeRecord(
            metrics=metrics,
            ceiling=self.ceiling,
            solver="+".join(sorted(self._solvers)) or None,
            optimal=None if silent else all(self._proofs),
            fitness_history=history,
            ttis=ttis,
        )

    def _call_probabilities(self) -> dict[str, float]:
        """Blocking leaves out the first TTI, in which all the calls of the reset arrive at once."""
        arrivals, blocked, dropped = (
            self._values.get(name, []) for name in ("arrivals", "blocked", "dropped")
        )
        ratios = {
            "blocking_probability": (sum(blocked[1:]), sum(arrivals[1:])),
            "drop_probability": (sum(dropped), sum(arrivals) - sum(blocked)),
        }
        return {name: part / whole for name, (part, whole) in ratios.items() if whole}


def stack_histories(histories: Sequence[ArrayLike]) -> NDArray[np.float64]:
    """Histories as rows of one length. A search that stopped early keeps its last best fitness."""
    rows = [np.asarray(history, dtype=np.float64) for history in histories]
    length = max(map(len, rows))
    return np.stack([np.pad(row, (0, length - len(row)), mode="edge") for row in rows])
