"""Today's steps and first run against those of an earlier release, taken from git."""

import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.timing import Finding, time_ratio

ROOT = Path(__file__).parents[1]
RELEASE = "9b8665d"  # the commit of version 0.2
PRESETS = ("paper", "3gpp", "vehicles", "constellation", "integrated")
STEP_ROUNDS, FIRST_RUN_ROUNDS = 25, 2

# It runs in either version, and times one short round of whatever it is asked for.
_TIMER = """
import sys, time
import gymnasium as gym, itntn_env

made = {}
for line in sys.stdin:
    preset, copies = line.split()
    if line not in made:
        arguments = {"id": "ITNTN-v0", "config": preset}
        size = int(copies)
        env = gym.make(**arguments) if size == 1 else gym.make_vec(num_envs=size, **arguments)
        env.action_space.seed(0)
        made[line] = env, env.action_space.sample()
    (env, action), steps = made[line], 100 if copies == "1" else 4
    env.reset(seed=0)
    env.step(action)
    started_s = time.process_time()
    for _ in range(steps):
        env.step(action)
    print((time.process_time() - started_s) / steps / int(copies), flush=True)
"""


def measure() -> Iterator[Finding]:
    with tempfile.TemporaryDirectory() as folder:
        if not export(RELEASE, release := Path(folder, "release")):
            print(f"Commit {RELEASE} is not in this clone, so it is not timed", file=sys.stderr)
            return
        caches = [Path(folder, f"cache-{turn}") for turn in range(FIRST_RUN_ROUNDS)]
        rounds_s = [[_evaluation_s(each, cache) for each in (ROOT, release)] for cache in caches]
        now_s, then_s = map(min, zip(*rounds_s, strict=True))
        what = "the first default evaluation, against version 0.2"
        yield time_ratio(what, now_s, then_s, at_most=1.1)
        second_s = _evaluation_s(ROOT, caches[0])
        what = "the first default evaluation, against the second"
        yield time_ratio(what, now_s, second_s)
        yield from steps(release, caches[0])


def steps(release: Path, cache: Path | None) -> Iterator[Finding]:
    """The two versions take turns, so that a slow spell of the machine meets both."""
    with contextlib.ExitStack() as stack:
        timers = [
            stack.enter_context(
                subprocess.Popen(
                    [sys.executable, "-c", _TIMER],
                    cwd=source,
                    env=_variables(source, cache),
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    text=True,
                )
            )
            for source in (ROOT, release)
        ]
        for copies, name in ((1, "step"), (256, "vector step")):
            for preset in PRESETS:
                rounds_s = [
                    [_ask(t, f"{preset} {copies}") for t in timers] for _ in range(STEP_ROUNDS)
                ]
                now_s, then_s = map(min, zip(*rounds_s, strict=True))
                what = f"{name} of `{preset}`, against version 0.2"
                yield time_ratio(what, now_s, then_s, at_most=1.1)


def export(commit: str, folder: Path) -> bool:
    archive = f"{folder}.zip"
    try:
        command = ["git", "archive", "--output", archive, commit]
        subprocess.run(command, cwd=ROOT, check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        return False
    shutil.unpack_archive(archive, folder)
    return True


def _ask(timer: "subprocess.Popen[str]", question: str) -> float:
    assert timer.stdout is not None
    print(question, file=timer.stdin, flush=True)
    return float(timer.stdout.readline())


def _variables(source: Path, cache: Path | None) -> dict[str, str]:
    return os.environ | {"NUMBA_CACHE_DIR": str(cache or ""), "PYTHONPATH": str(source)}


def _evaluation_s(source: Path, cache: Path) -> float:
    """Time on the wall, since the workers compile side by side."""
    command, started_s = [sys.executable, "-m", "baselines.evaluate"], time.perf_counter()
    variables = _variables(source, cache)
    subprocess.run(command, cwd=source, env=variables, check=True, capture_output=True)
    return time.perf_counter() - started_s
