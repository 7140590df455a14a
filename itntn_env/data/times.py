"""A trace's times: numbers, clock times or dates, with the date perhaps in a column of its own."""

import math
import re
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from itntn_env.data.numbers import read_number
from itntn_env.data.options import FileOptions
from itntn_env.data.table import Column

DAY_S = 86_400.0
PAST_MIDNIGHT = (
    "the times seem to run past midnight; give the dates too, and name their column with "
    "`columns: {date: ...}` beside `file`"
)
_FORMAT_ADVICE = "set `time_format`, such as '%d/%m/%Y %H:%M:%S', beside `file`"
_SECONDS_PER = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "days": DAY_S}
# The units that a header may end in, as `time_ms`, `timestampMs` and `Time (min)` do.
_HEADER_UNITS = {
    "ms|msec|millis|milliseconds?": 1e-3,
    "us|µs|microseconds?": 1e-6,
    "ns|nanoseconds?": 1e-9,
    "min|minutes": 60.0,
    "h|hours": 3600.0,
}
# As seconds since 1970 this is the year 5138, and as milliseconds it is 1973.
_LATEST_PLAUSIBLE_S = 1e11
# Spreadsheets and `strptime` put a clock time with no date on a day before this.
_YEAR_1901_S = datetime(1901, 1, 1, tzinfo=UTC).timestamp()
# Spreadsheets count days since 1900: these are the years 1995 to 2064.
_SERIAL_DATES = (35_000, 60_000)

_CLOCK = re.compile(r"(?:(\d+):)?(\d+):([0-5]?\d):([0-5]?\d(?:[.,]\d+)?)")
_PACKED_CLOCK = re.compile(r"([01]?\d|2[0-3])[0-5]\d[0-5]\d(\.\d+)?")
_DATE_AND_CLOCK = re.compile(
    r"(?:(?P<date>.+?)(?:,? +|T))?(?P<hour>[01]?\d|2[0-3]):(?P<minute>[0-5]\d)"
    r"(?::(?P<second>[0-5]\d(?:[.,]\d+)?))? *(?P<half>[AP]M)? *(?P<zone>Z|UTC|GMT|[-+][\d:]+)?",
    re.IGNORECASE,
)
_NUMBER, _CLOCK_TIME, _DATE, _ZONED_DATE = range(4)
_KINDS = ("a number", "a clock time", "a date", "a date with a time zone")
# A date such as 03/04/05 is read with the day, the month and the year first.
_DATE_ORDERS = ["%d/%m/%y", "%m/%d/%y", "%y/%m/%d"]


def clock_seconds(text: str) -> float | None:
    """The seconds in `[days:]hours:minutes:seconds`, or None if the text has another form."""
    if match := _CLOCK.fullmatch(text):
        parts = [float(part.replace(",", ".")) for part in match.groups("0")]
        return parts[0] * DAY_S + parts[1] * 3600 + parts[2] * 60 + parts[3]
    return None


def read_times(
    time: Column, date: Column | None, options: FileOptions, mark: str | None
) -> tuple[NDArray[np.float64], bool]:
    """Each row's seconds from any zero, and whether the date column was needed for them."""
    time_format, joined = options.time_format, False
    if date and time_format:
        try:
            datetime.strptime(time.cells[0].strip(), time_format)
        except ValueError:  # the format spans both columns
            cells = np.strings.strip(date.cells) + " " + np.strings.strip(time.cells)
            time, joined = replace(time, cells=cells), True
    read = lru_cache(maxsize=4096)(partial(_read_time, time_format, mark, date is not None))
    kinds, *readings = time.parse(read, (np.float64, 1 + len(_DATE_ORDERS))).T
    kind = int(kinds[0])
    if other := int((kinds != kind).argmax()):
        problem = f"{time.cells[other]!r} is {_KINDS[int(kinds[other])]}"
        raise time.error(f"{problem}, but line {time.lines[0]} has {_KINDS[kind]}", other)
    seconds = _one_reading(time, readings, _FORMAT_ADVICE)
    if kind >= _DATE and seconds.max() < _YEAR_1901_S and np.ptp(seconds) < DAY_S and not joined:
        kind = _CLOCK_TIME
    if kind == _NUMBER:
        seconds = _in_seconds(seconds, time, options.time_unit, has_date=date is not None)
    if date and (kind == _CLOCK_TIME or (kind == _NUMBER and _restart_each_day(seconds, date))):
        return seconds + _midnights_s(date, kind), True
    if kind == _CLOCK_TIME and (np.diff(np.unique(seconds)) > DAY_S / 2).any():
        raise time.error(PAST_MIDNIGHT)
    return seconds, joined


