"""ns-2 movement files, as ns-3, BonnMotion, SUMO and `setdest` write them."""

import math
import re
from array import array
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from itntn_env.data.numbers import finite_number
from itntn_env.data.options import FileOptions
from itntn_env.data.points import UNITS_ADVICE, Points, wgs84
from itntn_env.data.source import Source
from itntn_env.data.tracks import JUMP_S, Tracks, make_tracks

_SCHEDULED = re.compile(r"""\$ns_\s+at\s+(\S+)\s+["“]\s*(.*)["”]""", re.IGNORECASE)
_NODE_COMMAND = re.compile(
    r"\\?\$node_\(([^)]+)\)\s+"
    r"(?:setdest\s+(\S+)\s+(\S+)\s+(\S+)(?:\s+(\S+))?|set\s+([XYZ])_\s+(\S+))\s*",
    re.IGNORECASE,
)
_NO_MOVEMENT = re.compile(r"\$god_|\$g\(|RoutingAgent|^set god_|^```")
_SLOWEST_MPS = 0.01

_Waypoint = tuple[float, float, float, int]  # time, x, y and the line that caused it
_Distance = Callable[[Sequence[float], Sequence[float]], float]


@dataclass
class _Node:
    """One node's commands.

    Each order is a time, x, y, the third and fourth numbers of `setdest`, and a line. A jump has
    an infinite speed, and NaN for an axis that it leaves alone.
    """

    first_line: int
    start: list[float] = field(default_factory=lambda: [math.nan] * 3)
    commands: "array[float]" = field(default_factory=lambda: array("d"))

    @property
    def orders(self) -> NDArray[np.float64]:
        return np.frombuffer(self.commands).reshape(-1, 6)


def read_ns2_trace(source: Source, options: FileOptions) -> Tracks:
    """Turn destinations and speeds into the times at which each node turns or stops."""
    nodes = _read_nodes(source)
    _settle_four_numbers(list(nodes.values()))
    speeds = np.concatenate([[], *(node.orders[:, 3] for node in nodes.values())])
    speeds = speeds[(speeds > 0) & (speeds < np.inf)]
    # Beside degrees, a speed is in metres a second, unless that would get no node anywhere.
    on_globe = options.units == "degrees" and speeds.max(initial=0) > _SLOWEST_MPS
    distance: _Distance = (lambda a, b: wgs84().inv(*a, *b)[2]) if on_globe else math.dist
    paths, present_s = [], []
    for name in sorted(nodes, key=lambda name: (len(name), name)):
        node = nodes.pop(name)
        paths.append(np.fromiter(_waypoints(source, name, node, distance), (np.float64, 4)))
        times_s = node.orders[:, 0]
        # A node is present from its first timed command until its last leg ends. One that has no
        # such command is parked, and is there all the time.
        present_s.append((times_s.min(), paths[-1][-1, 0]) if len(times_s) else (0.0, math.inf))
    if options.units is None and len(speeds):
        _refuse_degrees(source, np.concatenate(paths)[:, 1:3], float(np.median(speeds)))
    return tracks_of_paths(source, options, paths, "ns-2 nodes and times", np.array(present_s))


def _refuse_degrees(source: Source, pairs: NDArray[np.float64], speed_mps: float) -> None:
    """Degrees taken for metres make a field so small that a node crosses it in a moment."""
    is_tiny = 0 < np.ptp(pairs, axis=0).max() < speed_mps / 2
    if is_tiny and np.abs(pairs).max() <= 180 and (pairs % 1).any():
        raise source.error(f"x and y look like a longitude and a latitude; {UNITS_ADVICE}")


def tracks_of_paths(
    source: Source,
    options: FileOptions,
    paths: list[NDArray[np.float64]],
    reading: str,
    present_s: NDArray[np.float64] | None = None,
) -> Tracks:
    """Each path is rows of time, x, y and line. Its node waits at the last until the end."""
    end_s = max((path[-1, 0] for path in paths), default=0.0)
    paths = [np.vstack([path, [end_s, *path[-1, 1:]]]) for path in paths]
    rows = np.concatenate([np.empty((0, 4)), *paths])
    points = Points.checked(source, options.units, rows[:, 1:3], rows[:, 3])
    track = np.repeat(np.arange(len(paths)), [len(path) for path in paths])
    return make_tracks(points, track, rows[:, 0], reading, present_s)


def _read_nodes(source: Source) -> dict[str, _Node]:
    nodes: dict[str, _Node] = {}
    for line, text in enumerate(source.lines(), start=1):
        command = text.partition("#")[0].strip().rstrip("; \t")
        try:
            if command and not _NO_MOVEMENT.search(command):
                _record(command, line, nodes)
        except ValueError as error:
            raise source.error(str(error), line) from None
    return nodes


