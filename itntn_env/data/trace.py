"""A mobility trace that has been placed in the area."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Trace:
    """The waypoints of each track in time order, one track after another.

    A track is the path of one vehicle or person. It runs straight from waypoint to waypoint, waits
    at its first until it enters, and stays at its last. Times count from the file's first sample.
    """

    time_s: NDArray[np.float64]  # waypoints
    positions_m: NDArray[np.float64]  # waypoints × 2
    offsets: NDArray[np.int64]  # tracks + 1: track k has waypoints offsets[k] to offsets[k + 1]
    enters_s: NDArray[np.float64]  # tracks: when each is first inside the area
    leaves_s: NDArray[np.float64]  # tracks: when each is last inside the area
    tti_s: float = 0.0
    start_s: float | None = None  # when an episode starts; None draws a time at each reset
    # tracks × 2: when each is present, from and until, where the times above do not yet show it.
    present_s: NDArray[np.float64] | None = None
