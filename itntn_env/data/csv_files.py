"""Position lists and traces in CSV."""

import unicodedata
from array import array

from itntn_env.data.numbers import NumberReader
from itntn_env.data.records import Points, Samples, Tracks
from itntn_env.data.source import Source
from itntn_env.data.table import Table
from itntn_env.data.times import TimeColumn
from itntn_env.errors import DataFileError
from itntn_env.scenario.data_files import PositionsFile, TraceMobility


def read_csv_positions(source: Source, options: PositionsFile) -> Points:
    """A file with one position a row."""
    table = Table(source, options)
    numbers = NumberReader(table, options.decimal)
    pairs, lines = array("d"), array("i")
    for line, row in table.rows():
        pairs.extend(_position(table, numbers, row, line))
        lines.append(line)
    return Points.checked(source, table.columns.units, pairs, lines)


def read_csv_trace(source: Source, options: TraceMobility) -> Tracks:
    """A file with a mover, a time and a position in each row, in any order."""
    table = Table(source, options, ("id", "time"))
    numbers = NumberReader(table, options.decimal)
    samples, times = Samples(source), TimeColumn(source, options, numbers)
    id_at, time_at = table.columns.others["id"], table.columns.others["time"]
    date_at = table.columns.others.get("date")
    for line, row in table.rows():
        name, time = _plain_id(row[id_at]), row[time_at].strip()
        if not name:
            raise _cell_error(table, id_at, line, ValueError("the mover has no id"))
        if date_at is not None and ":" in time[:3]:
            time = f"{row[date_at].strip()} {time}"
        samples.add(name, *_position(table, numbers, row, line), line)
        try:
            times.add(time, line)
        except ValueError as error:
            raise _cell_error(table, time_at, line, error) from None
    return samples.tracks(times.seconds(), table.columns.units)


def _plain_id(cell: str) -> str:
    """Ids that look the same are the same mover, whatever spaces and accent forms they use."""
    return " ".join(unicodedata.normalize("NFKC", cell).replace("\0", "").split())


def _position(
    table: Table, numbers: NumberReader, row: list[str], line: int
) -> tuple[float, float]:
    place = table.columns.x
    try:
        x = numbers.read(row[place])
        place = table.columns.y
        return x, numbers.read(row[place])
    except ValueError as error:
        raise _cell_error(table, place, line, error) from None


def _cell_error(table: Table, place: int, line: int, error: ValueError) -> DataFileError:
    if isinstance(error, DataFileError):  # met further down, in search of the decimal mark
        return error
    return table.source.error(f"in column {table.header[place].strip()!r}, {error}", line)
