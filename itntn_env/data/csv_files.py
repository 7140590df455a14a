"""Position lists and traces in CSV."""

import re
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from itntn_env.data.columns import plain_name
from itntn_env.data.numbers import decimal_mark, is_missing, read_angle, read_number
from itntn_env.data.options import FileOptions
from itntn_env.data.points import UNITS_ADVICE, Points
from itntn_env.data.source import Source
from itntn_env.data.table import Column, Table
from itntn_env.data.times import PAST_MIDNIGHT, read_times, restarts_at_midnight
from itntn_env.data.track_ids import NO_ID, choose_id, number_ids
from itntn_env.data.tracks import Tracks, make_tracks

# Databases write these for an unknown angle. Ships with no fix send latitude 91.
_NO_ANGLE, _NO_FIX = (999, -999, 9999, -9999, 99999, -99999), 91
_PAIR = re.compile(
    r"\s*(POINT *Z? *)?[(\[]? *([^\s,;()]+)[\s,;]+([^\s,;)\]]+)(?(1).*|[\s)\]]*)", re.I
)
_SUMO_COLUMNS = [f"{kind}{part}" for kind in ("vehicle", "person") for part in ("id", "x", "y")]


def read_csv_positions(source: Source, options: FileOptions) -> Points:
    """A file with one position a row."""
    table = Table.find(source, options, is_trace=False)
    columns = table.read([])
    pairs, _ = _coordinates(table, columns, options)
    lines, valid = columns[table.layout.x].lines, ~np.isnan(pairs).any(axis=1)
    points = Points.checked(source, table.layout.units, pairs[valid], lines[valid])
    _notice_skipped(source, lines[~valid], "no position")
    if points.may_be_degrees and np.abs(points.coordinates[:, 1]).max() <= 90:
        source.notice(f"x and y are read as metres, but may be degrees; to be sure, {UNITS_ADVICE}")
    return points


def read_csv_trace(source: Source, options: FileOptions) -> Tracks:
    """A file with a time, a position and usually an id in each row, in any order."""
    table, columns = _read_trace_columns(source, options)
    layout, id_is_given = table.layout, "id" in dict(options.columns)
    assert layout.time is not None
    pairs, mark = _coordinates(table, columns, options)
    columns = {at: column for at, column in columns.items() if at not in (layout.x, layout.y)}
    if layout.units == "degrees":
        # A receiver with no fix may report (0, 0), far from the rest of its log.
        at_zero = (pairs == 0).all(axis=1)
        if at_zero.any() and not (np.abs(pairs[~at_zero]).max(axis=1) < 1).any():
            pairs[at_zero & ~at_zero.all()] = np.nan
    lines, has_time = columns[layout.time].lines, ~columns[layout.time].parse(is_missing, bool)
    valid = has_time & ~np.isnan(pairs).any(axis=1)
    points = Points.checked(source, layout.units, pairs[valid], lines[valid])
    # SUMO writes a row with only a time for each step in which the roads are empty.
    lost = ~valid
    if layout.ids:
        lost &= (columns[layout.ids[0][0]].cells != "") | ~np.isnan(pairs).all(axis=1)
    _notice_skipped(source, lines[lost & has_time], "no position")
    _notice_skipped(source, lines[lost & ~has_time], "no time")
    if not valid.all():
        columns = {place: column.select(valid) for place, column in columns.items()}

    time = columns.pop(layout.time)
    date = None if layout.date is None else columns.pop(layout.date)
    time_s, used_date = read_times(time, date, options, mark)
    candidates = [[columns.pop(place) for place in group] for group in layout.ids]
    if id_is_given:
        ids = candidates[0][0] if candidates else None
    else:
        ids = choose_id(candidates, list(columns.values()), points, time_s)
    track = number_ids(ids) if ids else np.zeros(len(time_s), np.int32)
    if ids and (no_id := track == NO_ID).any():
        if 2 * no_id.sum() >= len(no_id):
            raise ids.error("this row has no id, nor do many others; fill them in", no_id.argmax())
        _notice_skipped(source, ids.lines[no_id], "no id")
        points, track, time_s = points.select(np.flatnonzero(~no_id)), track[~no_id], time_s[~no_id]
    if not options.time_unit and not used_date and restarts_at_midnight(time_s, track):
        raise time.error(PAST_MIDNIGHT)
    reading = f"id from column {ids.name}" if ids else "no id column"
    reading += f", time from column {time.name}" + (
        f" and {date.name}" if date and used_date else ""
    )
    return make_tracks(points, track, time_s, reading)


