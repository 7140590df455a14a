"""Choosing a file's reader by its content, and parsing each file only once."""

import re
from functools import lru_cache

from itntn_env.data.csv_files import read_csv_positions, read_csv_trace
from itntn_env.data.ns2 import read_ns2_trace
from itntn_env.data.records import Points, Tracks
from itntn_env.data.source import Source
from itntn_env.data.sumo import read_sumo_trace
from itntn_env.scenario.data_files import PositionsFile, TraceMobility

_SNIFFED_CHARACTERS = 2**16
_SLOW_BYTES = 50 * 2**20
_NS2_LINE = re.compile(r"^[ \t]*\$(node_|ns_|god_)", re.MULTILINE | re.IGNORECASE)
_CSV_ONLY_OPTIONS = ("columns", "decimal", "time_unit", "time_format")


def read_positions(options: PositionsFile) -> Points:
    """The positions in a CSV file."""
    return _parse_positions(Source.inspect(options.file), options)


def read_tracks(options: TraceMobility) -> Tracks:
    """The tracks in a trace of any format."""
    # The start has no bearing on parsing, so a sweep over it can share one parse.
    return _parse_tracks(Source.inspect(options.file), options.model_copy(update={"start_s": 0.0}))


@lru_cache(maxsize=16)
def _parse_positions(source: Source, options: PositionsFile) -> Points:
    _announce_if_slow(source)
    return read_csv_positions(source, options)


@lru_cache(maxsize=4)
def _parse_tracks(source: Source, options: TraceMobility) -> Tracks:
    _announce_if_slow(source)
    with source.open() as text:
        head = text.read(_SNIFFED_CHARACTERS).lstrip("\ufeff")
    if head.lstrip().startswith("<"):
        reader = read_sumo_trace
    elif _NS2_LINE.search(head):
        reader = read_ns2_trace
    elif "<fcd-export" in head:
        raise source.error("the XML has other text in front of it", 1)
    else:
        return read_csv_trace(source, options)
    for option in _CSV_ONLY_OPTIONS:
        if getattr(options, option) != TraceMobility.model_fields[option].default:
            raise source.error(f"this is no CSV file, so `mobility.{option}` does not apply")
    return reader(source, options)


def _announce_if_slow(source: Source) -> None:
    if source.size_bytes > _SLOW_BYTES:
        source.notice(f"reading {source.size_bytes / 2**20:,.0f} MiB, which takes a while")
