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

_DAY_S = 86_400.0
_SECONDS_PER = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "days": _DAY_S}
# Headers that end in a unit, such as `time_ms`, `timestampMs` and `Time (min)`.
_UNIT_IN_HEADER = {
    re.compile(rf"(?i)([\W_]|time|stamp)({names})\W*$"): seconds
    for names, seconds in [
        ("ms|msec|millis|milliseconds", 1e-3),
        ("us|µs|microseconds", 1e-6),
        ("ns|nanoseconds", 1e-9),
        ("min|minutes", 60.0),
        ("h|hours", 3600.0),
    ]
}
# As seconds since 1970 this is the year 5138, and as milliseconds it is 1973.
_LATEST_PLAUSIBLE_S = 1e11
# Spreadsheets count days since 1900: these are the years 1995 to 2064.
_SERIAL_DATES = (35_000, 60_000)

_CLOCK = re.compile(r"(?:(\d+):)?(\d+):([0-5]?\d):([0-5]?\d(?:[.,]\d+)?)")
_PACKED_CLOCK = re.compile(r"([01]?\d|2[0-3])[0-5]\d[0-5]\d(\.\d+)?")
_DATE_AND_CLOCK = re.compile(
    r"(?:(?P<date>.+?)(?:,? +|T))?(?P<hour>\d\d?):(?P<minute>[0-5]\d)"
    r"(?::(?P<second>[0-5]\d(?:[.,]\d+)?))? *(?P<half>[AP]M)? *(?P<zone>Z|UTC|GMT|[-+][\d:]+)?",
    re.IGNORECASE,
)
_NUMBER, _CLOCK_TIME, _DATE, _ZONED_DATE = range(4)
_KINDS = ("a number", "a clock time", "a date", "a date with a time zone")
# A time's kind, and its seconds if the day comes before the month and if it comes after.
_Reading = tuple[int, float, float]


def clock_seconds(text: str) -> float | None:
    """The seconds in `[days:]hours:minutes:seconds`, or None if the text has another form."""
    if match := _CLOCK.fullmatch(text):
        parts = [float(part.replace(",", ".")) for part in match.groups("0")]
        return parts[0] * _DAY_S + parts[1] * 3600 + parts[2] * 60 + parts[3]
    return None


def read_times(
    time: Column, date: Column | None, options: FileOptions, mark: str | None
) -> tuple[NDArray[np.float64], bool]:
    """Each row's seconds from any zero, and whether the date column was needed for them."""
    time_format = options.time_format
    joined = date is not None and _continues_a_date(time.cells[0].strip(), time_format)
    if date and joined:
        days = date.parse(_without_midnight, object).astype(time.cells.dtype)
        time = replace(time, cells=days + " " + np.strings.strip(time.cells))
    kind, seconds = _read_column(time, time_format, mark)
    if kind == _NUMBER:
        seconds = _in_seconds(seconds, time, options.time_unit, has_date=date is not None)
    if date and kind < _DATE and _count_from_midnight(seconds, date, kind):
        return seconds + _midnights_s(date), True
    if kind == _CLOCK_TIME and (np.diff(np.unique(seconds)) > _DAY_S / 2).any():
        raise time.error(PAST_MIDNIGHT)
    return seconds, joined


PAST_MIDNIGHT = (
    "the times seem to run past midnight; give the dates too, and name their column with "
    "`columns: {date: ...}` beside `file`"
)


def restarts_at_midnight(time_s: NDArray[np.float64], track: NDArray[np.int32]) -> bool:
    """Whether the rows of each track are in time order, but for drops from evening to morning."""
    order = np.argsort(track, kind="stable")
    steps_s = np.diff(time_s[order])[np.diff(track[order]) == 0]
    back_s = steps_s[steps_s < 0]
    in_one_day = 0 <= time_s.min() <= time_s.max() <= _DAY_S
    return bool(in_one_day and 0 < len(back_s) < len(steps_s) and back_s.max() < -_DAY_S / 2)


