"""One frame for all of a scenario's files: from their degrees or metres to the area's metres."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from itntn_env.data.middle import middle_lon_lat, middle_m
from itntn_env.data.records import Points
from itntn_env.errors import DataFileError, MissingExtraError
from itntn_env.scenario.data_files import Origin


@dataclass(frozen=True)
class Frame:
    """The area's disc, and its centre in each kind of coordinates."""

    radius_m: float
    origin_lon_lat: tuple[float, float]
    origin_m: tuple[float, float]

    @classmethod
    def choose(
        cls,
        origin: Origin | None,
        radius_m: float,
        sites: Sequence[Points],
        users: Sequence[Points],
        traces: Sequence[Points],
    ) -> "Frame":
        """Take the scenario's origin, and work out from the files whatever it leaves open."""
        _notice_loose_origin(origin or Origin.model_construct(), [*sites, *users, *traces])
        if origin and origin.lon is not None and origin.lat is not None:
            origin_lon_lat = origin.lon, origin.lat
        else:
            origin_lon_lat = _default_lon_lat([sites, users, traces], radius_m)
        if origin and origin.x_m is not None and origin.y_m is not None:
            origin_m = origin.x_m, origin.y_m
        else:
            origin_m = _default_origin_m([*sites, *users], traces, radius_m)
        return cls(radius_m, origin_lon_lat, origin_m)

    def to_area_m(self, points: Points) -> NDArray[np.float64]:
        """Points × 2, east and north of the origin."""
        if points.units == "metres":
            return points.coordinates - self.origin_m
        try:
            from pyproj import Proj
        except ImportError:
            feature = f"{points.source.path}: reading latitudes and longitudes"
            raise MissingExtraError(feature, "geo") from None
        lon, lat = self.origin_lon_lat
        # The azimuthal equidistant projection keeps every distance and bearing from the origin.
        project = Proj(proj="aeqd", lon_0=lon, lat_0=lat, ellps="WGS84")
        return np.column_stack(project(*points.coordinates.T))

    def contains(self, positions_m: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Which positions are on or inside the boundary."""
        return np.hypot(*positions_m.T) <= self.radius_m

    def describe(self, points: Points) -> str:
        """The boundary in a file's own coordinates, for messages."""
        in_degrees = points.units == "degrees"
        centre = _lon_lat_key(*self.origin_lon_lat) if in_degrees else _metres_key(*self.origin_m)
        return f"{self.radius_m:g} m around {centre}"

    def nothing_inside(self, points: Points) -> DataFileError:
        """The error for a file that lies wholly outside the boundary."""
        distances_m = np.hypot(*self.to_area_m(points).T)
        nearest = int(distances_m.argmin())
        own_middle = (
            _lon_lat_key(*middle_lon_lat(points.coordinates, self.radius_m)[:2])
            if points.units == "degrees"
            else _metres_key(*middle_m(points.coordinates, self.radius_m)[0])
        )
        return points.source.error(
            f"nothing is left inside the area, {self.describe(points)}; this nearest position is "
            f"{distances_m[nearest]:,.0f} m from its centre. Raise `area.boundary_radius_m`, or "
            f"centre the area on this file with `area.origin: {own_middle}`",
            points.lines[nearest],
        )


def _notice_loose_origin(origin: Origin, files: Sequence[Points]) -> None:
    """Say so when the origin does not tie the files down as the user may think."""
    given = {"degrees": origin.lat is not None, "metres": origin.x_m is not None}
    units = {points.units for points in files}
    if len(units) == 2 and not all(given.values()):
        files[0].source.notice(
            "some files are in degrees and some in metres, and each kind is centred by itself; "
            "to align them, give `area.origin` one point as lat, lon, x_m and y_m"
        )
    elif any(given.values()) and not given[files[0].units]:
        files[0].source.notice(
            f"the file is in {files[0].units} and `area.origin` is not, so that has no effect"
        )


def _default_lon_lat(groups: Sequence[Sequence[Points]], radius_m: float) -> tuple[float, float]:
    """The middle of the first group that has a file in degrees."""
    for group in groups:
        if files := [points for points in group if points.units == "degrees"]:
            lon_lat = np.concatenate([points.coordinates for points in files])
            lon, lat, crowded = middle_lon_lat(lon_lat, radius_m)
            if crowded:
                files[0].source.notice(
                    "the positions spread far beyond the area, so it is centred where they are "
                    f"densest, at {_lon_lat_key(lon, lat)}; set `area.origin` for another place"
                )
            return lon, lat
    return 0.0, 0.0


def _default_origin_m(
    position_files: Sequence[Points], traces: Sequence[Points], radius_m: float
) -> tuple[float, float]:
    """Metres are the area's own, except in a trace that overflows it and has no file to match."""
    if any(points.units == "metres" for points in position_files):
        return 0.0, 0.0
    for points in traces:
        if points.units == "metres" and np.hypot(*points.coordinates.T).max() > radius_m:
            x_m, y_m = middle_m(points.coordinates, radius_m)[0].round().tolist()
            points.source.notice(
                "as written, the trace does not fit in the area, so the area is centred on its "
                f"point {_metres_key(x_m, y_m)}; set `area.origin` for another"
            )
            return x_m, y_m
    return 0.0, 0.0


def _lon_lat_key(lon: float, lat: float) -> str:
    return f"{{lat: {lat:.10g}, lon: {lon:.10g}}}"


def _metres_key(x_m: float, y_m: float) -> str:
    return f"{{x_m: {x_m:.0f}, y_m: {y_m:.0f}}}"
