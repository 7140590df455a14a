"""The rows of a CSV file, whatever its separator and whatever stands above its header."""

import csv
import re
from collections.abc import Iterator
from itertools import islice

from itntn_env.data.columns import Columns, HeaderError, find_columns
from itntn_env.data.row_checks import RowChecks
from itntn_env.data.source import Source
from itntn_env.scenario.data_files import DataFile

_SEPARATORS = ",;\t|"
_HEADER_WITHIN_LINES = 100
# A spreadsheet's error values, such as #N/A and #DIV/0!, are bad data and not comments.
_COMMENT = re.compile(r"```|#(?!N/A|[A-Z/0]+[!?]|##+[,;\t])")


class Table:
    """A CSV file whose header has been found. Its rows can be streamed any number of times."""

    def __init__(self, source: Source, options: DataFile, roles: tuple[str, ...] = ()) -> None:
        self.source = source
        self._last_line_is_open = False
        self.header_line, self.separator, self.header, self.columns = _find_header(
            source, options, roles
        )

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each data row with its line number. Blank rows, comments and repeated headers go by."""
        columns = self.columns
        needed = 1 + max(columns.x, columns.y, *columns.others.values())
        checks = RowChecks(self.source, self.header, needed)
        reader = csv.reader(
            self._lines(), delimiter=self.separator, skipinitialspace=True, strict=True
        )
        next_line = self.header_line + 1
        try:
            for row in reader:
                line, next_line = next_line, self.header_line + reader.line_num + 1
                if "".join(row).strip():
                    checks.add(row, line)
                    if row[columns.x] != self.header[columns.x]:
                        yield line, row
        except csv.Error as error:
            problem = f"a quote is misplaced, or the file is cut off ({error})"
            raise self.source.error(problem, next_line) from None
        checks.finish(self._last_line_is_open)

    def _lines(self) -> Iterator[str]:
        """The lines below the header, with comments blanked so that the numbering holds."""
        commented_rows = 0
        for line in islice(self.source.lines(), self.header_line, None):
            if line[-1] != "\n":
                self._last_line_is_open = not _COMMENT.match(line)
            if _COMMENT.match(line):
                commented_rows += self.separator != " " and self.separator in line
                line = "\n"
            yield _tidy(line, self.separator)
        if commented_rows:
            self.source.notice(f"rows skipped because they start with '#': {commented_rows:,}")


def _tidy(line: str, separator: str) -> str:
    return " ".join(line.split()) if separator == " " else line


def _find_header(
    source: Source, options: DataFile, roles: tuple[str, ...]
) -> tuple[int, str, list[str], Columns]:
    """The first line that names all that we need, under any separator."""
    # A comment or a title can name the columns too, so it serves only if no plainer line does.
    fallback: tuple[int, str, list[str], Columns] | None = None
    failures: list[tuple[HeaderError, int]] = []
    for number, line in enumerate(islice(source.lines(), _HEADER_WITHIN_LINES), start=1):
        text = line.lstrip("\ufeff#").rstrip("\n")[: csv.field_size_limit()]
        if not text.strip():
            continue
        marks = [mark for mark in _SEPARATORS if mark in text]
        for separator in sorted(marks, key=text.count, reverse=True) or [" "]:
            tidy = _tidy(text, separator)
            header = next(csv.reader([tidy], delimiter=separator, skipinitialspace=True))
            try:
                found = number, separator, header, find_columns(header, options, roles)
            except HeaderError as error:
                failures.append((error, number))
                continue
            if separator != " " and not line.startswith("#"):
                return found
            if fallback is None or fallback[2] != header:
                fallback = found
    if fallback:
        return fallback
    if not failures:
        raise source.error("the file is empty")
    nearest, number = max(failures, key=lambda failure: failure[0].score)
    raise source.error(str(nearest), number)
