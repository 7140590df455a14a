"""The cells of a CSV file, whatever its separator and whatever stands above its first row."""

import csv
import re
from array import array
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from numpy.dtypes import StringDType
from numpy.typing import NDArray

from itntn_env.data.columns import HeaderError, Layout, find_layout, plain_name
from itntn_env.data.options import FileOptions
from itntn_env.data.source import Source
from itntn_env.errors import DataFileError

_SEPARATORS = ",;\t|"
_HEADER_WITHIN_LINES = 100
_CHUNK_ROWS = 256  # rows that are held for longer keep the garbage collector busy
# A spreadsheet's error values, such as #N/A and #DIV/0!, are data and not comments.
_COMMENT = re.compile(r"```|#(?!N/A|[A-Z/0]+[!?]|##+[,;\t])")
_NUMBER_OR_TIME = re.compile(r"\s*([-+−]?[\d.,]*\d([eE][-+]?\d+)?|\d+([-/:])\d+\3\d[^a-z,;]*)\s*")
_SUMMARY_LABELS = ("total", "totals", "grand total", "sum", "average", "mean")
# GeoLife's .plt files have six lines of settings, and then always these columns.
_PLT_MARK, _PLT_HEADER = "Altitude is in Feet", "lat,lon,code,altitude,days,date,time"


@dataclass(frozen=True, eq=False)
class Column:
    """The text of one column. Short strings take 16 bytes each."""

    source: Source
    name: str  # as messages give it
    cells: NDArray[Any]
    lines: NDArray[np.int32]

    def select(self, wanted: NDArray[np.bool_]) -> "Column":
        """The wanted rows."""
        return Column(self.source, self.name, self.cells[wanted], self.lines[wanted])

    def parse(self, read: Callable[[str], Any], dtype: Any = np.float64) -> NDArray[Any]:
        """`read` of each cell. Its ValueError becomes an error that names the line."""

        def values() -> Iterator[Any]:
            for row, cell in enumerate(self.cells):
                try:
                    yield read(cell)
                except ValueError as error:
                    raise self.error(str(error), row) from None

        return np.fromiter(values(), dtype, len(self.cells))

    def error(self, problem: str, row: int = 0) -> DataFileError:
        """An error that names this column, and the line of one of its rows."""
        return self.source.error(f"in column {self.name}, {problem}", self.lines[row])


