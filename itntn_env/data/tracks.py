"""A trace's samples sorted into tracks, and the checks that they can be real journeys."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from itntn_env.data.points import UNITS_ADVICE, Points
from itntn_env.data.times import DAY_S

JUMP_S = 1e-6  # how long a track takes to be put somewhere else
_LONGEST_GAP_S = 20 * 365 * DAY_S
_GPS_ERROR_M = 30.0
_MAX_LEGS_MEASURED = 100_000
# Typical speeds: below the first nothing travels, and above the last not even a satellite.
_TOO_SLOW_MPS, _SLOW_MPS, _FAST_MPS, _TOO_FAST_MPS = 0.01, 0.05, 340.0, 10_000.0
_FASTEST_ZIGZAG_MPS = 60.0


@dataclass(frozen=True, eq=False)
class Tracks:
    """A trace in its file's units, sorted by track and then by time."""

    points: Points
    time_s: NDArray[np.float64]  # points: seconds since the first sample
    track: NDArray[np.int32]  # points: tracks are numbered in order of appearance
    present_s: NDArray[np.float64] | None  # tracks × 2: from and until, if not all the time


def make_tracks(
    points: Points,
    track: ArrayLike,
    time_s: ArrayLike,
    reading: str,
    present_s: NDArray[np.float64] | None = None,
) -> Tracks:
    """Sort and check the samples, and report what they amount to.

    Args:
        points: The position of each sample.
        track: The track of each sample, numbered from 0.
        time_s: The time of each sample, from any zero.
        reading: Where ids and times were taken from, in words.
        present_s: When each track is present, if its samples do not show that.
    """
    track, time_s = np.asarray(track, np.int32), np.asarray(time_s, np.float64)
    order = np.lexsort((time_s, track))
    is_first = np.append(True, (np.diff(track[order]) != 0) | (np.diff(time_s[order]) != 0))
    kept = order[is_first]
    tracks = Tracks(points.select(kept), time_s[kept] - time_s.min(), track[kept], present_s)
    if len(kept) == track.max() + 1:
        raise points.source.error(
            f"no track has samples at two different times, so nobody would move ({reading}). "
            "In a CSV file, name the right columns with `columns: {id: ..., time: ...}` beside "
            "`file`, where `id: none` makes all rows one track. For users who stand still, give "
            "the file as `users.positions`"
        )
    if np.median(tracks.time_s) > _LONGEST_GAP_S:
        problem = "this time is decades before most others, as if the clock was not set"
        raise points.source.error(f"{problem}; delete such rows", points.lines[time_s.argmin()])
    _check_repeated_times(points, order[~is_first], is_first.cumsum()[~is_first] - 1, kept, tracks)
    _report(tracks, reading)
    return tracks


def typical_leg_m(points: Points, track: NDArray[np.int32], time_s: NDArray[np.float64]) -> float:
    """The median distance from a sample to the next of its track, were these the tracks."""
    order = np.lexsort((time_s, track))
    legs = _legs(track[order])
    return float(np.median(points.distances_m(order[legs], order[legs + 1]))) if len(legs) else 0.0


