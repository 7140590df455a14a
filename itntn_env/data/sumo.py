"""SUMO's floating car data (FCD) in XML, as `sumo --fcd-output` writes it."""

import re
from array import array
from xml.parsers import expat

import numpy as np

from itntn_env.data.numbers import clock_seconds, finite_number
from itntn_env.data.options import FileOptions
from itntn_env.data.points import Points
from itntn_env.data.source import MAX_LINE_CHARACTERS, Source
from itntn_env.data.tracks import Tracks, make_tracks

_CHUNK_CHARACTERS = 2**16
_MAX_DEPTH = 32
_PROLOGUE = re.compile(r"\A[^<]*(<\?xml\s[^>]*>)?")
_TRUE = ("true", "1", "yes", "on", "x", "t")
# SUMO copies its options into a comment. Nothing else says that x and y are degrees.
_GEO_OPTION = re.compile(r"""fcd-output\.geo\s+value\s*=\s*["']\s*(\w+)""")


def read_sumo_trace(source: Source, options: FileOptions) -> Tracks:
    """The vehicles and persons of an FCD file. No tree is built, so the text costs no memory."""
    parser = expat.ParserCreate()
    samples = array("d")  # track, time, x, y and line, one sample after another
    geo_options = ["false"]  # the last one counts
    track_of: dict[tuple[str, str], int] = {}
    open_times_s: list[float | None] = []  # the time step that each open element is in

    def start(tag: str, attributes: dict[str, str]) -> None:
        if not open_times_s and tag != "fcd-export":
            raise ValueError(
                f"expected SUMO's <fcd-export>, as `sumo --fcd-output` writes it, but found <{tag}>"
                "; convert other XML to CSV, with columns for id, time, lat and lon"
            )
        if len(open_times_s) == _MAX_DEPTH:
            raise ValueError(f"elements are nested more than {_MAX_DEPTH} deep")
        time_s = open_times_s[-1] if open_times_s else None
        try:
            if tag in ("vehicle", "person"):
                if time_s is None:
                    raise ValueError(f"a <timestep> must enclose <{tag}>")
                # A person may have the same id as a vehicle.
                track = track_of.setdefault((tag, attributes["id"].strip()), len(track_of))
                x, y = finite_number(attributes["x"]), finite_number(attributes["y"])
                samples.extend((track, time_s, x, y, parser.CurrentLineNumber))
            elif tag == "timestep":
                clock_s = clock_seconds(attributes["time"])
                time_s = finite_number(attributes["time"]) if clock_s is None else clock_s
            elif tag == "fcd-output.geo":
                geo_options.append(attributes["value"])
        except KeyError as error:
            raise ValueError(f"<{tag}> has no {error} attribute") from None
        open_times_s.append(time_s)

    def doctype(name: str, system_id: str | None, _: str | None, has_subset: int) -> None:
        if has_subset or system_id:
            raise ValueError("XML entities are not expanded; remove the <!DOCTYPE> declaration")

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda tag: open_times_s.pop()
    parser.CommentHandler = lambda text: geo_options.extend(_GEO_OPTION.findall(text))
    parser.StartDoctypeDeclHandler = doctype
    _parse(source, parser)
    units = options.units or ("degrees" if geo_options[-1].lower() in _TRUE else None)
    rows = np.frombuffer(samples).reshape(-1, 5)
    points = Points.checked(source, units, rows[:, 2:4], rows[:, 4])
    return make_tracks(points, rows[:, 0], rows[:, 1], "SUMO's ids and time steps")


def _parse(source: Source, parser: expat.XMLParserType) -> None:
    """Feed the file to the parser. A handler's ValueError becomes an error that names the line."""
    with source.open() as text:
        # The text is already decoded, so its declaration is dropped. Its lines still count.
        head = text.read(_CHUNK_CHARACTERS)
        chunk = _PROLOGUE.sub(lambda match: "\n" * match[0].count("\n"), head).encode()
        fed_bytes = 0
        try:
            while chunk:
                parser.Parse(chunk)
                fed_bytes += len(chunk)
                # Expat holds an unfinished tag whole, and may scan it again with every chunk.
                if fed_bytes - parser.CurrentByteIndex > 4 * MAX_LINE_CHARACTERS:
                    raise ValueError("a tag or comment runs on for megabytes")
                chunk = text.read(_CHUNK_CHARACTERS).encode()
            parser.Parse(b"", True)
        except expat.ExpatError as error:
            problem = "the XML is broken" if chunk else "the file is cut off before </fcd-export>"
            problem += f" ({expat.ErrorString(error.code)})"
            raise source.error(problem, error.lineno) from None
        except ValueError as error:
            raise source.error(str(error), parser.CurrentLineNumber) from None
