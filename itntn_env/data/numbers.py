"""Numbers as programs and spreadsheets write them, with either decimal mark."""

import math
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress

_NOT_AVAILABLE = re.compile(
    r"-{0,2}|[–—?.]|#?n/?a|n\.a\.|-?nan|nat|null|none|nil|unknown|not available|<na>|\\n"
)
_HEMISPHERE = re.compile(r"\s*([\d.,]+)[°\s]*([NESW])\s*")
_OTHER_MARK = {".": ",", ",": "."}
# 1,234 is a little over one in Germany and over a thousand in Britain.
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other} '’]\d{{3}})+([{mark}]\d*)?")  # noqa: RUF001
    for mark, other in _OTHER_MARK.items()
}
_PLAIN = {mark: re.compile(rf"[-+]?\d*([{mark}]\d*)?([eE][-+]?\d+)?") for mark in _OTHER_MARK}


def is_missing(cell: str) -> bool:
    """Whether the cell is empty, or has one of the usual marks for "not available"."""
    return not cell[-1:].isdigit() and bool(_NOT_AVAILABLE.fullmatch(cell.strip().lower()))


def finite_number(text: str) -> float:
    """A plain number as programs write it, or ValueError."""
    try:
        if math.isfinite(value := float(text)) and "_" not in text:
            return value
    except ValueError:
        pass
    raise ValueError(f"{text[:40]!r} is not a finite number")


def read_number(mark: str | None, cell: str) -> float:
    """A cell's value under a decimal mark, which is None if unknown. NaN if it is missing."""
    if mark == "." or "." not in cell:
        try:
            return finite_number(cell)
        except ValueError:
            pass
    if is_missing(cell):
        return math.nan
    text = _tidy(cell)
    if mark is None and _AMBIGUOUS.fullmatch(text):
        raise ValueError(
            f"{text!r} is ambiguous; set `decimal: '.'` or `decimal: ','` beside `file`"
        )
    mark = mark or "."
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(rf"[^-\d{mark}]", "", text)
    elif _mark_shown_by(text) == _OTHER_MARK[mark]:
        raise ValueError(f"{text!r} does not have the file's decimal mark, {mark!r}")
    with suppress(ValueError):
        return finite_number(text.replace(mark, "."))
    raise ValueError(f"{cell[:40]!r} is not a finite number")


def read_angle(mark: str | None, cell: str) -> float:
    """The same for decimal degrees, which may end in the letter of their hemisphere."""
    try:
        return read_number(mark, cell)
    except ValueError as error:
        if match := _HEMISPHERE.fullmatch(cell):
            return read_number(mark, match[1]) * (-1 if match[2] in "SW" else 1)
        raise ValueError(f"{error}; give decimal degrees") from None


def decimal_mark(rows: Iterable[tuple[str, ...]], angles: int, separator: str) -> str | None:
    """The mark of the first number that can be read only one way, or None if that stays open.

    The first `angles` cells of each row are degrees, which never run into thousands.
    """
    seen: set[str] = set()
    for row in rows:
        for place, cell in enumerate(row):
            if ("." in cell or "," in cell) and not is_missing(cell):
                text = _tidy(cell.rstrip("NESW "))
                if _AMBIGUOUS.fullmatch(text):
                    if place < angles:
                        return text[-4]
                    seen.add(text[-4])
                elif mark := _mark_shown_by(text):
                    return mark
    # Semicolons are the sign of a locale in which a point can group thousands.
    return "." if seen <= {"."} and separator != ";" else None


def _tidy(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).replace("−", "-").strip().removesuffix("°").rstrip()


def _mark_shown_by(text: str) -> str | None:
    """The only decimal mark under which the text is a number, if there is just one."""
    fits = [mark for mark in ".," if _GROUPED[mark].fullmatch(text) or _PLAIN[mark].fullmatch(text)]
    return fits[0] if len(fits) == 1 else None
