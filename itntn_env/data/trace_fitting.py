"""Fitting a file's tracks to a scenario: to its area, its episode and its mobile users."""

import numpy as np
from numpy.typing import NDArray

from itntn_env.data.frame import Frame
from itntn_env.data.records import Tracks
from itntn_env.data.trace import Trace


def fit_trace(
    tracks: Tracks, frame: Frame, start_s: float | None, tti_s: float, steps: int, mobile_users: int
) -> Trace:
    """Keep what an episode can replay, and tell the user what was lost or is lacking."""
    source, episode_s = tracks.points.source, steps * tti_s
    duration_s = float(tracks.time_s.max())
    if start_s is not None and start_s > duration_s:
        raise source.error(f"`start_s` is {start_s:g}, but the trace lasts only {duration_s:g} s")
    positions_m = frame.to_area_m(tracks.points)
    enters_s, leaves_s = _visits(tracks, positions_m, frame)
    wanted = enters_s <= leaves_s
    if not wanted.any():
        raise frame.nothing_inside(tracks.points)
    if not wanted.all():
        source.notice(
            f"dropped {np.sum(~wanted):,} of {len(wanted):,} movers that never come inside the "
            f"boundary, {frame.describe(tracks.points)}"
        )

    if start_s is None:
        kept = wanted[tracks.mover]
    else:
        wanted &= (enters_s <= start_s + episode_s) & (leaves_s >= start_s)
        if not wanted.any():
            raise source.error(
                f"no mover is inside the area from {start_s:g} s to {start_s + episode_s:g} s; "
                f"set `mobility.start_s` to 'random', or to a time such as {enters_s.min():g}"
            )
        kept = wanted[tracks.mover] & _spanning(tracks, start_s, start_s + episode_s)

    if strays := len(np.unique(tracks.mover[kept & ~frame.contains(positions_m)])):
        source.notice(f"movers held on the boundary while they are outside it: {strays:,}")
    if (left_s := duration_s - (start_s or 0.0)) < episode_s - tti_s * (1 + 1e-6):
        source.notice(
            f"the trace ends {left_s:g} s into an episode of {episode_s:g} s; "
            "from then on, mobile users stand still"
        )
    if wanted.sum() < mobile_users:
        source.notice(
            f"there are fewer movers ({wanted.sum():,}) than mobile users, "
            "so several users ride with each"
        )
    waypoints = np.bincount(tracks.mover[kept], minlength=len(wanted))[wanted]
    return Trace(
        time_s=tracks.time_s[kept],
        positions_m=positions_m[kept],
        offsets=np.concatenate([[0], waypoints.cumsum()]),
        enters_s=enters_s[wanted],
        leaves_s=leaves_s[wanted],
        tti_s=tti_s,
        start_s=start_s,
    )


def _visits(
    tracks: Tracks, positions_m: NDArray[np.float64], frame: Frame
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """When each mover is first and last inside the boundary: +inf and -inf if it never is."""
    inside = frame.contains(positions_m)
    # A leg with an end outside may cross the boundary, even where both ends are outside.
    legs = np.flatnonzero((np.diff(tracks.mover) == 0) & ~(inside[:-1] & inside[1:]))
    from_m, leg_m = positions_m[legs], positions_m[legs + 1] - positions_m[legs]
    # The crossings are the roots u, from 0 to 1, of |from + u leg|² = radius².
    a, b = np.vecdot(leg_m, leg_m), np.vecdot(from_m, leg_m)
    with np.errstate(divide="ignore", invalid="ignore"):
        root = np.sqrt(b**2 - a * (np.vecdot(from_m, from_m) - frame.radius_m**2))
        crossings = [(-b - root) / a, (-b + root) / a]

    seen = [(tracks.mover[inside], tracks.time_s[inside])]
    for fraction in crossings:
        real = (fraction >= 0) & (fraction <= 1)
        from_s, to_s = tracks.time_s[legs[real]], tracks.time_s[legs[real] + 1]
        seen.append((tracks.mover[legs[real]], from_s + fraction[real] * (to_s - from_s)))
    enters_s = np.full(tracks.mover[-1] + 1, np.inf)
    leaves_s = -enters_s
    for mover, time_s in seen:
        np.minimum.at(enters_s, mover, time_s)
        np.maximum.at(leaves_s, mover, time_s)
    return enters_s, leaves_s


def _spanning(tracks: Tracks, from_s: float, to_s: float) -> NDArray[np.bool_]:
    """The samples within a period, and each mover's nearest one on either side of it."""
    same_mover = np.diff(tracks.mover) == 0
    needed = np.ones(len(tracks.time_s), dtype=bool)
    needed[:-1] &= ~(same_mover & (tracks.time_s[1:] <= from_s))
    needed[1:] &= ~(same_mover & (tracks.time_s[:-1] >= to_s))
    return needed