def _continues_a_date(text: str, time_format: str | None) -> bool:
    """Whether a time is to be read together with its date, as one text."""
    if time_format is None:
        return ":" in text[:3]
    with suppress(ValueError):
        datetime.strptime(text, time_format)
        return False
    return True


def _without_midnight(date: str) -> str:
    """Spreadsheets write a date as its midnight."""
    return re.sub(r"[ T](0?0:00(:00)?|12:00(:00)? AM)$", "", date.strip())


def _read_column(
    column: Column, time_format: str | None, mark: str | None
) -> tuple[int, NDArray[np.float64]]:
    """The one kind of all the cells, and their values.

    03/04/2024 is read both ways, until another date rules one out or the choice proves not to
    matter.
    """
    read = lru_cache(maxsize=4096)(partial(_read_time, time_format, mark))
    kinds, *readings = column.parse(read, (np.float64, 3)).T
    if other := int((kinds != kinds[0]).argmax()):
        problem = f"{column.cells[other]!r} is {_KINDS[int(kinds[other])]}"
        raise column.error(
            f"{problem}, but line {column.lines[0]} has {_KINDS[int(kinds[0])]}", other
        )
    readings = [values for values in readings if not np.isnan(values).any()]
    if not readings or np.ptp(readings[0] - readings[-1]) > 1:
        raise column.error(
            f"the order of day and month in dates like {column.cells[0]!r} is ambiguous; set "
            "`time_format`, such as '%d/%m/%Y %H:%M:%S', beside `file`"
        )
    return int(kinds[0]), readings[0].copy()


def _read_time(time_format: str | None, mark: str | None, cell: str) -> _Reading:
    text = cell.strip()
    if time_format:
        moment = datetime.strptime(text, time_format)
        if moment.date() == datetime.strptime("", "").date():  # the format has no date
            seconds = (moment.replace(tzinfo=None) - datetime.strptime("", "")).total_seconds()
            return _CLOCK_TIME, seconds, seconds
        return _moment(moment)
    if (clock_s := clock_seconds(text)) is not None:
        return _CLOCK_TIME, clock_s, clock_s
    if ":" in text or text[4:5] == "-" or text[8:9] == "T":
        with suppress(ValueError):
            return _moment(datetime.fromisoformat(text))
    try:
        if ":" in text:
            return _written_time(text)
        number = read_number(mark, text)
    except ValueError as error:
        raise ValueError(f"{error}; for dates and clock times, set `time_format`") from None
    return _NUMBER, number, number


def _moment(moment: datetime) -> _Reading:
    # A date with no zone counts as UTC, so that the machine's own zone changes nothing.
    seconds = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return _ZONED_DATE if moment.tzinfo else _DATE, seconds, seconds


def _written_time(text: str) -> _Reading:
    unknown = ValueError(f"{text[:40]!r} is not a known form of time")
    match = _DATE_AND_CLOCK.fullmatch(text)
    # With no date, 12:30 could as well be minutes and seconds.
    if not match or not (match["date"] or match["half"]):
        raise unknown
    hour, half = int(match["hour"]), (match["half"] or "").upper()
    if hour > (12 if half else 23):
        raise unknown
    hour = hour % 12 + 12 * (half == "PM") if half else hour
    seconds = hour * 3600 + int(match["minute"]) * 60
    seconds += float((match["second"] or "0").replace(",", "."))
    if not match["date"]:
        return _CLOCK_TIME, seconds, seconds
    zone = "Z" if (match["zone"] or "").isalpha() else match["zone"] or ""
    kind, zone_s, _ = _moment(datetime.fromisoformat(f"1970-01-01T00:00{zone}"))
    day_first, month_first = _read_date(match["date"])
    if math.isnan(day_first) and math.isnan(month_first):
        raise unknown
    return kind, day_first + zone_s + seconds, month_first + zone_s + seconds


