"""A trace's times: numbers, clock times or dates."""

import math
import re
from array import array
from contextlib import suppress
from datetime import UTC, datetime
from functools import lru_cache

import numpy as np

from itntn_env.data.numbers import NumberReader
from itntn_env.data.source import Source
from itntn_env.scenario.data_files import TraceMobility

_DAY_S = 86_400.0
_SECONDS_PER = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "days": _DAY_S}
# As seconds since 1970 this is the year 5138, and as milliseconds it is 1973.
_LATEST_PLAUSIBLE_S = 1e11
# Spreadsheets count days since 1900: these are the years 1995 to 2064.
_SERIAL_DATES = (35_000, 60_000)

_CLOCK = re.compile(r"(?:(\d+):)?(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_DATE_AND_CLOCK = re.compile(
    r"(?:(?P<date>.+?)(?:,? +|T))?(?P<hour>\d\d?):(?P<minute>[0-5]\d)"
    r"(?::(?P<second>[0-5]\d(?:[.,]\d+)?))? *(?P<half>[AP]M)? *(?P<zone>Z|UTC|GMT|[-+][\d:]+)?",
    re.IGNORECASE,
)
_PLAIN_DATES = ("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d %b %Y", "%d %B %Y", "%d-%b-%Y")
_WORDED_DATES = ("%b %d, %Y", "%B %d, %Y")
_DAY_FIRST_DATES = ("%d/%m/%Y", "%d-%m-%Y")
_MONTH_FIRST_DATES = ("%m/%d/%Y", "%m-%d-%Y")


def clock_seconds(text: str) -> float | None:
    """The seconds in `[days:]hours:minutes:seconds`, or None if the text has another form."""
    if match := _CLOCK.fullmatch(text):
        days, hours, minutes, seconds = (
            float(part.replace(",", ".")) for part in match.groups("0")
        )
        return days * _DAY_S + hours * 3600 + minutes * 60 + seconds
    return None


class TimeColumn:
    """Collects a CSV trace's times, which must all be of one kind.

    03/04/2024 is read both ways, until another date rules one out or the choice proves not to
    matter.
    """

    def __init__(self, source: Source, options: TraceMobility, numbers: NumberReader) -> None:
        self._source = source
        self._options = options
        self._numbers = numbers
        self._day_first = array("d")
        self._month_first = array("d")
        self._kind = ""
        self._first_cell = ""
        self._first_line = 0

    def add(self, cell: str, line: int) -> None:
        """Record one more time, or raise ValueError."""
        kind, day_first, month_first = self._read(cell.strip())
        if not self._kind:
            self._kind, self._first_cell, self._first_line = kind, cell.strip(), line
        elif kind != self._kind:
            raise ValueError(f"{cell!r} is {kind}, but line {self._first_line} has {self._kind}")
        self._day_first.append(day_first)
        if kind != "a number":
            self._month_first.append(month_first)

    def seconds(self) -> "array[float]":
        """All the times, in seconds from any zero."""
        if self._kind == "a number":
            return self._scaled_numbers()
        if (
            self._kind == "a clock time"
            and (np.diff(np.unique(self._day_first)) > _DAY_S / 2).any()
        ):
            raise self._source.error(
                "the clock times seem to run past midnight; give the dates too", self._first_line
            )
        readings = [self._day_first, self._month_first]
        readings = [times for times in readings if not np.isnan(times).any()]
        if not readings or (self._kind and np.ptp(np.subtract(readings[0], readings[-1])) > 1):
            raise self._source.error(
                f"the order of day and month in dates like {self._first_cell!r} is ambiguous; "
                "set `time_format`, such as '%d/%m/%Y %H:%M:%S', beside `file`",
                self._first_line,
            )
        return readings[0]

    def _read(self, text: str) -> tuple[str, float, float]:
        if self._options.time_format:
            return _moment(datetime.strptime(text, self._options.time_format))
        if ":" not in text:
            with suppress(ValueError):
                if text[4:5] == "-" or text[8:9] == "T":
                    return _moment(datetime.fromisoformat(text))
            try:
                number = self._numbers.read(text)
            except ValueError as error:
                raise ValueError(f"{error}; for dates, set `time_format`") from None
            return "a number", number, number
        if (seconds := clock_seconds(text)) is not None:
            return "a clock time", seconds, seconds
        with suppress(ValueError):
            return _moment(datetime.fromisoformat(text))
        with suppress(ValueError):
            return _written_date(text)
        raise ValueError(f"{text[:40]!r} is not a known form of time; set `time_format`")

    def _scaled_numbers(self) -> "array[float]":
        numbers = np.frombuffer(self._day_first)
        if self._options.time_unit is None:
            low, high = numbers.min(), numbers.max()
            serial_dates = (
                _SERIAL_DATES[0] < low <= high < min(_SERIAL_DATES[1], low + 31)
                and np.abs(numbers - numbers.round(3)).max() > 1e-7
            )
            if serial_dates or max(-low, high) > _LATEST_PLAUSIBLE_S:
                raise self._source.error(
                    f"times like {self._first_cell!r} look like "
                    f"{'spreadsheet dates' if serial_dates else 'no count of seconds'}; "
                    f"set `time_unit` ({', '.join(_SECONDS_PER)}) or `time_format` beside `file`",
                    self._first_line,
                )
        numbers -= numbers.min()
        numbers *= _SECONDS_PER[self._options.time_unit or "s"]
        return self._day_first


def _moment(moment: datetime) -> tuple[str, float, float]:
    # A date with no zone counts as UTC, so that the machine's own zone changes nothing.
    seconds = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return "a date with a time zone" if moment.tzinfo else "a date", seconds, seconds


def _written_date(text: str) -> tuple[str, float, float]:
    match = _DATE_AND_CLOCK.fullmatch(text)
    # With no date, 12:30 could as well be minutes and seconds.
    if not match or not (match["date"] or match["half"]):
        raise ValueError(text)
    hour = int(match["hour"])
    if hour > (12 if match["half"] else 23):
        raise ValueError(text)
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"].upper() == "PM")
    clock_s = hour * 3600 + int(match["minute"]) * 60
    seconds = clock_s + float((match["second"] or "0").replace(",", "."))
    if not match["date"]:
        return "a clock time", seconds, seconds
    zone = match["zone"] or ""
    kind, midnight_s, _ = _moment(
        datetime.fromisoformat(f"1970-01-01T00:00{'Z' if zone.isalpha() else zone}")
    )
    day_first, month_first = (
        _midnight_s(match["date"], formats) + midnight_s + seconds
        for formats in (_DAY_FIRST_DATES, _MONTH_FIRST_DATES)
    )
    if math.isnan(day_first) and math.isnan(month_first):
        raise ValueError(text)
    return kind, day_first, month_first


@lru_cache(maxsize=1024)
def _midnight_s(date: str, ambiguous_formats: tuple[str, ...]) -> float:
    for date_format in (*_PLAIN_DATES, *_WORDED_DATES, *ambiguous_formats):
        with suppress(ValueError):
            return datetime.strptime(date, date_format).replace(tzinfo=UTC).timestamp()
    return math.nan
