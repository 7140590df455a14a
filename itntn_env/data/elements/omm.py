"""The meaning of an orbit mean-elements message (OMM, CCSDS 502.0), whatever its file format."""

import math
import re
from collections.abc import Iterable, Iterator
from functools import lru_cache

from itntn_env.data.elements.sets import ElementSet, Entry, catalogue_number, check_ephemeris_type
from itntn_env.data.elements.utc import parse_utc
from itntn_env.data.source import Source

# The line on which a message begins, and its keywords' text.
Message = tuple[int, dict[str, str]]

# In the order of the fields of ElementSet.
REQUIRED = (
    "NORAD_CAT_ID",
    "EPOCH",
    "MEAN_MOTION",
    "ECCENTRICITY",
    "INCLINATION",
    "RA_OF_ASC_NODE",
    "ARG_OF_PERICENTER",
    "MEAN_ANOMALY",
    "BSTAR",
)
# SGP4 would take elements of any other kind too, and put the satellite in the wrong place.
_ASSUMED = {
    "CENTER_NAME": ("EARTH",),
    "REF_FRAME": ("TEME",),
    "TIME_SYSTEM": ("UTC",),
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4", "SDP4", "TLE"),
}
_KEYWORDS = {
    word.replace("_", ""): word for word in (*REQUIRED, *_ASSUMED, "OBJECT_NAME", "EPHEMERIS_TYPE")
}
_SECONDS = re.compile(r":\d\d:\d\d|T\d{6}")


@lru_cache(maxsize=256)
def keyword(name: str) -> str | None:
    """The keyword that a column, key or tag stands for, if it is one that we read."""
    return _KEYWORDS.get(re.sub(r"[\W_]", "", name).upper())


def read_omm(source: Source, messages: Iterable[Message]) -> Iterator[Entry]:
    """The element set of each message."""
    rounded = []
    for line, values in messages:
        name = " ".join(values.get("OBJECT_NAME", "").split())
        try:
            yield line, name, _element_set(values)
        except ValueError as error:
            raise source.error(
                f"{error}{f' (satellite {name[:40]!r})' * bool(name)}", line
            ) from None
        if not _SECONDS.search(values["EPOCH"]):
            rounded.append(line)
    if rounded:
        source.notice(
            f"epochs that have no seconds: {len(rounded):,}, the first on line {rounded[0]}; if a "
            "spreadsheet rounded them, use the file as downloaded, since a satellite moves "
            "450 km in a minute"
        )


def _element_set(values: dict[str, str]) -> ElementSet:
    for key, allowed in _ASSUMED.items():
        if (value := values.get(key, "").strip()) and value.upper() not in allowed:
            raise ValueError(f"{key} is {value[:40]!r}, but only {allowed[0]} can be used")
    check_ephemeris_type(values.get("EPHEMERIS_TYPE", ""))
    if missing := [key for key in REQUIRED if not values.get(key, "").strip()]:
        raise ValueError(f"no value for {', '.join(missing)}")
    try:
        epoch_utc_s = parse_utc(values["EPOCH"])
    except ValueError:
        raise ValueError(
            f"EPOCH should be a time such as 2026-06-20T09:43:48.44, not {values['EPOCH'][:40]!r}"
        ) from None
    numbers = (_number(key, values[key]) for key in REQUIRED[2:])
    return ElementSet(catalogue_number(values["NORAD_CAT_ID"]), epoch_utc_s, *numbers)


def _number(key: str, text: str) -> float:
    """No element runs into the thousands, so a comma can only be a decimal mark."""
    try:
        value = float(text.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value) or "_" in text:
        raise ValueError(f"{key} should be a number, not {text[:40]!r}")
    return value
