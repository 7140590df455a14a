"""Choosing the column of a CSV trace that tells its vehicles or persons apart."""

import unicodedata
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from itntn_env.data.columns import plain_name
from itntn_env.data.numbers import is_missing, read_number
from itntn_env.data.points import Points
from itntn_env.data.table import Column
from itntn_env.data.tracks import typical_leg_m

NO_ID = -1
_SHORTEST_TELLING_LEG_M = 10.0


def number_ids(column: Column) -> NDArray[np.int32]:
    """Number the ids in order of appearance, whatever spaces and forms of accents they use."""
    numbers: dict[str, int] = {}

    @lru_cache(maxsize=2**16)
    def number(cell: str) -> int:
        name = " ".join(unicodedata.normalize("NFKC", cell).replace("\0", "").split())
        return NO_ID if is_missing(name) else numbers.setdefault(name, len(numbers))

    return column.parse(number, np.int32)


def choose_id(
    candidates: list[list[Column]],
    others: list[Column],
    points: Points,
    time_s: NDArray[np.float64],
) -> Column | None:
    """The id column, or None if the file is one track.

    A name alone is not enough, since `id` may number the rows and `track` may be a heading.

    Args:
        candidates: The columns with a usual name for an id, in groups, the likeliest first.
        others: The columns that are not read for anything else.
        points: The position in each row.
        time_s: The time in each row.
    """
    named = [column for group in candidates for column in group if not _is_heading(column)]
    ids = cache(number_ids)
    # Flight logs leave the call sign empty until it is known, so one id with gaps tells nothing.
    usable = [column for column in named if ids(column).max() > 0 or ids(column).min() == 0]
    repeating = [column for column in usable if ids(column).max() + 1 < len(time_s)]
    if usable and not repeating:
        return usable[0]  # it numbers the rows, which is refused with the advice that fits
    best = min(repeating, key=lambda column: _doubt(ids(column)), default=None)
    track = ids(best) if best else np.zeros(len(time_s), np.int32)

    # A column with as likely a name is a rival if it gives other tracks.
    group = next((group for group in candidates if best in group), [])
    peers = [each for each in repeating if each in group and _doubt(ids(each)) == _doubt(track)]
    rivals = [column for column in peers if not np.array_equal(ids(column), track)]
    # With the wrong id, a track leaps to and fro between vehicles. A rival stops that.
    leg_m = typical_leg_m(points, track, time_s)
    if not rivals and leg_m > _SHORTEST_TELLING_LEG_M:
        sure = (column for column in [*named, *others] if not any(_doubt(ids(column))))
        rivals = [each for each in sure if 0 < 3 * typical_leg_m(points, ids(each), time_s) < leg_m]
    if not best and not rivals:
        like_ids = [column for column in others if plain_name(column.name).endswith("id")]
        rivals = [column for column in like_ids if 0 < ids(column).max() < len(track) // 2]
    if rivals:
        names = [column.name for column in rivals] + [best.name if best else "none"]
        raise points.source.error(
            f"the id column is ambiguous; pick {' or '.join(names)} with `columns: {{id: ...}}` "
            "beside `file`" + (best is None) * ", where none makes all rows one track"
        )
    return best


def _doubt(track: NDArray[np.int32]) -> tuple[bool, bool]:
    """Whether most ids have a single row, and whether some rows have no id."""
    return bool(2 * (track.max() + 1) > len(track)), bool(track.min() == NO_ID)


def _is_heading(column: Column) -> bool:
    """Flight and GPS logs call the direction of travel `track`, in degrees from north."""
    if plain_name(column.name) != "track":
        return False
    try:
        values = column.parse(lambda cell: read_number(".", cell.replace(",", ".")))
    except ValueError:
        return False
    values = values[~np.isnan(values)]
    # Ids count up from 0 or 1, or else keep each value for a stretch of rows.
    distinct, changes = len(np.unique(values)), np.count_nonzero(np.diff(values))
    largest = values.max(initial=0)
    like_ids = largest <= distinct or changes < distinct <= len(values) / 2
    return bool(largest <= 360 and (np.any(values % 1) or not like_ids))
