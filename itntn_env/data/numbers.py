"""Plain numbers and clock times, as programs write them."""

import math
import re

HOUR_S, DAY_S = 3600.0, 86_400.0
_CLOCK = re.compile(r"(?:(\d+)(?::| days?,? ))?(\d+):([0-5]?\d):([0-5]?\d(?:[.,]\d+)?)")


def finite_number(text: str) -> float:
    """A plain number as programs write it, or ValueError."""
    try:
        if math.isfinite(value := float(text)) and "_" not in text:
            return value
    except ValueError:
        pass
    raise ValueError(f"{text[:40]!r} is not a finite number")


def clock_seconds(text: str) -> float | None:
    """The seconds in `[days:]hours:minutes:seconds`, or None if the text has another form."""
    if not (match := _CLOCK.fullmatch(text.strip())):
        return None
    days, hours, minutes, seconds = (float(part.replace(",", ".")) for part in match.groups("0"))
    return days * DAY_S + hours * HOUR_S + minutes * 60 + seconds
