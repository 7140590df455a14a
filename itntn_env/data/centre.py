"""Choosing where to centre the area on a set of positions."""

import numpy as np
from numpy.typing import NDArray

_EARTH_RADIUS_M = 6_371_000.0
_DENSE_CELLS_TRIED = 16
_MAX_POINTS_WEIGHED = 200_000


def centre_m(points_m: NDArray[np.float64], radius_m: float) -> tuple[NDArray[np.float64], bool]:
    """The centre for a disc of `radius_m`, and whether it is that of the densest part only.

    The centroid of a country's sites may be empty farmland, and that of the world's an ocean. So
    another place is chosen if a disc there covers over twice as many points.
    """
    centroids = [points_m.mean(axis=0), (points_m.min(axis=0) + points_m.max(axis=0)) / 2]
    points_m = points_m[:: 1 + len(points_m) // _MAX_POINTS_WEIGHED]

    def inside(candidate_m: NDArray[np.float64]) -> NDArray[np.bool_]:
        return np.linalg.norm(points_m - candidate_m, axis=1) <= radius_m

    def covered(candidate_m: NDArray[np.float64]) -> int:
        return int(inside(candidate_m).sum())

    centroid = max(centroids, key=covered)
    if 0 < covered(centroid) < len(points_m):
        # A point that is dropped anyway should not pull the area off the others.
        centroid = max([points_m[inside(centroid)].mean(axis=0), centroid], key=covered)
    if 2 * covered(centroid) >= len(points_m):
        return centroid, False
    _, first_in_cell, counts = np.unique(
        np.floor(points_m / radius_m), axis=0, return_index=True, return_counts=True
    )
    seeds = points_m[first_in_cell[np.argsort(-counts, kind="stable")[:_DENSE_CELLS_TRIED]]]
    densest = max((points_m[inside(seed)].mean(axis=0) for seed in seeds), key=covered)
    return (densest, True) if covered(densest) > 2 * covered(centroid) else (centroid, False)


def centre_lon_lat(lon_lat: NDArray[np.float64], radius_m: float) -> tuple[float, float, bool]:
    """The same on the globe. It works in three dimensions, where the date line is no edge."""
    lon, lat = np.radians(lon_lat).T
    on_sphere = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    (x, y, z), densest = centre_m(_EARTH_RADIUS_M * on_sphere, radius_m)
    lon_deg, lat_deg = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    # Six decimals are a tenth of a metre, so a user can copy the origin from a notice exactly.
    return round(float(lon_deg), 6), round(float(lat_deg), 6), densest
