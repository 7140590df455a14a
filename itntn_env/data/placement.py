"""Everything that a scenario's data files say, as arrays in the area's own metres."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from itntn_env.data.frame import Frame
from itntn_env.data.reading import read_positions, read_tracks
from itntn_env.data.records import Points
from itntn_env.data.trace import Trace
from itntn_env.data.trace_fitting import fit_trace
from itntn_env.scenario.data_files import Origin, PositionsFile, TraceMobility


@dataclass(frozen=True)
class Placement:
    """The content of a scenario's files. It needs no file again, and compares by `digest`."""

    sites_m: dict[str, NDArray[np.float64]] = field(default_factory=dict, compare=False)
    user_positions_m: NDArray[np.float64] | None = field(default=None, compare=False)
    trace: Trace | None = field(default=None, compare=False)
    digest: str = ""


def load_placement(
    *,
    sites: Mapping[str, PositionsFile],
    users: PositionsFile | None,
    trace: TraceMobility | None,
    origin: Origin | None,
    boundary_radius_m: float,
    tti_s: float,
    steps: int,
    mobile_users: int,
) -> Placement:
    """Read a scenario's files and place them in its area."""
    site_points = {tier: _merge_repeats(read_positions(file)) for tier, file in sites.items()}
    user_points = read_positions(users) if users else None
    tracks = read_tracks(trace) if trace else None
    frame = Frame.choose(
        origin,
        boundary_radius_m,
        sites=list(site_points.values()),
        users=[user_points] if user_points else [],
        traces=[tracks.points] if tracks else [],
    )
    sites_m = {tier: _keep_inside(points, frame, "sites") for tier, points in site_points.items()}
    user_positions_m = _keep_inside(user_points, frame, "positions") if user_points else None
    fitted = None
    if trace and tracks:
        start_s = None if trace.start_s == "random" else trace.start_s
        fitted = fit_trace(tracks, frame, start_s, tti_s, steps, mobile_users)
    content = {**sites_m, "users": user_positions_m, **(vars(fitted) if fitted else {})}
    return Placement(sites_m, user_positions_m, fitted, _digest(content))


def _merge_repeats(sites: Points) -> Points:
    """One site for each position, since site lists have a row for each cell or antenna."""
    _, first_rows = np.unique(sites.coordinates @ [1, 1j], return_index=True)
    if repeats := len(sites.lines) - len(first_rows):
        sites.source.notice(f"merged {repeats:,} of {len(sites.lines):,} rows that repeat a site")
    return sites.select(np.sort(first_rows))


def _keep_inside(points: Points, frame: Frame, noun: str) -> NDArray[np.float64]:
    positions_m = frame.to_area_m(points)
    inside = frame.contains(positions_m)
    if not inside.any():
        raise frame.nothing_inside(points)
    if not inside.all():
        points.source.notice(
            f"dropped {np.sum(~inside):,} of {len(inside):,} {noun} outside the boundary, "
            f"{frame.describe(points)}"
        )
    return positions_m[inside]


def _digest(content: Mapping[str, NDArray[np.float64] | float | None]) -> str:
    digest = hashlib.sha256()
    for name, values in sorted(content.items()):
        if values is not None:
            # Rounded, as projections differ in their last bits between machines; + 0.0 clears -0.0.
            rounded = np.round(values, 4) + 0.0
            digest.update(f"{name}{np.shape(rounded)}".encode())
            digest.update(rounded.tobytes())
    return digest.hexdigest()