def restarts_at_midnight(time_s: NDArray[np.float64], track: NDArray[np.int32]) -> bool:
    """Whether the rows of each track are in time order, but for steps from evening to morning."""
    order = np.argsort(track, kind="stable")
    steps_s = np.diff(time_s[order])[np.diff(track[order]) == 0]
    if np.sign(steps_s).sum() < 0:  # the newest row comes first
        steps_s = -steps_s
    back_s = steps_s[steps_s < 0]
    in_one_day = 0 <= time_s.min() <= time_s.max() <= DAY_S
    return bool(in_one_day and len(back_s) and back_s.max() < -DAY_S / 2)


def _one_reading(
    column: Column, readings: list[NDArray[np.float64]], advice: str
) -> NDArray[np.float64]:
    """The seconds under the one date order that fits all rows, or under any if they agree."""
    readings = [seconds for seconds in readings if not np.isnan(seconds).any()]
    if not readings or any(np.ptp(seconds - readings[0]) > 1 for seconds in readings):
        raise column.error(f"dates like {column.cells[0]!r} are ambiguous; {advice}")
    return readings[0].copy()


def _read_time(time_format: str | None, mark: str | None, has_date: bool, cell: str) -> list[float]:
    """A time's kind, and then its seconds under each order of day, month and year."""
    text, kind, days_s = cell.strip(), _CLOCK_TIME, [0.0, 0.0, 0.0]
    moment = datetime.strptime(text, time_format) if time_format else None
    if not moment and (text[4:5] == "-" or text[8:9] == "T"):
        with suppress(ValueError):
            moment = datetime.fromisoformat(text)
    if moment:
        # A date with no zone counts as UTC, so that the machine's own zone changes nothing.
        seconds = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        kind = _ZONED_DATE if moment.tzinfo else _DATE
    elif (clock_s := clock_seconds(text)) is not None:
        seconds = clock_s
    elif ":" not in text:
        try:
            kind, seconds = _NUMBER, read_number(mark, text)
        except ValueError as error:
            raise ValueError(f"{error}; for dates and clock times, set `time_format`") from None
    else:
        match = _DATE_AND_CLOCK.fullmatch(text)
        if match and match["date"]:
            kind, days_s = _ZONED_DATE if match["zone"] else _DATE, _read_date(match["date"])
        # With no date, 12:30 could as well be minutes and seconds.
        is_clear = match and (match["date"] or match["half"] or has_date)
        if not match or not is_clear or all(map(math.isnan, days_s)):
            raise ValueError(f"{text[:40]!r} is not a known form of time; {_FORMAT_ADVICE}")
        seconds = _time_of_day_s(match)
    return [kind, days_s[0] + seconds, days_s[1] + seconds, days_s[2] + seconds]


def _time_of_day_s(match: re.Match[str]) -> float:
    hour, half = int(match["hour"]), (match["half"] or "").upper()
    hour = hour % 12 + 12 * (half == "PM") if half and hour <= 12 else hour
    seconds = hour * 3600 + int(match["minute"]) * 60
    if match["zone"] and not match["zone"].isalpha():
        seconds += int(datetime.fromisoformat(f"1970-01-01T00:00{match['zone']}").timestamp())
    return seconds + float((match["second"] or "0").replace(",", "."))


@lru_cache(maxsize=1024)
def _read_date(text: str) -> list[float]:
    """A date's midnight under each order of day, month and year, or NaN where it cannot be."""
    import pandas as pd

    formats = _DATE_ORDERS  # which fit no other text, so that pandas guesses no year or order
    if match := re.fullmatch(r"\d\d?([-/.])\d\d?\1\d\d(\d\d)?|\d{6}", text):
        mark, year = match[1] or "", "%Y" if match[2] else "%y"
        formats = [order.replace("/", mark).replace("%y", year) for order in _DATE_ORDERS]
        formats[1] = formats[mark != "."]  # nobody writes points with the month first
    elif re.search(r"(?i)^\d{4}|[a-z]{3}(.*\d{4}|-\d\d$)", text):
        formats = ["mixed"] * len(_DATE_ORDERS)
    dates = [pd.to_datetime(text, format=each, errors="coerce", utc=True) for each in formats]
    return [math.nan if date is pd.NaT else date.timestamp() for date in dates]