@lru_cache(maxsize=1024)
def _read_date(text: str) -> tuple[float, float]:
    """A date's midnight if the day comes first and if the month does, or NaN if it cannot."""
    if not re.search(r"\d{4}|[A-Za-z]{3}-\d\d$", text):  # 03/04/05 has too many readings
        return math.nan, math.nan
    import pandas as pd

    def midnight_s(date_format: str) -> float:
        date = pd.to_datetime(text.replace("-", "/"), format=date_format, errors="coerce", utc=True)
        return math.nan if date is pd.NaT else date.timestamp()

    if re.fullmatch(r"\d\d?[-/]\d\d?[-/]\d{4}", text):
        return midnight_s("%d/%m/%Y"), midnight_s("%m/%d/%Y")
    seconds = midnight_s("%d.%m.%Y" if re.fullmatch(r"\d\d?\.\d\d?\.\d{4}", text) else "mixed")
    return seconds, seconds


def _in_seconds(
    numbers: NDArray[np.float64], time: Column, unit: str | None, has_date: bool
) -> NDArray[np.float64]:
    """Numbers count seconds, unless the user or the header gives another unit."""
    named = [scale for header, scale in _UNIT_IN_HEADER.items() if header.search(time.name)]
    low, high = numbers.min(), numbers.max()
    if unit or named:
        # Counted from the first, nanoseconds since 1970 keep their precision.
        return (numbers - low * (not has_date)) * (_SECONDS_PER[unit] if unit else named[0])
    look, advice = "", f"`time_unit` ({', '.join(_SECONDS_PER)}) or `time_format`"
    if max(-low, high) > _LATEST_PLAUSIBLE_S:
        look = "no count of seconds"
    elif _SERIAL_DATES[0] < low <= high < min(_SERIAL_DATES[1], low + 31):
        look = "spreadsheet dates" * bool(np.abs(numbers - numbers.round(3)).max() > 1e-7)
    if not look and high < 240_000 and _are_packed_clock_times(numbers, time, has_date):
        look, advice = "hours, minutes and seconds", "`time_format: '%H%M%S'` or `time_unit: s`"
    if look:
        raise time.error(
            f"times like {time.cells[0]!r} look like {look}; set {advice} beside `file`"
        )
    return numbers


def _are_packed_clock_times(numbers: NDArray[np.float64], time: Column, has_date: bool) -> bool:
    """GPS receivers write 12:30:59 as 123059. A count of seconds would also reach 123060."""
    if not all(_PACKED_CLOCK.fullmatch(cell.strip()) for cell in time.cells):
        return False
    skips_sixty = np.ptp(numbers // 100) > 0 and len(np.unique(numbers // 10 % 10)) == 6
    padded = time.cells[numbers.argmin()].strip().startswith("0")
    return bool(skips_sixty or padded or (has_date and numbers.max() > _DAY_S))


def _count_from_midnight(seconds: NDArray[np.float64], date: Column, kind: int) -> bool:
    """Whether the times start again with each date, and do not simply count on through it."""
    if seconds.min() < 0 or seconds.max() > _DAY_S + 1 or (date.cells == date.cells[0]).all():
        return False
    order = np.argsort(seconds, kind="stable")
    dates = date.parse(hash, np.int64)[order]
    gaps_s, new_day = np.diff(seconds[order]), np.diff(dates) != 0
    usual_s = gaps_s[~new_day].max(initial=0.0)
    counts_on = new_day.sum() == 1 and 0 < gaps_s[new_day][0] <= 2 * usual_s
    return kind == _CLOCK_TIME or not counts_on


def _midnights_s(date: Column) -> NDArray[np.float64]:
    """The start of each row's day. Days may be dates, or be counted."""
    if re.fullmatch(r"\d{1,5}", date.cells[0].strip()):
        days = date.parse(int)
        if days.max() <= 31 and np.diff(np.unique(days)).max(initial=0) > 20:
            raise date.error("the days seem to run into another month; give whole dates")
        return days * _DAY_S
    cells = date.parse(_without_midnight, object).astype(date.cells.dtype)
    try:
        return _read_column(replace(date, cells=cells + " 00:00"), None, None)[1]
    except ValueError:
        raise date.error(
            f"dates like {date.cells[0]!r} cannot be read with certainty; write them as "
            "2024-03-31, or set `columns: {date: none}` if the times count on from day to day"
        ) from None
