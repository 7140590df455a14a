"""The area's coordinates: from a file's degrees or metres to metres east and north."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from itntn_env.data.centre import centre_lon_lat, centre_m
from itntn_env.data.options import Units
from itntn_env.data.points import Points
from itntn_env.errors import DataFileError

Pair = tuple[float, float]  # longitude and latitude, or x and y


@dataclass(frozen=True)
class Frame:
    """The area's disc, with its centre in the units of one file."""

    units: Units
    origin: Pair
    radius_m: float

    def to_area_m(self, points: Points) -> NDArray[np.float64]:
        """Points × 2, east and north of the origin."""
        if self.units == "metres":
            return points.coordinates - self.origin
        from pyproj import Proj

        # The azimuthal equidistant projection keeps every distance and bearing from the origin.
        project = Proj(proj="aeqd", lon_0=self.origin[0], lat_0=self.origin[1], ellps="WGS84")
        return np.column_stack(project(*points.coordinates.T))

    def contains(self, positions_m: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Which positions are on or inside the boundary."""
        return np.hypot(*positions_m.T) <= self.radius_m

    def encloses(self, other: "Frame") -> bool:
        """Whether the other area has the same centre, and is no larger."""
        return other.origin == self.origin and other.radius_m <= self.radius_m

    def __str__(self) -> str:
        return f"{self.radius_m:g} m around {_as_key(self.units, self.origin)}"

    def nothing_inside(self, points: Points) -> DataFileError:
        """The error for a file that lies wholly outside the boundary."""
        distances_m = np.hypot(*self.to_area_m(points).T)
        nearest = int(distances_m.argmin())
        own_centre = _as_key(self.units, _centre([points], self.radius_m)[0])
        return points.source.error(
            f"nothing is left inside the area, {self}; the nearest position is "
            f"{distances_m[nearest]:,.0f} m from its centre. Raise `area.boundary_radius_m`, or "
            f"centre the area on this file with `area.origin: {own_centre}`",
            points.lines[nearest],
        )


def default_origin(files: list[Points], radius_m: float) -> Pair:
    """The centre for files in one kind of units. Metres are the area's own if they fit in it."""
    first = files[0]
    if first.units == "metres" and np.hypot(*first.coordinates.T).max() <= radius_m:
        return 0.0, 0.0
    origin, densest = _centre(files, radius_m)
    if first.units == "metres":
        first.source.notice(
            "as written, the trace does not fit in the area, so the area is centred on its "
            f"point {_as_key(first.units, origin)}; set `area.origin` for another"
        )
    elif densest:
        first.source.notice(
            "the positions spread far beyond the area, so it is centred where they are "
            f"densest, at {_as_key(first.units, origin)}; set `area.origin` for another place"
        )
    return origin


def _centre(files: list[Points], radius_m: float) -> tuple[Pair, bool]:
    coordinates = np.concatenate([points.coordinates for points in files])
    if files[0].units == "degrees":
        lon, lat, densest = centre_lon_lat(coordinates, radius_m)
        return (lon, lat), densest
    centre, densest = centre_m(coordinates, radius_m)
    return tuple(centre.round().tolist()), densest


def _as_key(units: Units, origin: Pair) -> str:
    x, y = origin
    return (
        f"{{lat: {y:.10g}, lon: {x:.10g}}}"
        if units == "degrees"
        else f"{{x_m: {x:.0f}, y_m: {y:.0f}}}"
    )