@dataclass(frozen=True)
class Table:
    """A CSV file whose columns have been found."""

    source: Source
    lines_above: int  # the first row of data
    separator: str
    header: list[str]  # empty names where the file has no header
    layout: Layout

    @classmethod
    def find(cls, source: Source, options: FileOptions, is_trace: bool) -> "Table":
        """Take the first line that names all that we need, or else the first row of numbers."""
        head = list(islice(source.lines(), _HEADER_WITHIN_LINES))
        if len(head) > 6 and head[2].startswith(_PLT_MARK):
            head[:6] = [""] * 5 + [_PLT_HEADER]
        by_number = any(isinstance(column, int) for _, column in options.columns)
        # A comment or a title can name the columns too, so it serves only if no plainer line does.
        fallback: Table | None = None
        # The failure to report is the first with the most known names, and then the most cells.
        failures = [((0, 0), "the file is empty", 0)]
        for number, line in enumerate(head, start=1):
            splits, data = _splits(line), _as_data(line)
            if data and by_number:
                splits = [(data[0], [""] * len(data[1]))]
            elif data:
                failures.append(((0, len(data[1])), _no_header(data[1], is_trace), number))
            for separator, header in splits:
                try:
                    layout = find_layout(header, options, is_trace)
                except HeaderError as error:
                    # A row of data may hold one known name by chance, such as `car`.
                    if error.score > 1 or by_number or not data:
                        failures.append(((error.score, len(header)), str(error), number))
                    continue
                if data and by_number:
                    return fallback or cls(source, number - 1, separator, header, layout)
                if separator != " " and not line.startswith("#"):
                    return cls(source, number, separator, header, layout)
                if fallback is None or fallback.header != header:
                    fallback = cls(source, number, separator, header, layout)
        if fallback:
            return fallback
        raise source.error(*max(failures, key=lambda failure: failure[0])[1:])

    def read(self, places: Iterable[int]) -> dict[int, Column]:
        """The columns of the position, and those at the given places."""
        places = sorted({self.layout.x, self.layout.y, *self.hemispheres.values(), *places})
        rows = self._checked_rows()
        lines = array("i")
        chunks: list[list[NDArray[Any]]] = [[np.array([], StringDType())] for _ in places]
        while chunk := list(islice(rows, _CHUNK_ROWS)):
            lines.extend(line for line, _ in chunk)
            for parts, place in zip(chunks, places, strict=True):
                parts.append(np.array([row[place] for _, row in chunk], StringDType()))
        all_lines = np.array(lines, np.int32)
        return {
            place: Column(self.source, self.name(place), np.concatenate(chunks.pop(0)), all_lines)
            for place in places
        }

    @property
    def hemispheres(self) -> dict[int, int]:
        """GPS loggers put an `N/S` or `E/W` column after a coordinate, in place of its sign."""
        signs = [at for at, name in enumerate(self.header) if plain_name(name) in ("ns", "ew")]
        return {at - 1: at for at in signs if at - 1 in (self.layout.x, self.layout.y)}

    def name(self, place: int) -> str:
        """A column's name for messages: its header, or else its number."""
        return repr(name) if (name := self.header[place].strip()) else str(place + 1)

    def _checked_rows(self) -> Iterator[tuple[int, list[str]]]:
        """The rows, padded to full width, unless one is shifted, cut off or a sum of the others."""
        layout, width = self.layout, len(self.header)
        needed = 1 + max(layout.x, layout.y, layout.time or 0)
        named = max((at + 1 for at, name in enumerate(self.header) if name.strip()), default=width)
        last_line_of_width: dict[int, int] = {}
        line = short_rows = summary_line = 0

        def width_error(fields: int, at: int) -> DataFileError:
            advice = "quote any value that holds a separator"
            if fields < width:
                advice = "is a value missing, or the file cut off?"
            return self.source.error(f"the row has {fields} fields, not {width}; {advice}", at)

        for line, row in self._rows():
            if len(row) == 1 and layout.time == 0 and _NUMBER_OR_TIME.fullmatch(row[0]):
                continue  # a time step in which nobody is present
            if len(row) < needed or "".join(row[width:]).strip():
                raise width_error(len(row), line)
            if row[0].strip(" :").lower() in _SUMMARY_LABELS:
                summary_line, label = line, row[0]
            short_rows += len(row) < named
            last_line_of_width[len(row)] = line
            if not row[layout.x] or row[layout.x] != self.header[layout.x]:
                yield line, row + [""] * (width - len(row))

        if summary_line and summary_line == line:
            raise self.source.error(
                f"a {label!r} row sums up the others; delete or rename it", line
            )
        if summary_line:
            self.source.notice(f"line {summary_line} is read as data; delete it if it is a sum")
        # A stray separator shifts a row, which an empty cell in an unread last column would hide.
        widest = max(last_line_of_width, default=0)
        last_is_read = needed == width or (width - 1,) in layout.ids
        if widest > width and not last_is_read and len(last_line_of_width) > 1:
            raise width_error(widest, last_line_of_width[widest])
        # Some programs leave out empty cells at a row's end. In the last row alone, it is a cut.
        if short_rows:
            at, fields = max((at, size) for size, at in last_line_of_width.items() if size < named)
            if short_rows == 1 and at == line:
                raise width_error(fields, line)
            self.source.notice(
                "rows read from the left although they are shorter than the header: "
                f"{short_rows:,}, the last on line {at}"
            )

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each row that is not blank, with the number of its first line."""
        reader = csv.reader(
            self._lines(), delimiter=self.separator, skipinitialspace=True, strict=True
        )
        next_line = self.lines_above + 1
        try:
            for row in reader:
                line, next_line = next_line, self.lines_above + reader.line_num + 1
                if "".join(row).strip():
                    yield line, row
        except csv.Error as error:
            problem = f"a quote is misplaced, or the file is cut off ({error})"
            raise self.source.error(problem, next_line) from None

    def _lines(self) -> Iterator[str]:
        """The lines below the header, with comments blanked so that the numbering holds."""
        commented_rows, shortest_end = 0, float("inf")
        lines = islice(enumerate(self.source.lines(), start=1), self.lines_above, None)
        ends_in_a_number = len(self.header) - 1 in (self.layout.x, self.layout.y, self.layout.time)
        for number, line in lines:
            if _COMMENT.match(line):
                commented_rows += self.separator != " " and self.separator in line
                line = "\n"
            text = _tidy(line, self.separator)
            if ends_in_a_number and (end := text.rpartition(self.separator)[2].strip()):
                # Only a notice, since a file typed by hand can end in just this way.
                if line[-1] != "\n" and len(end) < shortest_end < float("inf"):
                    self.source.notice(
                        f"is the file cut off? Line {number} has no line end, and its last "
                        f"value, {end!r}, is shorter than any above it"
                    )
                shortest_end = min(shortest_end, len(end))
            yield text
        if commented_rows:
            self.source.notice(f"rows skipped because they start with '#': {commented_rows:,}")


def _tidy(line: str, separator: str) -> str:
    return " ".join(line.split()) if separator == " " else line


def _splits(line: str) -> list[tuple[str, list[str]]]:
    """The line's cells under each separator that it may have, the commonest first."""
    text = line.lstrip("#").rstrip("\n")[: csv.field_size_limit()]
    marks = sorted((mark for mark in _SEPARATORS if mark in text), key=text.count, reverse=True)
    return [
        (mark, next(csv.reader([_tidy(text, mark)], delimiter=mark, skipinitialspace=True)))
        for mark in (marks or [" "] if text.strip() else [])
    ]


def _as_data(line: str) -> tuple[str, list[str]] | None:
    """The separator and cells of a line that has numbers, where a header or a title has words."""
    # A comma is tried last, since it may be the decimal mark.
    for separator, cells in sorted(_splits(line), key=lambda split: split[0] == ","):
        numbers = sum(bool(_NUMBER_OR_TIME.fullmatch(cell)) for cell in cells)
        if numbers >= 2 and not _COMMENT.match(line):
            return separator, cells
    return None


def _no_header(cells: list[str], is_trace: bool) -> str:
    numbered = ", ".join(f"{at}: {cell[:24]!r}" for at, cell in enumerate(cells[:30], start=1))
    keys = "id: ..., time: ..., lon: ..., lat: ..." if is_trace else "lon: ..., lat: ..."
    return (
        f"the file has no header row, so give the number of each column, counted from 1, in "
        f"`columns: {{{keys}}}` beside `file` (`x` and `y` for metres). This row has {numbered}"
    )
