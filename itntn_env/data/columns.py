"""Finding the columns of a CSV header, by their usual names or as the user gives them."""

import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from itntn_env.data.options import FileOptions, Units
from itntn_env.data.points import UNITS_ADVICE
from itntn_env.errors import suggest


def _names(stems: str, endings: str = "", prefixes: str = "") -> frozenset[str]:
    return frozenset(
        prefix + stem + ending
        for stem in stems.split()
        for ending in ["", *endings.split()]
        for prefix in ["", *prefixes.split()]
    )


_DEGREES = "deg degree degrees dd wgs84"
_METRES = "m metres meters"
_SECONDS = "s sec secs seconds utc"
_OWNERS = "location position pos gps raw site cell vehicle vehiclelocation person user"
_TIMES = "t time timestamp datetime timesteptime"
_CLOCKS = "base unix utc gps local global epoch sim position aispos msg ping recordedat"
# Names are compared without case, spaces and punctuation. Earlier sets of a role come first.
# A header with an unknown unit, such as `x_km`, is not found, and so is never misread.
_USUAL_NAMES = {
    "lat": [_names("lat latitude", _DEGREES), _names("lat latitude", _DEGREES + " ns", _OWNERS)],
    "lon": [
        _names("lon lng long longitude", _DEGREES),
        _names("lon lng long longitude", _DEGREES + " ew", _OWNERS),
    ],
    "x": [
        _names("x posx xpos positionx xcoord easting east vehiclex", _METRES),
        _names("x xcoordinate xposition", _METRES, _OWNERS),
    ],
    "y": [
        _names("y posy ypos positiony ycoord northing north vehicley", _METRES),
        _names("y ycoordinate yposition", _METRES, _OWNERS),
    ],
    "id": [
        _names("id vehicle veh user ue node mover device track taxi car agent person", "id"),
        _names("trip", "id"),
        _names("mmsi ssvid icao24 icao hex hexident icaoaddress", prefixes="source"),
        _names("trajectory traj trj trackfid", "id"),
        _names("uid"),
        _names("ship vessel craft aircraft bus cab driver drone uav object pedestrian unit", "id"),
        _names("tid flightid orderid individuallocalidentifier vehiclenum vehicleno vehicleref"),
        _names("name"),
        _names("callsign flight"),
        _names("imo vesselname shipname registration reg tail tailnumber plate imei"),
    ],
    "time": [
        _names(_TIMES, _SECONDS),
        _names("seconds epoch unixtime"),
        _names(_TIMES + " ts utc", _SECONDS, _CLOCKS),
        _names("timeposition timeofday timestep tstamp recordedat trackedat lastposupdate"),
        _names("time timestamp t", "ms millis millisecond milliseconds us ns"),
        _names("date"),
    ],
    "date": [_names("date"), _names("date day", "utc", "utc gps local")],
}
# Where one column holds both coordinates. Flightradar24's `Position` has the latitude first.
_LAT_LON_NAMES = _names("latlon latlng latlong")
_GEOMETRY_NAMES = _names("geometry geom wkt thegeom")


class HeaderError(Exception):
    """A row will not serve as the header. `score` says how nearly it would."""

    def __init__(self, problem: str, score: int) -> None:
        super().__init__(problem)
        self.score = score


@dataclass(frozen=True)
class Layout:
    """Where a file keeps each thing that we read, counted from 0."""

    x: int  # or the longitude
    y: int  # or the latitude; the same as `x` where one column holds both
    units: Units | None  # None where the header does not say
    time: int | None = None
    date: int | None = None
    ids: tuple[tuple[int, ...], ...] = ()  # the candidates in groups, the likeliest first


