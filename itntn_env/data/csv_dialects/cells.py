"""Numbers as programs and spreadsheets write them, with either decimal mark."""

import math
import re
import unicodedata
from collections.abc import Iterable

from itntn_env.data.numbers import finite_number

_NOT_AVAILABLE = re.compile(
    r"-{0,2}|[–—?.]|#?n/?a|n\.a\.|-?nan|nat|null|none|nil|<na>|\\n"
    r"|unknown|undefined|missing|not available|no data"
)
_HEMISPHERE = re.compile(r"\s*([\d.,]+)[°\s]*([NESW])\s*")
_PLAIN = r"(?=[{mark}]?\d)\d*([{mark}]\d*)?([eE][-+]?\d+)?"
_IN_THOUSANDS = r"[1-9]\d?\d?([{other} '\u2019]\d\d\d)+([{mark}]\d*)?"
_FORMS = {
    mark: re.compile(f"[-+]?({_PLAIN}|{_IN_THOUSANDS})".format(mark=mark, other=other))
    for mark, other in [(".", ","), (",", ".")]
}


def is_missing(cell: str) -> bool:
    """Whether the cell is empty, or has one of the usual marks for "not available"."""
    return not cell[-1:].isdigit() and bool(_NOT_AVAILABLE.fullmatch(cell.strip().lower()))


def read_number(mark: str | None, cell: str) -> float:
    """A cell's value under a decimal mark, which is None if unknown. NaN if it is missing."""
    if mark == "." or "." not in cell:
        try:
            return finite_number(cell)
        except ValueError:
            pass
    if is_missing(cell):
        return math.nan
    values = _values(cell)
    if mark is None and len(set(values.values())) > 1:
        raise ValueError(
            f"{cell!r} is ambiguous; set `decimal: '.'` or `decimal: ','` beside `file`"
        )
    if (mark := mark or ".") in values:
        return values[mark]
    if values:
        raise ValueError(f"{cell[:40]!r} does not have the file's decimal mark, {mark!r}")
    raise ValueError(f"{cell[:40]!r} is not a finite number")


def read_angle(mark: str | None, cell: str) -> float:
    """The same for decimal degrees, which may end in the letter of their hemisphere."""
    try:
        return read_number(mark, cell)
    except ValueError as error:
        if match := _HEMISPHERE.fullmatch(cell):
            return read_number(mark, match[1]) * (-1 if match[2] in "SW" else 1)
        raise ValueError(f"{error}; give decimal degrees") from None


def read_weight(mark: str | None, cell: str) -> float:
    """The same for a weight, which must be there and not be negative."""
    try:
        if (weight := read_number(mark, cell)) >= 0:
            return weight
        problem = f"{cell[:40]!r} is not a number of 0 or more"
    except ValueError as error:
        problem = str(error)
    raise ValueError(f"{problem}; each point needs a weight, since `users.positions.weight` is set")


def decimal_mark(rows: Iterable[tuple[str, ...]], angles: int, separator: str) -> str | None:
    """The mark of the first number that can be read only one way, or None if that stays open.

    The first `angles` cells of each row are degrees, which never run into thousands.
    """
    # Semicolons are the sign of a locale in which a point can group thousands.
    is_open = separator == ";"
    for row in rows:
        for place, cell in enumerate(row):
            if ("." in cell or "," in cell) and (values := _values(cell.rstrip("NESW "))):
                if len(values) == 1 or place < angles:
                    return min(values, key=lambda mark: abs(values[mark]))
                is_open |= "," in cell
    return None if is_open else "."


def _values(cell: str) -> dict[str, float]:
    """The cell's value under each mark that fits: 1,234 is about one, or over a thousand."""
    text = unicodedata.normalize("NFKC", cell).replace("−", "-").strip().removesuffix("°").rstrip()
    values = {
        mark: float(re.sub(rf"[^-\deE{mark}]", "", text).replace(mark, "."))
        for mark, form in _FORMS.items()
        if form.fullmatch(text)
    }
    return {mark: value for mark, value in values.items() if math.isfinite(value)}
