"""The cells below a CSV file's header, unless a row is shifted, cut off or a sum of the others.

`pandas.read_csv` would not do, since it fills up a row that is cut short and names no lines.
"""

import csv
from array import array
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
from numpy.dtypes import StringDType
from numpy.typing import NDArray

from itntn_env.data.csv_dialects.header import COMMENT, NUMBER_OR_TIME, Header, tidy
from itntn_env.data.source import Source
from itntn_env.errors import DataFileError

_CHUNK_ROWS = 256  # rows that are held for longer keep the garbage collector busy
_SUMMARY_LABELS = ("total", "totals", "grand total", "sum", "average", "mean")


@dataclass(frozen=True, eq=False)
class Column:
    """The text of one column. Short strings take 16 bytes each."""

    source: Source
    name: str  # as messages give it
    cells: NDArray[Any]
    lines: NDArray[np.int32]

    def parse(self, read: Callable[[str], Any], dtype: Any = np.float64) -> NDArray[Any]:
        """`read` of each cell. Its ValueError becomes an error that names the line."""
        values = np.empty(len(self.cells), dtype)
        for row, cell in enumerate(self.cells):
            try:
                values[row] = read(cell)
            except ValueError as error:
                raise self.error(str(error), row) from None
        return values

    def varies(self) -> bool:
        """Whether the cells are not all the same."""
        return bool((self.cells != self.cells[0]).any())

    def error(self, problem: str, row: int = 0) -> DataFileError:
        """An error that names this column, and the line of one of its rows."""
        return self.source.error(f"in column {self.name}, {problem}", self.lines[row])


Table = dict[str | int, Column]  # by role, or else by place


def read_table(header: Header, others: Iterable[int] = ()) -> Table:
    """The columns that have a role, and the `others` at these places."""
    roles = header.layout.places
    places: dict[str | int, int] = {at: at for at in others if at not in roles.values()}
    places.update(roles.items())
    parts: dict[str | int, list[NDArray[Any]]] = {key: [] for key in places}
    rows, numbers = _whole_rows(header), array("i")
    while chunk := list(islice(rows, _CHUNK_ROWS)):
        numbers.extend(line for line, _ in chunk)
        for key, place in places.items():
            parts[key].append(np.array([row[place] for _, row in chunk], StringDType()))
    table, lines = {}, np.array(numbers, np.int32)
    for key, place in places.items():
        name = repr(text) if (text := header.names[place].strip()) else str(place + 1)
        table[key] = Column(header.source, name, np.concatenate(parts.pop(key)), lines)
        if key in ("x", "y", "time") and place == len(header.names) - 1:
            _notice_cut_number(table[key])
    return table


def select(table: Table, rows: NDArray[Any]) -> Table:
    """The given rows of every column of a trace."""
    lines = table["time"].lines[rows]
    return {key: replace(old, cells=old.cells[rows], lines=lines) for key, old in table.items()}


def _whole_rows(header: Header) -> Iterator[tuple[int, list[str]]]:
    """Each row with its line, filled up to the header's width."""
    source, width, needed = header.source, len(header.names), header.layout.width
    lines, widths, sums = array("i"), array("i"), {}
    for line, row in _rows(header):
        if len(row) < needed or "".join(row[width:]).strip():
            raise _width_error(header, len(row), line)
        if row[0].strip(" :").lower() in _SUMMARY_LABELS:
            sums[line] = row[0]
        lines.append(line)
        widths.append(len(row))
        yield line, row + [""] * (width - len(row))
    if not lines:
        raise source.error("the file holds no positions")
    if label := sums.get(lines[-1]):
        raise source.error(f"a {label!r} row sums up the others; delete or rename it", lines[-1])
    source.notice_rows("read as data although they may be sums of others", list(sums))
    _check_widths(header, np.asarray(widths), np.asarray(lines))


def _rows(header: Header) -> Iterator[tuple[int, list[str]]]:
    """Each row of data, with the number of its first line."""
    reader = csv.reader(
        _lines(header), delimiter=header.separator, skipinitialspace=True, strict=True
    )
    line, x = header.lines_above + 1, header.layout.places["x"]
    starts_with_time, is_time = header.layout.places.get("time") == 0, False
    try:
        for row in reader:
            # Joined files repeat the header, and SUMO writes only the time if nobody is present.
            is_header = len(row) > x and row[x] == header.names[x] != ""
            is_time = starts_with_time and len(row) == 1 and bool(NUMBER_OR_TIME.fullmatch(row[0]))
            if "".join(row).strip() and not is_header and not is_time:
                yield line, row
            line = header.lines_above + reader.line_num + 1
    except csv.Error as error:
        problem = f"a quote is misplaced, or the file is cut off ({error})"
        raise header.source.error(problem, line) from None
    if is_time and header.source.ends_mid_line:
        header.source.notice(f"is the file cut off? Line {line - 1} has a time and no line end")


def _lines(header: Header) -> Iterator[str]:
    """The lines below the header, with comments blanked so that the numbering holds."""
    commented_rows = []
    for number, line in islice(enumerate(header.source.lines(), 1), header.lines_above, None):
        is_comment = COMMENT.match(line)
        if is_comment and header.separator != " " and header.separator in line:
            commented_rows.append(number)
        yield "\n" if is_comment else tidy(line, header.separator)
    header.source.notice_rows("skipped because they start with '#'", commented_rows)


def _check_widths(header: Header, widths: NDArray[np.int32], lines: NDArray[np.int32]) -> None:
    """Refuse a row that may be shifted or cut off, although it has every cell that we need."""
    layout, width = header.layout, len(header.names)
    # A stray separator shifts a row, which an empty cell in an unread last column would hide.
    last_is_read = layout.width == width or (width - 1,) in layout.ids
    if widths.max() > max(width, widths.min()) and not last_is_read:
        raise _width_error(header, widths.max(), lines[widths.argmax()])
    # Some programs leave out empty cells at a row's end. In the last row alone, it is a cut.
    named = max((at for at, name in enumerate(header.names, 1) if name.strip()), default=width)
    short = lines[widths < named]
    if np.array_equal(short, lines[-1:]):
        raise _width_error(header, widths[-1], lines[-1])
    header.source.notice_rows("read from the left although shorter than the header", short)


def _width_error(header: Header, fields: int, line: int) -> DataFileError:
    width, advice = len(header.names), "quote any value that holds a separator"
    if fields < width:
        advice = "is a value missing, or the file cut off?"
    return header.source.error(f"the row has {fields} fields, not {width}; {advice}", line)


def _notice_cut_number(last: Column) -> None:
    """Only a notice, since a file typed by hand can end in just this way."""
    end, lengths = last.cells[-1].strip(), np.strings.str_len(np.strings.strip(last.cells[:-1]))
    if last.source.ends_mid_line and lengths.any() and 0 < len(end) < lengths[lengths > 0].min():
        last.source.notice(
            f"is the file cut off? Line {last.lines[-1]} has no line end, and its last value, "
            f"{end!r}, is shorter than any above it"
        )
