"""A mobility trace that has been placed in the area."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Trace:
    """Each mover's waypoints in time order, one mover after another.

    Times count from the file's first sample. A mover travels straight from waypoint to waypoint,
    waits at its first until it enters, and stays at its last.
    """

    time_s: NDArray[np.float64]  # waypoints
    positions_m: NDArray[np.float64]  # waypoints × 2
    offsets: NDArray[np.int64]  # movers + 1: mover k has waypoints offsets[k] to offsets[k + 1]
    enters_s: NDArray[np.float64]  # movers: when each is first inside the area
    leaves_s: NDArray[np.float64]  # movers: when each is last inside the area
    tti_s: float
    start_s: float | None  # when an episode starts; None draws a time at each reset

    def positions_at(self, mover: int, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
        """Where one mover is at the given times: times × 2."""
        own = slice(self.offsets[mover], self.offsets[mover + 1])
        return np.column_stack(
            [np.interp(times_s, self.time_s[own], axis) for axis in self.positions_m[own].T]
        )
