"""Choosing a file's reader by its content, and parsing each file only once."""

import re
from functools import lru_cache

from itntn_env.data.bonnmotion import is_bonnmotion, read_bonnmotion_trace
from itntn_env.data.csv_dialects.reading import read_csv_positions, read_csv_trace
from itntn_env.data.geojson import read_geojson_positions
from itntn_env.data.ns2 import read_ns2_trace
from itntn_env.data.options import FileOptions
from itntn_env.data.points import Points
from itntn_env.data.source import Source
from itntn_env.data.sumo import read_sumo_trace
from itntn_env.data.tracks import Tracks

_SNIFFED_CHARACTERS = 2**16
_SLOW_BYTES = 50 * 2**20
_NS2_LINE = re.compile(r"^[ \t]*\$(node|ns[_ ]|god_)", re.MULTILINE | re.IGNORECASE)
_JSON = re.compile(r'[\s\x1e\[]*\{\s*"')


@lru_cache(maxsize=16)
def read_positions(source: Source, options: FileOptions) -> Points:
    """The positions in a CSV or GeoJSON file."""
    head = _head(source)
    if _JSON.match(head):
        return read_geojson_positions(source, _without_csv_options(source, options))
    if '"FeatureCollection"' in head:
        raise source.error("the GeoJSON has other text in front of it", 1)
    if head.lstrip().startswith(("<?xml", "<fcd-export", "<kml", "<gpx")) or _NS2_LINE.search(head):
        raise source.error("sites and users are read from CSV or GeoJSON; convert the file to one")
    return read_csv_positions(source, options)


@lru_cache(maxsize=4)
def read_tracks(source: Source, options: FileOptions) -> Tracks:
    """The tracks in a trace of any format."""
    head = _head(source)
    if head.lstrip().startswith("<"):
        reader = read_sumo_trace
    elif _NS2_LINE.search(head):
        reader = read_ns2_trace
    elif "<fcd-export" in head:
        raise source.error("the XML has other text in front of it", 1)
    elif _JSON.match(head):
        raise source.error(
            "JSON is not read as a trace; save it as CSV, with id, time, lat and lon"
        )
    elif not options.columns and is_bonnmotion(source, head):
        reader = read_bonnmotion_trace
    else:
        return read_csv_trace(source, options)
    return reader(source, _without_csv_options(source, options))


def _head(source: Source) -> str:
    if source.size_bytes > _SLOW_BYTES:
        source.notice(f"reading {source.size_bytes / 2**20:,.0f} MiB, which takes a while")
    with source.open() as text:
        return text.read(_SNIFFED_CHARACTERS).lstrip("\ufeff")


def _without_csv_options(source: Source, options: FileOptions) -> FileOptions:
    for option in ("columns", "decimal", "time_unit", "time_format"):
        if getattr(options, option):
            raise source.error(f"this is no CSV file, so `{option}` does not apply; remove it")
    return options
