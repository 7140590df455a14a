"""What every reader makes of a file: its positions as written, in compact arrays."""

from array import array
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from itntn_env.data.source import Source
from itntn_env.scenario.data_files import Units

# Past this, a coordinate is on no map of the Earth.
_MAX_COORDINATE_M = 1e9


@dataclass(frozen=True, eq=False)
class Points:
    """Positions in a file's own units."""

    source: Source
    units: Units
    coordinates: NDArray[np.float64]  # points × 2: x and y, or longitude and latitude
    lines: NDArray[np.int32]  # points: where each is written

    @classmethod
    def checked(
        cls, source: Source, units: Units | None, pairs: "array[float]", lines: "array[int]"
    ) -> "Points":
        """Validate flat pairs of coordinates. With no `units`, they must plainly be metres."""
        if not lines:
            raise source.error("the file holds no positions")
        coordinates = np.frombuffer(pairs).reshape(-1, 2)
        if units is None and _look_like_degrees(coordinates):
            x, y = coordinates[0]
            raise source.error(
                f"x = {x} and y = {y} look like a longitude and a latitude; "
                "set `units: degrees` or `units: metres` beside `file`",
                lines[0],
            )
        ranges = (
            [("longitude", -180.0, 360.0), ("latitude", -90.0, 90.0)]
            if units == "degrees"
            else [(name, -_MAX_COORDINATE_M, _MAX_COORDINATE_M) for name in "xy"]
        )
        for values, (name, low, high) in zip(coordinates.T, ranges, strict=True):
            valid = (values >= low) & (values <= high)
            if not valid.all():
                first = int(valid.argmin())
                problem = f"{name} {values[first]} is not between {low:g} and {high:g}"
                raise source.error(problem, lines[first])
        return cls(source, units or "metres", coordinates, np.frombuffer(lines, np.int32))

    def select(self, rows: NDArray[np.int64]) -> "Points":
        """The given rows, in the given order."""
        return Points(self.source, self.units, self.coordinates[rows], self.lines[rows])


@dataclass(frozen=True, eq=False)
class Tracks:
    """A trace as written, sorted by mover and then by time."""

    points: Points
    time_s: NDArray[np.float64]  # points: seconds since the first sample
    mover: NDArray[np.int32]  # points: movers are numbered in order of appearance


class Samples:
    """Collects a trace's positions as a reader meets them, at 24 bytes each."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._number_of: dict[str, int] = {}
        self._movers = array("i")
        self._pairs = array("d")
        self._lines = array("i")

    def add(self, name: str, x: float, y: float, line: int) -> None:
        """Record that a mover was at (x, y)."""
        self._movers.append(self._number_of.setdefault(name, len(self._number_of)))
        self._pairs.append(x)
        self._pairs.append(y)
        self._lines.append(line)

    def tracks(self, times_s: "array[float]", units: Units | None) -> Tracks:
        """Sort the samples, given each one's time, and merge those that repeat."""
        points = Points.checked(self._source, units, self._pairs, self._lines)
        mover, time_s = np.frombuffer(self._movers, np.int32), np.frombuffer(times_s)
        order = np.lexsort((time_s, mover))
        repeats = 1 + np.flatnonzero((np.diff(mover[order]) == 0) & (np.diff(time_s[order]) == 0))
        earlier, later = order[repeats - 1], order[repeats]
        clash = (points.coordinates[earlier] != points.coordinates[later]).any(axis=1)
        if clash.any():
            first, second = earlier[clash][0], later[clash][0]
            name = list(self._number_of)[mover[first]]
            raise self._source.error(
                f"mover {name!r} is somewhere else at the same time, on line {points.lines[first]}",
                points.lines[second],
            )
        order = np.delete(order, repeats)
        return Tracks(points.select(order), time_s[order] - time_s.min(), mover[order])


def _look_like_degrees(coordinates: NDArray[np.float64]) -> bool:
    """As metres, these would all lie in one room, surveyed to under a centimetre."""
    if not (np.abs(coordinates).max(axis=0) <= 180).all() or np.ptp(coordinates, axis=0).max() > 2:
        return False
    return bool(np.abs(coordinates - coordinates.round(2)).max() > 1e-9)
