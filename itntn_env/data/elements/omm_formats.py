"""The four file formats of OMM: CSV, JSON, XML, and lines of KEYWORD = value (KVN)."""

import csv
import json
import re
from collections.abc import Iterator
from typing import Any
from xml.parsers import expat

from itntn_env.data.elements.omm import REQUIRED, Message, keyword
from itntn_env.data.source import Source

_SEPARATORS = ",;\t|"
_CHUNK_CHARACTERS = 2**16
_BETWEEN_VALUES = re.compile(r"([\s,\[\]\ufeff]|(//|#|```).*)*")
_KVN_LINE = re.compile(r"\s*(\w+)\s*=(.*)")


def csv_separator(line: str) -> str | None:
    """The separator under which a line is a header of OMM keywords, if there is one."""
    for separator in _SEPARATORS:
        if sum(keyword(cell) in REQUIRED for cell in line.split(separator)) >= 3:
            return separator
    return None


def csv_messages(source: Source) -> Iterator[Message]:
    """A message for each row. Files that were joined may each bring a header of their own."""
    header: list[str | None] = []
    separator = ","
    for number, line in enumerate(source.lines(), start=1):
        if "epoch" in line.lower() and (found := csv_separator(line)):
            if line.startswith("#") and not set(REQUIRED) <= set(map(keyword, line.split(found))):
                continue  # a comment that only mentions some columns
            separator = found
            header = _header(source, _cells(source, line, separator, number), number)
        elif header and not line.startswith(("#", "```")):
            cells = _cells(source, line, separator, number)
            if not "".join(cells).strip():
                continue
            if len(cells) < len(header) or "".join(cells[len(header) :]).strip():
                raise source.error(
                    f"the row has {len(cells)} fields, not {len(header)}; is the file cut off, a "
                    "value missing, or a separator inside a value that has no quotes?",
                    number,
                )
            yield number, {key: cell for key, cell in zip(header, cells, strict=False) if key}


def _cells(source: Source, line: str, separator: str, number: int) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error as error:
        raise source.error(f"the row cannot be read ({error})", number) from None


def _header(source: Source, cells: list[str], number: int) -> list[str | None]:
    while not cells[-1].strip():
        cells.pop()
    header = [keyword(cell) for cell in cells]
    for key in REQUIRED:
        if header.count(key) != 1:
            problem = "more than one column" if key in header else "no column"
            raise source.error(f"the header has {problem} {key}", number)
    return header


def json_messages(source: Source) -> Iterator[Message]:
    """A message for each object, whether they stand in a list, alone, or one on each line."""
    with source.open() as stream:
        text = stream.read()
    # One object is decoded at a time, which tells its line. Numbers stay text, as in CSV.
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
    start, end, line, open_lists = 0, 0, 1, 0
    while gap := _BETWEEN_VALUES.match(text, end):
        open_lists += gap[0].count("[") - gap[0].count("]")
        line += text.count("\n", start, gap.end())
        if (start := gap.end()) == len(text):
            break
        try:
            value, end = decoder.raw_decode(text, start)
            yield from ((line, values) for values in _json_objects(value))
        except json.JSONDecodeError as error:
            problem = f"the JSON is cut off or broken at column {error.colno} ({error.msg})"
            raise source.error(problem, error.lineno) from None
        except RecursionError:
            raise source.error("the JSON is nested too deeply", line) from None
    if open_lists:
        raise source.error("the JSON is cut off: its list is never closed", line)


def _json_objects(value: Any) -> Iterator[dict[str, str]]:
    """The objects that have elements, also inside a wrapper such as {"data": [...]}."""
    if isinstance(value, dict):
        values = {key: str(item) for name, item in value.items() if item and (key := keyword(name))}
        if not values.keys().isdisjoint(REQUIRED):
            yield values
            return
        value = list(value.values())
    if isinstance(value, list):
        for item in value:
            yield from _json_objects(item)


def xml_messages(source: Source) -> Iterator[Message]:
    """A message for each <segment>, of which an <omm> has one."""
    # The text is already decoded, so the encoding that it declares is overruled.
    parser = expat.ParserCreate("utf-8")
    finished: list[Message] = []
    values: dict[str, str] = {}
    pieces: list[str] = []
    first_line = blank_lines = 0

    def end(tag: str) -> None:
        nonlocal values, first_line
        tag = tag.rpartition(":")[2]
        if key := keyword(tag):
            if key in values:
                raise source.error(f"a message has two of {key}", line())
            first_line = first_line if values else line()
            values[key] = "".join(pieces)
        elif values and tag.lower() in ("segment", "omm"):
            finished.append((first_line, values))
            values = {}

    def refuse_doctype(*_: object) -> None:
        raise source.error("OMM has no DOCTYPE; is this a web page, and not the download?", line())

    def line() -> int:
        return blank_lines + parser.CurrentLineNumber

    parser.StartElementHandler = lambda *_: pieces.clear()
    parser.CharacterDataHandler = pieces.append
    parser.EndElementHandler = end
    parser.StartDoctypeDeclHandler = refuse_doctype
    with source.open() as stream:
        head = stream.read(_CHUNK_CHARACTERS)
        blank, mark, rest = head.partition("<")
        chunk, blank_lines = mark + rest, blank.count("\n")
        try:
            while chunk:
                parser.Parse(chunk.encode())
                yield from finished
                finished.clear()
                chunk = stream.read(_CHUNK_CHARACTERS)
            parser.Parse(b"", True)
        except expat.ExpatError as error:
            problem = f"the XML is cut off or broken ({expat.ErrorString(error.code)})"
            raise source.error(problem, line()) from None
    yield from finished


def kvn_messages(source: Source) -> Iterator[Message]:
    """A message from each CCSDS_OMM_VERS to the next."""
    values: dict[str, str] = {}
    first_line = 1
    for number, line in enumerate(source.lines(), start=1):
        if not (match := _KVN_LINE.match(line)):
            continue
        if match[1].upper() == "CCSDS_OMM_VERS":
            if values:
                yield first_line, values
            first_line, values = number, {}
        elif key := keyword(match[1]):
            if key in values:
                raise source.error(f"a message has two of {key}", number)
            # A number may be followed by its unit in brackets.
            values[key] = match[2].partition("[")[0] if key in REQUIRED else match[2]
    if values:
        yield first_line, values
