"""Finding the columns of a CSV header by their usual names."""

import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from itntn_env.errors import suggest
from itntn_env.scenario.data_files import DataFile, Units


def _spellings(names: str, units: str = "") -> frozenset[str]:
    return frozenset(name + unit for name in names.split() for unit in ["", *units.split()])


_DEGREES = "deg degree degrees dd wgs84"
_METRES = "m metres meters"
_SECONDS = "s sec secs seconds utc"
# A header with any other unit, such as `x_km` or `time_ms`, is not found, and so is never misread.
# A role's later sets count only when no header is in an earlier one.
_USUAL_NAMES = {
    "lat": [_spellings("lat latitude", _DEGREES)],
    "lon": [_spellings("lon lng long longitude", _DEGREES)],
    "x": [_spellings("x posx xpos positionx xcoord easting east vehiclex", _METRES)],
    "y": [_spellings("y posy ypos positiony ycoord northing north vehicley", _METRES)],
    "id": [
        _spellings("id")
        | _spellings("vehicle veh user ue node mover device track taxi car agent person", "id"),
        _spellings("name trip tripid"),
    ],
    "time": [
        _spellings("t time timestamp datetime timesteptime", _SECONDS),
        _spellings("seconds epoch unixtime date"),
    ],
}


class HeaderError(Exception):
    """A row will not serve as the header. `score` says how nearly it would."""

    def __init__(self, problem: str, score: int) -> None:
        super().__init__(problem)
        self.score = score


@dataclass(frozen=True)
class Columns:
    """Where a file keeps each thing that we read, counted from 0."""

    x: int  # or the longitude
    y: int  # or the latitude
    units: Units | None  # None where the header does not say
    others: dict[str, int]  # by role; "date" is there when the day has a column of its own


def find_columns(header: list[str], options: DataFile, other_roles: tuple[str, ...]) -> Columns:
    """Locate the position and the `other_roles` in a header, or raise HeaderError."""
    named = options.columns.model_dump(exclude_none=True)
    found = {
        role: _named(header, named[role]) if role in named else _usual(header, role)
        for role in ("lon", "lat", "x", "y", *other_roles)
    }
    score = sum(bool(places) for places in found.values())
    has_degrees, has_metres = all([found["lon"], found["lat"]]), all([found["x"], found["y"]])
    if named.keys() & {"lat", "lon", "x", "y"}:
        in_degrees = bool(named.keys() & {"lat", "lon"})
    elif has_degrees and has_metres:
        if options.units is None:
            raise HeaderError(
                "the position is ambiguous, as there are columns for both lat, lon and x, y; "
                "set `units: degrees` or `units: metres` beside `file`",
                score,
            )
        in_degrees = options.units == "degrees"
    else:
        in_degrees = has_degrees or (not has_metres and any([found["lon"], found["lat"]]))

    roles = (*(("lon", "lat") if in_degrees else ("x", "y")), *other_roles)
    for role in roles:
        if len(found[role]) != 1:
            raise HeaderError(_explain(header, role, found[role], named.get(role)), score)
    x, y, *rest = places = [found[role][0] for role in roles]
    if len(set(places)) < len(places):
        raise HeaderError(f"{', '.join(roles)} must each have a column of their own", score)
    if in_degrees and options.units == "metres":
        raise HeaderError("`units` says metres, but the columns are latitude and longitude", score)

    others = dict(zip(other_roles, rest, strict=True))
    dates = [place for place in _named(header, "date") if place not in places]
    if "time" in others and dates:
        others["date"] = dates[0]
    says_metres = _plain(header[x]).endswith(tuple(_METRES.split()))
    units = options.units or ("degrees" if in_degrees else "metres" if says_metres else None)
    return Columns(x, y, units, others)


@lru_cache(maxsize=256)
def _plain(name: str) -> str:
    """A header without its case, spaces and punctuation: `Lat. (deg)` gives `latdeg`."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


def _named(header: list[str], name: str) -> list[int]:
    exact = [place for place, cell in enumerate(header) if cell.strip() == name]
    return exact or [place for place, cell in enumerate(header) if _plain(cell) == _plain(name)]


def _usual(header: list[str], role: str) -> list[int]:
    for names in _USUAL_NAMES[role]:
        if places := [place for place, cell in enumerate(header) if _plain(cell) in names]:
            return places
    return []


def _explain(header: list[str], role: str, places: list[int], name: str | None) -> str:
    cells = [cell.strip()[:40] for cell in header[:30]]
    if places:
        rivals = " and ".join(f"{header[place].strip()!r} (column {place + 1})" for place in places)
        return f"the {role} column is ambiguous: {rivals}; pick one with `columns: {{{role}: ...}}`"
    if name is not None:
        return f"no column is named {name!r}; {suggest(name, cells)}"
    example = {"x": "x: ..., y: ...", "y": "x: ..., y: ..."}.get(role, f"{role}: ...")
    wanted = "x and y, nor for lat and lon," if role in "xy" else role
    return (
        f"found no column for {wanted} among {cells}; the file needs a header row, "
        f"and unusual names go in `columns: {{{example}}}` beside `file`"
    )
