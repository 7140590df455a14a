"""Numbers as spreadsheets write them, with either decimal mark."""

import math
import re
import unicodedata
from functools import cached_property

from itntn_env.data.table import Table

_OTHER_MARK = {".": ",", ",": "."}
# 1,234 is a little over one in Germany and over a thousand in Britain.
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other} '’]\d{{3}})+([{mark}]\d*)?")  # noqa: RUF001
    for mark, other in _OTHER_MARK.items()
}


def finite_number(text: str) -> float:
    """A plain number as programs write it, or ValueError."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value) or "_" in text:
        raise ValueError(f"{text[:40]!r} is not a finite number")
    return value


class NumberReader:
    """Reads a table's numbers by the one decimal mark that the table shows or the user gave."""

    def __init__(self, table: Table, decimal: str | None) -> None:
        self._table = table
        self._given_mark = decimal

    def read(self, cell: str) -> float:
        """The cell's value, or ValueError."""
        if "." not in cell or self._mark == ".":
            try:
                return finite_number(cell)
            except ValueError:
                pass
        text = _tidy(cell)
        mark = self._mark if "." in text or "," in text else "."
        if mark is None and _AMBIGUOUS.fullmatch(text):
            raise ValueError(
                f"{text!r} is ambiguous; set `decimal: '.'` or `decimal: ','` beside `file`"
            )
        mark = mark or "."
        if _GROUPED[mark].fullmatch(text):
            text = re.sub(rf"[^-\d{mark}]", "", text)
        elif _mark_shown_by(text) == _OTHER_MARK[mark]:
            raise ValueError(f"{text!r} does not have the file's decimal mark, {mark!r}")
        try:
            return finite_number(text.replace(mark, "."))
        except ValueError:
            raise ValueError(f"{cell[:40]!r} is not a finite number") from None

    @cached_property
    def _mark(self) -> str | None:
        """The mark of the first number that can be read only one way. None if that is open."""
        if self._given_mark:
            return self._given_mark
        table, columns = self._table, self._table.columns
        numeric = [columns.x, columns.y, columns.others.get("time", columns.x)]
        seen: set[str] = set()
        for _, row in table.rows():
            for place in numeric:
                text = _tidy(row[place])
                if _AMBIGUOUS.fullmatch(text):
                    if columns.units == "degrees" and place in (columns.x, columns.y):
                        return text[-4]  # no angle runs into thousands
                    seen.add(text[-4])
                elif mark := _mark_shown_by(text):
                    return mark
        # Semicolons are the sign of a locale in which a point can group thousands.
        return "." if seen <= {"."} and table.separator != ";" else None


def _tidy(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell)
    return text.replace("−", "-").strip().removesuffix("°")


def _mark_shown_by(text: str) -> str | None:
    """The only decimal mark under which the text is a number, if there is just one."""
    fitting = [
        mark
        for mark in _OTHER_MARK
        if _GROUPED[mark].fullmatch(text)
        or re.fullmatch(rf"[-+]?\d*([{mark}]\d*)?([eE][-+]?\d+)?", text)
    ]
    return fitting[0] if len(fitting) == 1 else None