def _legs(track: NDArray[np.int32]) -> NDArray[np.int64]:
    """The first samples of the legs, thinned out in a long trace."""
    legs = np.flatnonzero(np.diff(track) == 0)
    return legs[:: 1 + len(legs) // _MAX_LEGS_MEASURED]


def _check_repeated_times(
    points: Points,
    repeats: NDArray[np.int64],
    places: NDArray[np.int64],
    kept: NDArray[np.int64],
    tracks: Tracks,
) -> None:
    """Each of `repeats` has the track and time of the kept sample at its entry in `places`.

    A log that rounds its times repeats them about one leg apart. Samples much further apart
    belong to different vehicles.
    """
    moved = (points.coordinates[repeats] != points.coordinates[kept[places]]).any(axis=1)
    repeats, places = repeats[moved], places[moved]
    if not len(repeats):
        return
    if not (tracks.time_s % DAY_S).any():
        raise points.source.error(
            "the times are dates with no time of day, and a track has several positions on one "
            "day; name the column with the time of day in `columns: {time: ...}` beside `file`",
            points.lines[repeats[0]],
        )
    leg_m = np.full(len(places), _GPS_ERROR_M)
    for step in (-1, 1):
        beside = np.clip(places + step, 0, len(kept) - 1)
        beside = np.where(tracks.track[beside] == tracks.track[places], beside, places)
        leg_m = np.maximum(leg_m, tracks.points.distances_m(places, beside))
    apart_m = points.distances_m(repeats, kept[places])
    too_far = np.flatnonzero(apart_m > 3 * leg_m)
    if 10 * len(too_far) > len(points.lines):
        first = too_far[0]
        raise points.source.error(
            f"the same track is {apart_m[first]:,.0f} m away at the same time, on line "
            f"{tracks.points.lines[places[first]]}. If these are different vehicles, name the "
            "column that tells them apart with `columns: {id: ...}` beside `file`",
            points.lines[repeats[first]],
        )
    points.source.notice(
        f"samples skipped because their track has an earlier row with the same time: "
        f"{len(repeats):,}, the first on line {points.lines[repeats].min()}"
    )


def _report(tracks: Tracks, reading: str) -> None:
    """Give the one line that a person can check, unless the speed shows that it is wrong."""
    points, legs = tracks.points, _legs(tracks.track)
    leg_m, leg_s = points.distances_m(legs, legs + 1), np.diff(tracks.time_s)[legs]
    moving = (leg_m > 0) & (leg_s > 2 * JUMP_S)
    speed_mps = float(np.median(leg_m[moving] / leg_s[moving])) if moving.any() else 0.0
    count, span_s = int(tracks.track[-1]) + 1, float(tracks.time_s.max())
    summary = (
        f"{count:,} track{'s' * (count > 1)} ({reading}) over {_figure(span_s)} s"
        + (f" ({span_s / 3600:,.1f} hours)" if span_s > 7200 else "")
        + f", at a typical speed of {_figure(speed_mps)} m/s"
    )
    advice = "check the id and time `columns`, the `time_unit` and the `units`"
    zigzags = speed_mps > _FASTEST_ZIGZAG_MPS and _zigzags(tracks, legs[moving], leg_m[moving])
    if zigzags:
        summary += ", leaping to and fro as if a track mixed several vehicles or days"
    if speed_mps > (_FAST_MPS if zigzags else _TOO_FAST_MPS):
        raise points.source.error(f"{summary}, which cannot be right; {advice}")
    if 0 < speed_mps < _TOO_SLOW_MPS and points.may_be_degrees:
        raise points.source.error(f"{summary}, so x and y may be degrees; {UNITS_ADVICE}")
    if speed_mps == 0:
        summary += ", so nobody moves"
    elif zigzags or not _SLOW_MPS <= speed_mps <= _FAST_MPS:
        summary += f", which is very {'slow' if speed_mps < _SLOW_MPS else 'fast'}; {advice}"
    points.source.notice(summary)
    leaps = moving & (leg_m > np.maximum(leg_s, 1) * max(3 * _FAST_MPS, 20 * speed_mps))
    if leaps.any():
        first = leaps.argmax()
        points.source.notice(
            f"a track leaps {leg_m[first]:,.0f} m in {_figure(leg_s[first])} s to the position on "
            f"line {points.lines[legs[first] + 1]}; delete such rows if they are wrong"
        )


def _zigzags(tracks: Tracks, legs: NDArray[np.int64], leg_m: NDArray[np.float64]) -> bool:
    """Whether two legs in a row typically end much nearer their start than their length."""
    goes_on = np.append(tracks.track, -1)[legs + 2] == tracks.track[legs]
    legs, distances_m = legs[goes_on], tracks.points.distances_m
    length_m = leg_m[goes_on] + distances_m(legs + 1, legs + 2)
    return len(legs) >= 10 and bool(np.median(distances_m(legs, legs + 2) / length_m) < 0.75)


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