def _read_trace_columns(source: Source, options: FileOptions) -> tuple[Table, dict[int, Column]]:
    table = Table.find(source, options, is_trace=True)
    layout, given = table.layout, dict(options.columns)
    assert layout.time is not None
    sumo = {plain_name(name): place for place, name in enumerate(table.header)}
    if given.keys() <= {"time"} and {"timesteptime", *_SUMO_COLUMNS} <= sumo.keys():
        places = [sumo[name] for name in _SUMO_COLUMNS]
        table = replace(table, layout=replace(layout, ids=((places[0],),)))
        return table, _merge_persons(table.read([layout.time, *places]), places, layout.time)
    ids = [place for group in layout.ids for place in group]
    # With no sure id, any column may turn out to be one.
    if all(plain_name(table.header[at]) == "track" for at in ids) and "id" not in given:
        return table, table.read(range(len(table.header)))
    return table, table.read(at for at in [layout.time, layout.date, *ids] if at is not None)


def _merge_persons(columns: dict[int, Column], places: list[int], time: int) -> dict[int, Column]:
    """SUMO's CSV gives persons columns of their own. Move them into those of the vehicles."""
    person_ids = columns[places[3]].cells
    # A person may have the same id as a vehicle.
    person_ids[person_ids != ""] = "person " + person_ids[person_ids != ""]
    merged = {}
    for vehicle, person in [(time, time), *zip(places[:3], places[3:], strict=True)]:
        cells = np.stack([columns[vehicle].cells, columns[person].cells], axis=1).ravel()
        merged[vehicle] = replace(
            columns[vehicle], cells=cells, lines=columns[time].lines.repeat(2)
        )
    merged[places[0]] = replace(merged[places[0]], name="'vehicle_id' or 'person_id'")
    return merged


def _coordinates(
    table: Table, columns: dict[int, Column], options: FileOptions
) -> tuple[NDArray[np.float64], str | None]:
    """Rows × 2, with NaN for what is not available, and the file's decimal mark."""
    layout = table.layout
    if layout.x == layout.y:
        return columns[layout.x].parse(_read_pair, (np.float64, 2)), options.decimal or "."
    numeric = [columns[at].cells for at in (layout.x, layout.y, layout.time) if at is not None]
    angles = 2 * (layout.units == "degrees")
    mark = options.decimal or decimal_mark(zip(*numeric, strict=True), angles, table.separator)
    read = partial(read_angle if layout.units == "degrees" else read_number, mark)
    x, y = (columns[place].parse(read) for place in (layout.x, layout.y))
    if layout.units == "degrees":
        for place, letters in table.hemispheres.items():
            angles_deg = x if place == layout.x else y
            is_negative = columns[letters].parse(
                lambda cell: cell.strip().upper() in ("S", "W"), bool
            )
            angles_deg[is_negative] = -np.abs(angles_deg[is_negative])
        # Ships also send longitude 181, which is real only where longitudes run from 0 to 360.
        no_longitude = (x == 181) & ~np.any((x > 180) & (x < 360) & (x != 181))
        x[np.isin(x, _NO_ANGLE) | np.isin(y, [*_NO_ANGLE, _NO_FIX]) | no_longitude] = np.nan
    return np.column_stack([x, y]), mark


def _read_pair(cell: str) -> tuple[float, float]:
    """`POINT (x y)`, or `latitude, longitude`, as x and y."""
    if is_missing(cell) or cell.strip().upper() == "POINT EMPTY":
        return np.nan, np.nan
    if not (match := _PAIR.fullmatch(cell)):
        raise ValueError(f"{cell[:40]!r} is not one point; split the position into two columns")
    first, second = read_number(".", match[2]), read_number(".", match[3])
    return (first, second) if match[1] else (second, first)


def _notice_skipped(source: Source, lines: NDArray[np.int32], reason: str) -> None:
    if len(lines):
        source.notice(
            f"rows skipped because they have {reason}: {len(lines):,}, from line {lines[0]}"
        )
