"""What moving satellites cost: a step, a reset, and loading a large constellation.

`python -m benchmarks.orbits FILE` measures the loading of an element file of your own.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.stepping import stepping
from benchmarks.timing import Finding, against, seconds_per_call
from itntn_env import ITNTNEnv, load_scenario

STARLINKS = 10_634  # in June 2026
EPISODES = 100

_ALL_MOBILE = {"services.eurllc.mobile": True, "services.fembb.mobile": True}
_FIXED_NODES = {"tiers.leo": {"count": 14, "ring_radius_m": 1000}}


def measure() -> Iterator[Finding]:
    yield from _stepping("mobile", _ALL_MOBILE)
    # This is the harder case: between static users and fixed nodes, the mean powers never change.
    yield from _stepping("static", {})
    with tempfile.TemporaryDirectory() as folder:
        files = [_made_up_file(Path(folder), count) for count in (STARLINKS, 10 * STARLINKS)]
        (load_s, *rest), (tenfold_s, *_) = (_in_a_new_process(file) for file in files)
    yield from _loading(f"{STARLINKS:,} element sets", load_s, *rest)
    what, detail = "loading ten times the satellites", against(tenfold_s, load_s)
    yield Finding(what, tenfold_s / load_s, "× the time", detail, at_most=12)


def _stepping(users: str, keys: dict[str, Any]) -> Iterator[Finding]:
    # At 48° N about 20 satellites are in view, so no slot is empty.
    scenario = load_scenario("constellation", keys | {"area.origin.lat": 48})
    moving, resetting, fixed = (
        ITNTNEnv(scenario, overrides) for overrides in (None, None, _FIXED_NODES)
    )
    assert not fixed.scenario.has_orbits
    moving_s, fixed_s, reset_s = seconds_per_call(
        stepping(moving), stepping(fixed), resetting.reset
    )
    what = f"step with 14 moving slots against 14 fixed nodes, {users} users"
    yield Finding(what, moving_s / fixed_s, "× the time", against(moving_s, fixed_s), at_most=2)
    what = f"reset with 14 moving slots, {users} users"
    yield Finding(what, reset_s / moving_s, " steps", against(reset_s, moving_s), at_most=20)


def _loading(what: str, load_s: float, peak_bytes: float, again_s: float) -> Iterator[Finding]:
    yield Finding(f"loading {what}", load_s, " s", "a random start, 25° mask", at_most=20)
    yield Finding(
        f"memory with {what}", peak_bytes / 1e6, " MB", "the process's peak", at_most=1000
    )
    detail = against(again_s, load_s)
    what = f"building and resetting {EPISODES} more environments, against loading"
    yield Finding(what, again_s / load_s, "× the time", detail, at_most=1)


def _in_a_new_process(file: Path) -> tuple[float, float, float]:
    # A spawned process would start with this one's peak memory as its own.
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(_load, file).result()


def _load(file: Path) -> tuple[float, float, float]:
    """Seconds to the first reset, peak bytes, and seconds for further environments."""
    ITNTNEnv("constellation").reset(seed=0)  # compiles
    overrides: dict[str, Any] = {"tiers.leo.orbits": {"model": "elements", "file": str(file)}}
    started_s = time.process_time()
    env = ITNTNEnv("constellation", overrides)
    env.reset(seed=0)
    loaded_s = time.process_time()
    for seed in range(EPISODES):
        ITNTNEnv(env.scenario).reset(seed=seed)
    again_s = time.process_time() - loaded_s
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return loaded_s - started_s, peak * (1 if sys.platform == "darwin" else 1024), again_s


def _made_up_file(folder: Path, count: int) -> Path:
    """OMM CSV with satellites at Starlink's heights and inclinations."""
    rng = np.random.default_rng(0)
    columns = {
        "NORAD_CAT_ID": np.arange(1, count + 1),
        "EPOCH": np.datetime64("2026-06-20T00:00:00") + rng.integers(43_200, size=count),
        "MEAN_MOTION": rng.uniform(15.0, 15.4, count),
        "ECCENTRICITY": rng.uniform(0, 3e-4, count),
        "INCLINATION": rng.choice([43, 53, 70, 97.6], count, p=[0.35, 0.47, 0.08, 0.1]),
        "RA_OF_ASC_NODE": rng.uniform(0, 360, count),
        "ARG_OF_PERICENTER": rng.uniform(0, 360, count),
        "MEAN_ANOMALY": rng.uniform(0, 360, count),
        "BSTAR": rng.uniform(0, 1e-3, count),
    }
    rows = [list(columns), *zip(*(column.astype(str) for column in columns.values()), strict=True)]
    path = folder / f"{count}.csv"
    path.write_text("".join(",".join(row) + "\n" for row in rows))
    return path


if __name__ == "__main__":
    for own in map(Path, sys.argv[1:]):
        for finding in _loading(own.name, *_in_a_new_process(own)):
            print(f"{finding.what}: {finding.figure:.3g}{finding.unit} ({finding.verdict})")