def find_layout(header: list[str], options: FileOptions, is_trace: bool) -> Layout:
    """Locate the columns in a header, or raise HeaderError."""
    given = dict(options.columns)
    roles = ("lon", "lat", "x", "y", *(("time", "date", "id") if is_trace else ()))
    ranked = {role: _candidates(header, role, given.get(role)) for role in roles}
    found = {role: next(filter(None, ranked[role]), ()) for role in roles}
    score = sum(map(bool, found.values()))

    def rank(*pair: str) -> tuple[bool, int, int]:
        """A pair is better if the user gave it, has more of its columns, or has plainer names."""
        plain = sum(bool(ranked[role][0]) for role in pair)
        return any(role in given for role in pair), sum(bool(found[role]) for role in pair), plain

    degrees, metres = rank("lon", "lat"), rank("x", "y")
    in_degrees = degrees > metres
    if degrees == metres and degrees[1] == 2:
        if options.units is None:
            problem = "the position is ambiguous, as there are columns for both lat, lon and x, y"
            raise HeaderError(f"{problem}; {UNITS_ADVICE}", score)
        in_degrees = options.units == "degrees"
    joined = None if degrees[:2] != metres[:2] or degrees[1] else _joined_position(header)
    if joined:
        in_degrees = joined[1]
        found |= dict.fromkeys(("lon", "lat", "x", "y"), (joined[0],))

    needed = ["lon", "lat"] if in_degrees else ["x", "y"]
    needed += [role for role in roles[4:] if role == "time" or given.get(role, "none") != "none"]
    if wrong := [role for role in needed if len(found[role]) != 1]:
        raise HeaderError(_explain(header, {role: found[role] for role in wrong}, given), score)
    x, y, *_ = places = [found[role][0] for role in needed]
    if len(set(places)) + bool(joined) < len(places):
        advice = "; split the position into two columns" * (x == y)
        raise HeaderError(
            f"{', '.join(needed)} must each have a column of their own{advice}", score
        )
    if in_degrees and options.units == "metres":
        raise HeaderError("`units` says metres, but the columns are latitude and longitude", score)
    if options.units is None and plain_name(header[x]).endswith(("km", "ft", "feet")):
        raise HeaderError(f"{header[x]!r} is not in metres; convert the positions to metres", score)

    says_metres = plain_name(header[x]).endswith(tuple(_METRES.split())) and not joined
    units = options.units or ("degrees" if in_degrees else "metres" if says_metres else None)
    if not is_trace:
        return Layout(x, y, units)
    date = next((place for place in found["date"] if place not in places[:3]), None)
    ids = (tuple(place for place in group if place not in places[:3]) for group in ranked["id"])
    return Layout(x, y, units, places[2], date, tuple(filter(None, ids)))


@lru_cache(maxsize=256)
def plain_name(name: str) -> str:
    """A header without its case, spaces and punctuation: `Lat. (deg)` gives `latdeg`."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


def _places(header: list[str], names: frozenset[str]) -> tuple[int, ...]:
    return tuple(place for place, cell in enumerate(header) if plain_name(cell) in names)


def _candidates(header: list[str], role: str, given: str | int | None) -> list[tuple[int, ...]]:
    if given is None:
        return [_places(header, names) for names in _USUAL_NAMES[role]]
    if isinstance(given, int):
        return [(given - 1,) if given <= len(header) else ()]
    exact = tuple(place for place, cell in enumerate(header) if cell.strip() == given)
    return [exact or _places(header, frozenset([plain_name(given)]))]


def _joined_position(header: list[str]) -> tuple[int, bool] | None:
    """The column that holds both coordinates, and whether its name says that they are degrees."""
    is_flight = _places(header, _names("callsign"))
    degrees = _places(header, _LAT_LON_NAMES | _names("position" if is_flight else ""))
    places = degrees or _places(header, _GEOMETRY_NAMES)
    return (places[0], bool(degrees)) if len(places) == 1 else None


def _explain(
    header: list[str], wrong: dict[str, tuple[int, ...]], given: dict[str, str | int]
) -> str:
    """One message for all the columns that are missing or ambiguous."""
    cells = [cell.strip()[:40] for cell in header[:30]]
    problems, missing = [], []
    for role, places in wrong.items():
        if places:
            rivals = " and ".join(f"{header[at].strip()!r} (column {at + 1})" for at in places)
            advice = f"pick one with `columns: {{{role}: ...}}`"
            problems.append(f"the {role} column is ambiguous: {rivals}; {advice}")
        elif isinstance(given.get(role), int):
            problems.append(f"{role} is to be column {given[role]}, but there are {len(header)}")
        elif role in given:
            problems.append(f"no column is named {given[role]!r}; {suggest(given[role], cells)}")
        else:
            missing.append(role)
    if missing:
        keys = ", ".join(f"{role}: ..." for role in missing)
        problems.append(
            f"found no column for {', '.join(missing)} among {cells}; give the name or number of "
            f"each in `columns: {{{keys}}}` beside `file`"
        )
        if missing[:2] == ["x", "y"]:
            problems[-1] += (
                ", or `lon` and `lat` for degrees. If one column holds both, split the position "
                "into two columns"
            )
    return ". Also, ".join(problems)