def _in_seconds(
    numbers: NDArray[np.float64], time: Column, unit: str | None, has_date: bool
) -> NDArray[np.float64]:
    """Numbers count seconds, unless the user or the header gives another unit."""
    scales = [_SECONDS_PER[unit]] if unit else []
    for names, scale in _HEADER_UNITS.items():
        scales += [scale] * bool(re.search(rf"(?i)([\W_]|time|stamp)({names})\W*$", time.name))
    low, high = numbers.min(), numbers.max()
    if scales:
        # Counted from the first, nanoseconds since 1970 keep their precision.
        return (numbers - low * (not has_date)) * scales[0]
    look, advice = "", f"`time_unit` ({', '.join(_SECONDS_PER)}) or `time_format`"
    if max(-low, high) > _LATEST_PLAUSIBLE_S:
        look = "no count of seconds"
    elif _SERIAL_DATES[0] < low <= high < min(_SERIAL_DATES[1], low + 31):
        look = "spreadsheet dates" * bool(np.abs(numbers - numbers.round(3)).max() > 1e-7)
    if not look and high < 240_000 and (packed := _packed_clock_format(numbers, time, has_date)):
        look, advice = "clock times", f"`time_format: '{packed}'` or `time_unit: s`"
    if look:
        raise time.error(
            f"times like {time.cells[0]!r} look like {look}; set {advice} beside `file`"
        )
    return numbers


def _packed_clock_format(numbers: NDArray[np.float64], time: Column, has_date: bool) -> str:
    """GPS receivers write 12:30:59 as 123059. A count of seconds would also reach 123060."""
    no_seconds = has_date and all(len(cell.strip()) == 4 for cell in time.cells)
    if not all(_PACKED_CLOCK.fullmatch(cell.strip() + "00" * no_seconds) for cell in time.cells):
        return ""
    skips_sixty = np.ptp(numbers // 100) > 0 and len(np.unique(numbers // 10 % 10)) == 6
    padded = time.cells[numbers.argmin()].strip().startswith("0")
    is_packed = skips_sixty or padded or (has_date and numbers.max() > DAY_S)
    return ("%H%M" if no_seconds else "%H%M%S") if is_packed else ""


def _restart_each_day(seconds: NDArray[np.float64], date: Column) -> bool:
    """Whether the numbers start again with each date, and do not simply count on through it."""
    if seconds.min() < 0 or seconds.max() > DAY_S + 1 or (date.cells == date.cells[0]).all():
        return False
    order = np.argsort(seconds, kind="stable")
    gaps_s, new_day = np.diff(seconds[order]), date.cells[order[1:]] != date.cells[order[:-1]]
    usual_s = gaps_s[~new_day].max(initial=0.0)
    return not (new_day.sum() == 1 and 0 < gaps_s[new_day][0] <= 2 * usual_s)


def _midnights_s(date: Column, kind: int) -> NDArray[np.float64]:
    """The start of each row's day. Days may be dates, or be counted."""
    if (date.cells == date.cells[0]).all():
        return np.zeros(len(date.cells))
    if re.fullmatch(r"\d{1,5}", date.cells[0].strip()):
        days = date.parse(int)
        if days.max() <= 31 and np.diff(np.unique(days)).max(initial=0) > 20:
            raise date.error("the days seem to run into another month; give whole dates")
        return days * DAY_S
    advice = "write them as 2024-03-31, or set `columns: {date: none}` if they are not needed"
    if kind == _CLOCK_TIME:
        advice = f"{_FORMAT_ADVICE}, to span the date and the time; or {advice}"
    # Spreadsheets write a date as its midnight.
    readings = date.parse(
        lambda cell: _read_date(re.sub(r"[ T]\d\d?:.*", "", cell.strip())),
        (np.float64, len(_DATE_ORDERS)),
    )
    return _one_reading(date, list(readings.T), advice)
