"""The mobility model that makes users follow a trace."""

import numpy as np
from numpy.typing import NDArray

from itntn_env.data.trace import Trace

# Resampling a block of TTIs at once makes a step a look-up, whatever the episode's length.
_BLOCK_TTIS = 128


class TraceReplay:
    """One episode's replay. Each reset gives every mobile user a mover to ride with."""

    def __init__(self, trace: Trace, steps: int) -> None:
        self._trace = trace
        self._episode_s = steps * trace.tti_s
        self._start_s = 0.0
        self._tti = 0
        self._movers = np.empty(0, dtype=np.int64)
        self._column_of_user = np.empty(0, dtype=np.int64)
        self._block_m = np.empty((_BLOCK_TTIS, 0, 2))

    def reset(
        self, positions_m: NDArray[np.float64], rng: np.random.Generator
    ) -> NDArray[np.float64]:
        """Start an episode for as many users as `positions_m` has rows, and say where they are."""
        fixed_start_s = self._trace.start_s
        self._start_s = self._draw_start_s(rng) if fixed_start_s is None else fixed_start_s
        mover_of_user = self._draw_movers(len(positions_m), rng)
        self._movers, self._column_of_user = np.unique(mover_of_user, return_inverse=True)
        self._tti = 0
        return self._positions_now()

    def step(
        self, positions_m: NDArray[np.float64], tti_s: float, rng: np.random.Generator
    ) -> NDArray[np.float64]:
        """The users' positions one TTI later."""
        self._tti += 1
        return self._positions_now()

    def _draw_start_s(self, rng: np.random.Generator) -> float:
        """A time around some mover's visit, so that no episode falls on empty streets."""
        trace = self._trace
        mover = rng.integers(len(trace.enters_s))
        earliest_s = trace.enters_s.min()
        latest_s = max(earliest_s, trace.leaves_s.max() - self._episode_s)
        low_s = max(earliest_s, trace.enters_s[mover] - self._episode_s)
        return float(rng.uniform(min(low_s, latest_s), min(trace.leaves_s[mover], latest_s)))

    def _draw_movers(self, users: int, rng: np.random.Generator) -> NDArray[np.int64]:
        """Movers in proportion to their time in this episode; none again until all are taken."""
        trace = self._trace
        until_s = np.minimum(trace.leaves_s, self._start_s + self._episode_s)
        present_s = until_s - np.maximum(trace.enters_s, self._start_s)
        present = np.flatnonzero(present_s >= 0)
        weights = present_s[present] + trace.tti_s
        drawn = rng.choice(
            present, min(users, len(present)), replace=False, p=weights / weights.sum()
        )
        return np.resize(drawn, users)

    def _positions_now(self) -> NDArray[np.float64]:
        if self._tti % _BLOCK_TTIS == 0:
            times_s = self._start_s + (self._tti + np.arange(_BLOCK_TTIS)) * self._trace.tti_s
            self._block_m = np.empty((_BLOCK_TTIS, len(self._movers), 2))
            for column, mover in enumerate(self._movers.tolist()):
                self._block_m[:, column] = self._trace.positions_at(mover, times_s)
        return self._block_m[self._tti % _BLOCK_TTIS, self._column_of_user]
