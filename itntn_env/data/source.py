"""Opening a data file: its gzip layer, its encoding and its size limits."""

import gzip
import hashlib
import io
import logging
import zlib
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from itntn_env.data.text import HEAD_BYTES, detect_encoding, error_handler
from itntn_env.errors import DataFileError

MAX_BYTES = 2**30
MAX_LINES = 20_000_000
MAX_LINE_CHARACTERS = 2**20

_CHUNK_BYTES = 2**18
_GZIP_MARK = b"\x1f\x8b"
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive or a spreadsheet",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"BZh91AY": "a bzip2 archive",
    b"\xfd7zXZ": "an xz archive",
    b"PAR1": "a Parquet file",
}

_T = TypeVar("_T")
_notices_given: dict[tuple[Path, str], set[str]] = {}


@dataclass(frozen=True)
class Source:
    """A text file that is whole and within the limits. An edit makes it another Source."""

    path: Path
    encoding: str
    size_bytes: int
    ends_mid_line: bool
    content_hash: str
    # Kept here so that a pickled copy does not repeat them in another process.
    notices_given: set[str] = field(default_factory=set, compare=False, repr=False)

    @classmethod
    def inspect(cls, file: str) -> "Source":
        """Skim the file, which is far quicker than parsing it, so that a refusal comes at once."""
        path, content_hash, head, tail = Path(file), hashlib.sha256(), b"", b""
        size_bytes = line_feeds = carriage_returns = 0
        try:
            if not path.is_file():
                raise DataFileError(f"{path}: {'not a' if path.exists() else 'no such'} file")
            _check_size(path, path.stat().st_size)
            with _open_unzipped(path) as stream:
                while chunk := stream.read1(_CHUNK_BYTES):
                    content_hash.update(chunk)
                    head += chunk[: HEAD_BYTES - len(head)]
                    tail = chunk.rstrip(b"\0") or tail  # wide encodings pad a line end with zeros
                    size_bytes += len(chunk)
                    line_feeds += chunk.count(b"\n")
                    carriage_returns += chunk.count(b"\r")
                    _check_size(path, size_bytes, max(line_feeds, carriage_returns))
        except (EOFError, zlib.error, gzip.BadGzipFile):
            place = f"{path}, line {line_feeds + 1}"
            raise DataFileError(f"{place}: the gzip data is cut off or damaged") from None
        except OSError as error:
            raise DataFileError(f"{path}: {error.strerror or error}") from None
        for mark, description in _OTHER_FORMATS.items():
            if head.startswith(mark):
                raise DataFileError(f"{path}: this is {description}; give plain or gzipped text")
        digest, ends_mid_line = content_hash.hexdigest(), not tail.endswith((b"\n", b"\r"))
        notices = _notices_given.setdefault((path, digest), set())
        return cls(path, detect_encoding(head), size_bytes, ends_mid_line, digest, notices)

    def unchanged(self) -> "Source":
        """This file, for reading again, if it still is as it was."""
        with suppress(DataFileError):
            if Source.inspect(str(self.path)) == self:
                return self
        raise self.error(
            "the override needs more of this file than the scenario holds, but the file has "
            f"{'changed' if self.path.exists() else 'gone'} since it was read; restore it, "
            "or load the scenario afresh from its own file"
        )

    def open(self) -> io.TextIOWrapper:
        """The text, with every kind of line end as a line feed."""
        errors = error_handler(self.encoding, "replace")
        return io.TextIOWrapper(_open_unzipped(self.path), self.encoding, errors)

    def lines(self) -> Iterator[str]:
        """The lines, one at a time."""
        with self.open() as text:
            for number, line in enumerate(iter(lambda: text.readline(MAX_LINE_CHARACTERS), ""), 1):
                if len(line) == MAX_LINE_CHARACTERS:
                    raise self.error(f"longer than {MAX_LINE_CHARACTERS:,} characters", number)
                yield line.lstrip("\ufeff")  # joined files have a byte-order mark each

    def parse_lines(self, parse: Callable[[str], _T]) -> Iterator[tuple[int, _T]]:
        """The number of each line, and `parse` of what stands before any `#` in it."""
        for number, line in enumerate(self.lines(), start=1):
            try:
                if text := line.partition("#")[0].strip():
                    yield number, parse(text)
            except ValueError as error:
                raise self.error(str(error), number) from None

    def error(self, problem: str, line: int | None = None) -> DataFileError:
        """An error that names this file, and a line of it."""
        place = f"{self.path}, line {line}" if line else self.path
        return DataFileError(f"{place}: {problem}")

    def notice(self, message: str) -> None:
        """Tell the user something about this file, once, however many scenarios name it."""
        if message not in self.notices_given:
            self.notices_given.add(message)
            logging.getLogger(__name__).warning("%s: %s", self.path, message)

    def notice_rows(self, what: str, lines: Collection[int]) -> None:
        """Count the rows on these lines, if there are any, and say `what` they are."""
        if len(lines):
            self.notice(f"rows {what}: {len(lines):,}, from line {min(lines)}")


def _open_unzipped(path: Path) -> io.BufferedReader | gzip.GzipFile:
    with path.open("rb") as stream:
        zipped = stream.read(len(_GZIP_MARK)) == _GZIP_MARK
    return gzip.GzipFile(path) if zipped else path.open("rb")


def _check_size(path: Path, size_bytes: int, lines: int = 0) -> None:
    if size_bytes > MAX_BYTES or lines > MAX_LINES:
        raise DataFileError(
            f"{path}: too large; the limit is {MAX_BYTES / 2**20:,.0f} MiB and {MAX_LINES:,} "
            "lines, after unzipping. Cut it down to the place and time that you study"
        )
