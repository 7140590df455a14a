"""SUMO's floating car data (FCD) in XML, as `sumo --fcd-output` writes it."""

import re
from array import array
from typing import NoReturn
from xml.parsers import expat

import numpy as np

from itntn_env.data.numbers import finite_number
from itntn_env.data.options import FileOptions
from itntn_env.data.points import Points
from itntn_env.data.source import MAX_LINE_CHARACTERS, Source
from itntn_env.data.times import clock_seconds
from itntn_env.data.tracks import Tracks, make_tracks

_CHUNK_CHARACTERS = 2**16
_MAX_DEPTH = 32
_TRUE = ("true", "1", "yes", "on", "x", "t")
# SUMO copies its options into a comment. Nothing else says that x and y are degrees.
_GEO_OPTION = re.compile(r"""fcd-output\.geo\s+value\s*=\s*["']\s*(\w+)""")


def read_sumo_trace(source: Source, options: FileOptions) -> Tracks:
    """The vehicles and persons of an FCD file."""
    reader = _FcdReader(source)
    reader.parse()
    units = options.units or ("degrees" if reader.in_degrees else None)
    rows = np.frombuffer(reader.rows).reshape(-1, 5)
    points = Points.checked(source, units, rows[:, 2:4], rows[:, 4])
    return make_tracks(points, rows[:, 0], rows[:, 1], "SUMO's ids and time steps")


class _FcdReader:
    """Expat's handlers. No tree is built, so the text costs no memory."""

    def __init__(self, source: Source) -> None:
        self.rows = array("d")  # track, time, x, y and line
        self._track_of: dict[tuple[str, str], int] = {}
        self.in_degrees = False
        self._source = source
        self._time_s: float | None = None
        self._depth = 0
        self._leading_lines = 0
        # The text is already decoded, so the encoding that it declares is overruled.
        self._parser = expat.ParserCreate("utf-8")
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.CommentHandler = self._comment
        self._parser.StartDoctypeDeclHandler = self._doctype

    def parse(self) -> None:
        with self._source.open() as text:
            head = text.read(_CHUNK_CHARACTERS)
            chunk = head[head.index("<") :]
            self._leading_lines = head.count("\n") - chunk.count("\n")
            fed_bytes = 0
            while chunk:
                data = chunk.encode()
                self._feed(data, "the XML is broken")
                fed_bytes += len(data)
                # Expat holds an unfinished tag whole, and may scan it again with every chunk.
                if fed_bytes - self._parser.CurrentByteIndex > 4 * MAX_LINE_CHARACTERS:
                    self._refuse("a tag or comment runs on for megabytes")
                chunk = text.read(_CHUNK_CHARACTERS)
        self._feed(b"", "the file is cut off before </fcd-export>")

    def _feed(self, data: bytes, problem: str) -> None:
        try:
            self._parser.Parse(data, not data)
        except expat.ExpatError as error:
            self._refuse(f"{problem} ({expat.ErrorString(error.code)})")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._depth == 1 and tag != "fcd-export":
            self._refuse(
                f"expected SUMO's <fcd-export>, as `sumo --fcd-output` writes it, but found <{tag}>"
                "; convert other XML to CSV, with columns for id, time, lat and lon"
            )
        if self._depth > _MAX_DEPTH:
            self._refuse(f"elements are nested more than {_MAX_DEPTH} deep")
        try:
            if tag in ("vehicle", "person"):
                self._add_sample(tag, attributes)
            elif tag == "timestep":
                time = attributes["time"].strip()
                self._time_s = clock_seconds(time) if ":" in time else finite_number(time)
                if self._time_s is None:
                    raise ValueError(f"{time!r} is not a time")
            elif tag == "fcd-output.geo":
                self.in_degrees = attributes["value"].lower() in _TRUE
        except KeyError as error:
            self._refuse(f"<{tag}> has no {error} attribute")
        except ValueError as error:
            self._refuse(f"in <{tag}>, {error}")

    def _add_sample(self, tag: str, attributes: dict[str, str]) -> None:
        if self._time_s is None:
            raise ValueError("a <timestep> must enclose it")
        name = tag, attributes["id"].strip()  # a person may have the same id as a vehicle
        track = self._track_of.setdefault(name, len(self._track_of))
        x, y = finite_number(attributes["x"]), finite_number(attributes["y"])
        self.rows.extend((track, self._time_s, x, y, self._line()))

    def _end(self, tag: str) -> None:
        self._depth -= 1
        if tag == "timestep":
            self._time_s = None

    def _comment(self, text: str) -> None:
        if option := _GEO_OPTION.search(text):
            self.in_degrees = option[1].lower() in _TRUE

    def _doctype(self, name: str, system_id: str | None, _: str | None, has_subset: int) -> None:
        if has_subset or system_id:
            self._refuse("XML entities are not expanded; remove the <!DOCTYPE> declaration")

    def _line(self) -> int:
        return self._leading_lines + self._parser.CurrentLineNumber

    def _refuse(self, problem: str) -> NoReturn:
        raise self._source.error(problem, self._line()) from None