def _record(command: str, line: int, nodes: dict[str, _Node]) -> None:
    scheduled = _SCHEDULED.fullmatch(command)
    match = _NODE_COMMAND.fullmatch(scheduled[2] if scheduled else command)
    if not match:
        raise ValueError(f"{command[:80]!r} is no ns-2 movement command; is the file cut off?")
    name, x, y, third, fourth, axis, value = match.groups()
    node = nodes.get(name) or nodes.setdefault(name, _Node(line))
    time_s = finite_number(scheduled[1]) if scheduled else 0.0
    if time_s < 0:
        raise ValueError(f"the time {time_s:g} is negative")
    if axis is None:
        rest = _speed(third), _speed(fourth) if fourth else math.nan
        node.commands.extend((time_s, finite_number(x), finite_number(y), *rest, line))
    else:
        target = [math.nan] * 3 if scheduled else node.start
        target["XYZ".index(axis.upper())] = finite_number(value)
        if scheduled and axis.upper() != "Z":
            node.commands.extend((time_s, *target[:2], math.inf, math.nan, line))


def _speed(text: str) -> float:
    """For a leg that takes no time, BonnMotion divides by zero."""
    return math.inf if text == "Infinity" else 0.0 if text == "NaN" else finite_number(text)


def _settle_four_numbers(nodes: list[_Node]) -> None:
    """Put the speed first and the height second, or NaN, in every order.

    BonnMotion writes `x y z speed` in three dimensions, and `x y speed status` for its disaster
    area model, whose nodes have no height and whose status is 0, 1 or 2.
    """
    numbers = np.concatenate([np.empty((0, 2)), *(node.orders[:, 3:5] for node in nodes)])
    third, fourth = numbers[~np.isnan(numbers[:, 1])].T
    flat = all(math.isnan(node.start[2]) for node in nodes) and third.any()
    is_status = np.isin(fourth, (0, 1, 2)).all() and (
        flat or (fourth == 0).sum() > (third == 0).sum()
    )
    for node in nodes:
        orders, has_four = node.orders, ~np.isnan(node.orders[:, 4])
        if is_status:
            orders[:, 4] = math.nan
        else:
            orders[has_four, 3:5] = orders[has_four, 4:2:-1]


def _waypoints(source: Source, name: str, node: _Node, distance: _Distance) -> Iterator[_Waypoint]:
    """Follow a node's orders in time. A new order interrupts the journey under way."""
    orders = node.orders[np.argsort(node.orders[:, 0], kind="stable")]
    start, height = np.array(node.start[:2]), node.start[2]
    # A node that is not set at the start is placed by the jumps before its first journey.
    for jump in orders[np.cumprod(orders[:, 3] == np.inf) > 0]:
        start = np.where(np.isnan(start), jump[1:3], start)
    if np.isnan(start).any():
        raise source.error(f"node {name} has no start: `set X_` and `set Y_`", node.first_line)
    here: _Waypoint = (0.0, float(start[0]), float(start[1]), node.first_line)
    goal = here
    for order in orders:
        time_s, x, y, speed, z, line = order.tolist()
        if speed < 0:
            raise source.error(f"the speed {speed:g} is negative", int(line))
        if time_s > here[0]:
            yield here
            if here[0] < goal[0] < time_s:
                yield goal
            if speed == math.inf and time_s - JUMP_S > (goal[0] if goal[0] < time_s else here[0]):
                yield _on_the_way(here, goal, time_s - JUMP_S)
            here = _on_the_way(here, goal, time_s)
        if speed == math.inf:
            x, y = (here[1] if math.isnan(x) else x), (here[2] if math.isnan(y) else y)
            here = goal = (time_s, x, y, int(line))
        elif speed == 0:
            goal = here
        else:
            climb, height = (0.0 if math.isnan(z - height) else z - height), z
            length = math.hypot(distance(here[1:3], (x, y)), climb)
            goal = (time_s + length / speed, x, y, int(line))
            if not math.isfinite(goal[0]):
                raise source.error(f"node {name} would never arrive at ({x}, {y})", int(line))
    yield here
    if goal[0] > here[0]:
        yield goal


def _on_the_way(here: _Waypoint, goal: _Waypoint, time_s: float) -> _Waypoint:
    if time_s >= goal[0]:
        return time_s, *goal[1:]
    done = (time_s - here[0]) / (goal[0] - here[0])
    x, y = here[1] + done * (goal[1] - here[1]), here[2] + done * (goal[2] - here[2])
    return time_s, x, y, goal[3]
