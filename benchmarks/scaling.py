"""How time and memory grow with the users, the nodes and the size of a trace."""

import multiprocessing
import resource
import sys
import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise

import baselines
from benchmarks import trace_reading
from benchmarks.stepping import stepping
from benchmarks.timing import Finding, against, first_ttis, seconds_per_call, solving
from itntn_env import ITNTNEnv, load_scenario

USER_COUNTS = (80, 800, 8_000, 80_000)


def _prepare(name: str, users: int, grow_bbus: bool) -> tuple[Callable[[], object], int]:
    """A call to time, and how many steps or decisions it makes."""
    overrides = {"users.count": users}
    if grow_bbus:
        overrides |= {f"tiers.{n}.bbus": t.bbus * users // 80 for n, t in load_scenario().tiers}
    env = ITNTNEnv("paper", overrides)
    if name == "step":
        return stepping(env), 1
    # Enough drops that the processor cannot learn a small one's branches by heart.
    problems = first_ttis(env, max(24_000 // users, 3))
    return solving(baselines.make(name), problems), len(problems)


def _peak_bytes(name: str, users: int) -> int:
    """Of an environment, one step of it, and for a policy one decision."""
    policy = None if name == "step" else baselines.make(name)
    scenario = load_scenario("paper", {"users.count": users})
    tracemalloc.start()
    env = ITNTNEnv(scenario)
    env.reset(seed=0)
    env.step(policy(env.problem) if policy else env.action_space.sample())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _growth(what: str, sizes: list[float], unit: str, limit: float | None) -> Finding:
    factors = [large / small for small, large in pairwise(sizes)]
    detail = ", ".join(f"{factor:.2f}×" for factor in factors)
    return Finding(f"10× the users: {what}", max(factors), unit, detail, at_most=limit)


def _large_run() -> tuple[float, float]:
    """The peak memory of this whole process in GB, and the proven gap."""
    env = ITNTNEnv("paper", {"users.count": 10_000, "tiers.mbs.count": 197})
    price = baselines.make("price")
    env.reset(seed=0)
    for _ in range(5):
        env.step(price(env.problem))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e9, price.diagnostics["gap"]


def measure() -> Iterator[Finding]:
    for name, grow_bbus in (("step", False), ("greedy", False), ("price", False), ("price", True)):
        calls, counts = zip(*(_prepare(name, n, grow_bbus) for n in USER_COUNTS), strict=True)
        times_s = [s / count for s, count in zip(seconds_per_call(*calls), counts, strict=True)]
        what = f"{name}, and 10× the BBUs" if grow_bbus else name
        timed = _growth(what, times_s, "× the time", 15)
        yield replace(timed, detail=f"{timed.detail}; the last takes {against(times_s[-1])}")
        if not grow_bbus:
            yield _growth(name, [_peak_bytes(name, n) for n in USER_COUNTS], "× the memory", 10)

    with multiprocessing.get_context("forkserver").Pool(1) as fresh_process:
        peak_gb, gap = fresh_process.apply(_large_run)
    what = "price, 10,000 users and 200 nodes"
    yield Finding(what, peak_gb, " GB", f"proven gap {gap:.2%}", at_most=2)

    for name, ratio in trace_reading.measure().items():
        yield Finding(f"10× the size: {name} trace", ratio, "× the time", "")
