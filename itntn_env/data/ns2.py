"""ns-2 movement files, as ns-3, BonnMotion and `setdest` write them."""

import math
import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from itntn_env.data.numbers import finite_number
from itntn_env.data.records import Samples, Tracks
from itntn_env.data.source import Source
from itntn_env.scenario.data_files import TraceMobility

_SCHEDULED = re.compile(r"""\$ns_\s+at\s+(\S+)\s+["“]\s*(.*)["”]""", re.IGNORECASE)
_NODE_COMMAND = re.compile(
    r"\\?\$node_\((\w+)\)\s+(?:setdest\s+(\S+)\s+(\S+)\s+(\S+)|set\s+([XYZ])_\s+(\S+))\s*",
    re.IGNORECASE,
)
# A node that is put somewhere else takes this long to get there.
_JUMP_S = 1e-6

_Waypoint = tuple[float, float, float, int]  # time, x, y and the line that caused it


@dataclass
class _Node:
    """One node's commands. A jump has no speed, and no value for the axis that it leaves alone."""

    first_line: int
    start: list[float] = field(default_factory=lambda: [math.nan, math.nan])
    orders: "array[float]" = field(default_factory=lambda: array("d"))  # time, x, y, speed, line


def read_ns2_trace(source: Source, options: TraceMobility) -> Tracks:
    """Turn destinations and speeds into the times at which each node turns or stops."""
    samples, times_s = Samples(source), array("d")
    final: dict[str, _Waypoint] = {}
    nodes = _read_nodes(source)
    for name in sorted(nodes, key=lambda name: (len(name), name)):
        for waypoint in _waypoints(source, name, nodes.pop(name)):
            times_s.append(waypoint[0])
            samples.add(name, *waypoint[1:])
            final[name] = waypoint
    # A node never leaves: it stands where it stopped until the trace ends.
    end_s = max(times_s, default=0.0)
    for name, waypoint in final.items():
        times_s.append(end_s)
        samples.add(name, *waypoint[1:])
    return samples.tracks(times_s, options.units or "metres")


def _read_nodes(source: Source) -> dict[str, _Node]:
    nodes: dict[str, _Node] = {}
    for line, text in enumerate(source.lines(), start=1):
        command = text.partition("#")[0].strip().rstrip("; \t")
        if command and "$god_" not in command and not command.startswith(("```", "set god_")):
            try:
                _record(command, line, nodes)
            except ValueError as error:
                raise source.error(str(error), line) from None
    return nodes


def _record(command: str, line: int, nodes: dict[str, _Node]) -> None:
    scheduled = _SCHEDULED.fullmatch(command)
    match = _NODE_COMMAND.fullmatch(scheduled[2] if scheduled else command)
    if not match:
        raise ValueError(f"{command[:80]!r} is no ns-2 movement command; is the file cut off?")
    name, x, y, speed, axis, value = match.groups()
    node = nodes.get(name) or nodes.setdefault(name, _Node(line))
    time_s = finite_number(scheduled[1]) if scheduled else 0.0
    if time_s < 0:
        raise ValueError(f"the time {time_s:g} is negative")
    if axis is None:
        speed_mps = finite_number(speed)
        if speed_mps < 0:
            raise ValueError(f"the speed {speed} is negative")
        node.orders.extend((time_s, finite_number(x), finite_number(y), speed_mps, line))
    elif (index := "XYZ".index(axis.upper())) < 2:
        target = [math.nan, math.nan] if scheduled else node.start
        target[index] = finite_number(value)
        if scheduled:
            node.orders.extend((time_s, *target, math.nan, line))


def _waypoints(source: Source, name: str, node: _Node) -> Iterator[_Waypoint]:
    """Follow a node's orders in time. A new order interrupts the journey under way."""
    orders = np.frombuffer(node.orders).reshape(-1, 5)
    orders = orders[np.argsort(orders[:, 0], kind="stable")]
    here: _Waypoint = (0.0, *_start_position(source, name, node, orders), node.first_line)
    goal = here
    for order in orders:
        time_s, x, y, speed_mps, line = order.tolist()
        if time_s > here[0]:
            yield here
            if here[0] < goal[0] < time_s:
                yield goal
            jumps = math.isnan(speed_mps)
            departs_s = time_s - _JUMP_S
            if jumps and departs_s > (goal[0] if goal[0] < time_s else here[0]):
                yield _on_the_way(here, goal, departs_s)
            here = _on_the_way(here, goal, time_s)
        if math.isnan(speed_mps):
            x, y = (here[1] if math.isnan(x) else x), (here[2] if math.isnan(y) else y)
            here = goal = (time_s, x, y, int(line))
        elif speed_mps == 0:
            goal = here
        else:
            goal = (time_s + math.dist(here[1:3], (x, y)) / speed_mps, x, y, int(line))
            if not math.isfinite(goal[0]):
                raise source.error(f"node {name} would never arrive", int(line))
    yield here
    if goal[0] > here[0]:
        yield goal


def _start_position(
    source: Source, name: str, node: _Node, orders: NDArray[np.float64]
) -> tuple[float, float]:
    """Where a node is set at the start, or else by the jumps that precede its first journey."""
    start = np.array(node.start)
    for order in orders:
        if not math.isnan(order[3]):
            break
        start = np.where(np.isnan(start), order[1:3], start)
    if np.isnan(start).any():
        raise source.error(f"node {name} has no start: `set X_` and `set Y_`", node.first_line)
    return float(start[0]), float(start[1])


def _on_the_way(here: _Waypoint, goal: _Waypoint, time_s: float) -> _Waypoint:
    if time_s >= goal[0]:
        return time_s, *goal[1:]
    done = (time_s - here[0]) / (goal[0] - here[0])
    x, y = here[1] + done * (goal[1] - here[1]), here[2] + done * (goal[2] - here[2])
    return time_s, x, y, goal[3]
