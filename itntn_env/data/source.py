"""Opening a data file: its gzip layer, its encoding and its size limits."""

import gzip
import hashlib
import io
import logging
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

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

_notices_given: dict[tuple[Path, str], set[str]] = {}


@dataclass(frozen=True)
class Source:
    """A text file that is whole and within the limits. An edit makes it another Source."""

    path: Path
    encoding: str
    size_bytes: int
    content_hash: str
    # Kept here so that a pickled copy does not repeat them in another process.
    notices_given: set[str] = field(default_factory=set, compare=False, repr=False)

    @classmethod
    def inspect(cls, file: str) -> "Source":
        """Skim the file, which is far quicker than parsing it, so that a refusal comes at once."""
        path = Path(file)
        try:
            if not path.is_file():
                raise DataFileError(f"{path}: {'not a' if path.exists() else 'no such'} file")
            _check_size(path, path.stat().st_size)
            with _open_unzipped(path) as stream:
                return cls._skim(path, stream)
        except OSError as error:
            raise DataFileError(f"{path}: {error.strerror or error}") from None

    @classmethod
    def _skim(cls, path: Path, stream: io.BufferedIOBase) -> "Source":
        content_hash, head = hashlib.sha256(), b""
        size_bytes = line_feeds = carriage_returns = 0
        try:
            while chunk := stream.read1(_CHUNK_BYTES):
                content_hash.update(chunk)
                head += chunk[: HEAD_BYTES - len(head)]
                size_bytes += len(chunk)
                line_feeds += chunk.count(b"\n")
                carriage_returns += chunk.count(b"\r")
                _check_size(path, size_bytes, max(line_feeds, carriage_returns))
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise DataFileError(
                f"{path}, line {line_feeds + 1}: the gzip data is cut off or damaged"
            ) from None
        for mark, description in _OTHER_FORMATS.items():
            if head.startswith(mark):
                raise DataFileError(f"{path}: this is {description}; give plain or gzipped text")
        notices = _notices_given.setdefault((path, content_hash.hexdigest()), set())
        return cls(path, detect_encoding(head), size_bytes, content_hash.hexdigest(), notices)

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

    @contextmanager
    def open(self) -> Iterator[io.TextIOWrapper]:
        """The text, with every kind of line end as a line feed."""
        with (
            _open_unzipped(self.path) as stream,
            io.TextIOWrapper(
                stream, self.encoding, error_handler(self.encoding, "replace")
            ) as text,
        ):
            yield text

    def lines(self) -> Iterator[str]:
        """The lines, one at a time."""
        with self.open() as text:
            number = 0
            while line := text.readline(MAX_LINE_CHARACTERS):
                number += 1
                if len(line) == MAX_LINE_CHARACTERS:
                    raise self.error(f"longer than {MAX_LINE_CHARACTERS:,} characters", number)
                yield line.lstrip("\ufeff")  # joined files have a byte-order mark each

    def error(self, problem: str, line: int | None = None) -> DataFileError:
        """An error that names this file, and a line of it."""
        place = f"{self.path}, line {line}" if line else self.path
        return DataFileError(f"{place}: {problem}")

    def notice(self, message: str) -> None:
        """Tell the user something about this file, once, however many scenarios name it."""
        if message not in self.notices_given:
            self.notices_given.add(message)
            logging.getLogger(__name__).warning("%s: %s", self.path, message)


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
