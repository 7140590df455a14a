"""BonnMotion's own `.movements` files: a line for each node, with its waypoints in a row."""

import re

import numpy as np

from itntn_env.data.numbers import finite_number
from itntn_env.data.options import FileOptions
from itntn_env.data.source import Source
from itntn_env.data.tracks import Tracks, tracks_of_paths

_WAYPOINTS = re.compile(r"\s*0(\.0+)?(\s+[-+.\deE]+)+\s*")


def is_bonnmotion(source: Source, head: str) -> bool:
    """Whether the name says so, or each line starts at time 0 and one has two waypoints."""
    lines = [line for line in head.splitlines() if line.strip() and not line.startswith("#")]
    return source.path.name.lower().removesuffix(".gz").endswith(".movements") or (
        all(map(_WAYPOINTS.fullmatch, lines)) and any(len(line.split()) >= 6 for line in lines)
    )


def read_bonnmotion_trace(source: Source, options: FileOptions) -> Tracks:
    """A waypoint is a time, x and y, and in some models a height or a status too."""
    rows = dict(source.parse_lines(lambda text: np.array([*map(finite_number, text.split())])))
    sizes = (4,) if any(line.startswith("#3D") for line in source.lines()) else (3, 4)
    misfits = {
        size: [at for at, row in rows.items() if len(row) % size or any(np.diff(row[::size]) < 0)]
        for size in sizes
    }
    size = min(misfits, key=lambda size: len(misfits[size]))
    if misfits[size]:
        problem = "these are not BonnMotion's waypoints (time, x, y) in time order"
        advice = "if the file is not cut off, convert it with BonnMotion's NSFile"
        raise source.error(f"{problem}; {advice}", misfits[size][0])
    paths = [np.insert(row.reshape(-1, size)[:, :3], 3, at, axis=1) for at, row in rows.items()]
    return tracks_of_paths(source, options.units, paths, "BonnMotion's nodes and times")
