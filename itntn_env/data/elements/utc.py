"""UTC times, as people write a start and as element files write an epoch."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta

_YEAR_1970 = datetime(1970, 1, 1, tzinfo=UTC)
_DATE_AND_CLOCK = re.compile(
    r"(?P<date>.+?)(?:(?:,? +|T)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d([.,]\d*)?))?"
    r" *(?P<half>[AP]M)? *(?:UTC|GMT|Z)?(?P<offset>[-+]\d\d(:?\d\d)?)?| *(?:UTC|GMT|Z))?"
)
# None of these can be read in two ways, as 03/04/2026 can. %j is the day of the year.
_DATES = ("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%Y-%j")
_WORDED_DATES = ("%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%b %d, %Y", "%B %d, %Y")


def parse_utc(text: str) -> float:
    """Seconds since 1970, or ValueError. A time without a zone is in UTC."""
    tidy = " ".join(text.upper().split())
    try:
        moment = datetime.fromisoformat(tidy)
    except ValueError:
        moment = _written_time(tidy)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def format_utc(utc_s: float) -> str:
    """The form 2026-06-20T12:00:00Z, with a fraction of a second only if there is one."""
    return (_YEAR_1970 + timedelta(seconds=utc_s)).isoformat().replace("+00:00", "Z")


def _written_time(text: str) -> datetime:
    match = _DATE_AND_CLOCK.fullmatch(text)
    if match is None:
        raise ValueError(text)
    hour = int(match["hour"] or 0)
    if match["half"] and hour <= 12:
        hour = hour % 12 + 12 * (match["half"] == "PM")
    second = (match["second"] or "00").rstrip(".,")
    clock = f"{hour:02}:{match['minute'] or '00'}:{second}{match['offset'] or ''}"
    for form in (*_DATES, *_WORDED_DATES):
        # With fewer digits, 2026-06 would be the sixth day of the year.
        if form != "%Y-%j" or len(match["date"]) == len("2026-171"):
            with suppress(ValueError):
                date = datetime.strptime(match["date"], form).date()
                return datetime.fromisoformat(f"{date}T{clock}")
    raise ValueError(text)
