"""How the time to load a trace grows with its size: `python -m benchmarks.trace_reading`."""

import logging
import math
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from itntn_env.scenario.data_files import TraceMobility, load_placement

TRACKS = 50
SMALL_SECONDS = 200
REPEATS = 7


def _position_m(track: int, second: int) -> tuple[float, float]:
    """Each track is a circle of its own."""
    radius_m, angle = 500 + 40 * track, second / 100
    return round(radius_m * math.cos(angle), 2), round(radius_m * math.sin(angle), 2)


def _csv_lines(seconds: int) -> Iterator[str]:
    yield "id,time,x,y"
    for second in range(seconds):
        for track in range(TRACKS):
            x, y = _position_m(track, second)
            yield f"car{track},{second},{x},{y}"


def _sumo_lines(seconds: int) -> Iterator[str]:
    yield "<fcd-export>"
    for second in range(seconds):
        yield f'<timestep time="{second}.00">'
        for track in range(TRACKS):
            x, y = _position_m(track, second)
            yield f'<vehicle id="car{track}" x="{x}" y="{y}" angle="0.00" speed="9.00" lane="a_0"/>'
        yield "</timestep>"
    yield "</fcd-export>"


def _ns2_lines(seconds: int) -> Iterator[str]:
    for track in range(TRACKS):
        for axis, start_m in zip("XY", _position_m(track, 0), strict=True):
            yield f"$node_({track}) set {axis}_ {start_m}"
        for second in range(seconds):
            x, y = _position_m(track, second + 1)
            yield f'$ns_ at {second} "$node_({track}) setdest {x} {y} 4.5"'


FORMATS: dict[str, Callable[[int], Iterator[str]]] = {
    "CSV": _csv_lines,
    "SUMO FCD": _sumo_lines,
    "ns-2": _ns2_lines,
}


def _load_cpu_s(text: str) -> float:
    # A new folder each time, or the parse would come from the cache.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "trace")
        path.write_text(text)
        started_s = time.process_time()
        load_placement(
            sites={},
            users=None,
            trace=TraceMobility(model="trace", file=str(path), start_s="random"),
            origin=None,
            boundary_radius_m=5000,
            tti_s=1.0,
            steps=100,
            mobile_users=TRACKS,
        )
        return time.process_time() - started_s


def measure() -> dict[str, float]:
    """For each format, the CPU time to load 100,000 samples over the time to load 10,000."""
    logging.getLogger("itntn_env.data").setLevel(logging.ERROR)  # each load would be summed up
    ratios = {}
    for name, lines in FORMATS.items():
        texts = ["\n".join(lines(seconds)) for seconds in (SMALL_SECONDS, 10 * SMALL_SECONDS)]
        rounds = [[_load_cpu_s(text) for text in texts] for _ in range(REPEATS)]
        small_s, large_s = map(min, zip(*rounds, strict=True))
        ratios[name] = large_s / small_s
    return ratios


if __name__ == "__main__":
    for name, ratio in measure().items():
        print(f"{name}: 10× the size takes {ratio:.1f}× the time")
