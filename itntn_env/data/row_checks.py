"""Signs that a CSV file's rows are not what they seem: shifted, cut off, or sums of the others."""

import math

from itntn_env.data.source import Source
from itntn_env.errors import DataFileError

_SUMMARY_LABELS = ("total", "totals", "grand total", "sum", "average", "mean")
_QUOTE_ADVICE = "quote any value that holds a separator"


class RowChecks:
    """Watches one pass over the rows, of which the first ``needed`` columns hold all we read."""

    def __init__(self, source: Source, header: list[str], needed: int) -> None:
        self._source, self._width, self._needed = source, len(header), needed
        self._named = 1 + max(place for place, name in enumerate(header) if name.strip())
        self._last_row: list[str] = []
        self._last_line = 0
        self._lines_by_width: dict[int, int] = {}  # the last line of each width
        self._short_rows = 0
        self._shortest_end = math.inf  # of the last needed cell, in the rows before the last
        self._summary: tuple[str, int] | None = None

    def add(self, row: list[str], line: int) -> None:
        if len(row) < self._needed:
            raise self._width_error(len(row), "is a value missing, or the file cut off?", line)
        if "".join(row[self._width :]).strip():
            raise self._width_error(len(row), _QUOTE_ADVICE, line)
        if row[0].strip(" :").lower() in _SUMMARY_LABELS:
            self._summary = row[0], line
        if self._last_row:
            self._shortest_end = min(self._shortest_end, len(self._last_row[self._needed - 1]))
        self._short_rows += len(row) < self._named
        self._lines_by_width[len(row)] = line
        self._last_row, self._last_line = row, line

    def finish(self, last_line_is_open: bool) -> None:
        """Judge what only the whole file shows. An open line is one with no line end."""
        if self._last_row:
            self._check_summary()
            self._check_widths()
            if last_line_is_open and len(self._last_row) == self._needed:
                self._check_last_cell()

    def _check_summary(self) -> None:
        if self._summary:
            label, line = self._summary
            if line == self._last_line:
                problem = f"a {label!r} row sums up the others; delete or rename it"
                raise self._source.error(problem, line)
            self._source.notice(f"line {line} is read as data; delete it if {label!r} means a sum")

    def _check_widths(self) -> None:
        # A stray separator shifts a row, which an empty cell in an unread last column would hide.
        widest = max(self._lines_by_width)
        if widest > self._width > self._needed and len(self._lines_by_width) > 1:
            raise self._width_error(widest, _QUOTE_ADVICE, self._lines_by_width[widest])
        # Some programs leave out empty cells at a row's end. In the last row alone, it is a cut.
        if self._short_rows == 1 and len(self._last_row) < self._named:
            raise self._width_error(len(self._last_row), "is the file cut off?", self._last_line)
        if self._short_rows:
            line = max(at for width, at in self._lines_by_width.items() if width < self._named)
            self._source.notice(
                "rows read from the left although they are shorter than the header: "
                f"{self._short_rows:,}, the last on line {line}"
            )

    def _check_last_cell(self) -> None:
        """Only a notice, since a file typed by hand can end in just this way."""
        if len(self._last_row[-1]) < self._shortest_end < math.inf:
            self._source.notice(
                f"is the file cut off? Line {self._last_line} has no line end, and its last "
                f"value, {self._last_row[-1]!r}, is shorter than any above it"
            )

    def _width_error(self, fields: int, advice: str, line: int) -> DataFileError:
        counts = f"the row has {fields} fields and the header has {self._width}"
        return self._source.error(f"{counts}; {advice}", line)
