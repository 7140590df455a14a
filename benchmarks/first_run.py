"""The first default evaluation after installing, which has to compile."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from baselines.evaluation.workers.processes import available_cores
from benchmarks.timing import Finding, against

ROOT = Path(__file__).parents[1]
RELEASE = "8a4ce1b"  # the commit of version 0.1
ROUNDS = 2


def measure() -> Iterator[Finding]:
    with tempfile.TemporaryDirectory() as folder:
        sources = [ROOT]
        if _export_release(release := Path(folder, "release")):
            sources.append(release)
        else:
            print(f"Commit {RELEASE} is not in this clone, so it is not timed", file=sys.stderr)
        rounds_s = [
            [_evaluation_s(source, Path(folder, f"cache-{turn}")) for source in sources]
            for turn in range(ROUNDS)
        ]
        second_s = _evaluation_s(ROOT, Path(folder, "cache-0"))
    first_s, *releases_s = map(min, zip(*rounds_s, strict=True))
    what = f"the first default evaluation on {available_cores()} cores, against the second"
    yield Finding(what, first_s / second_s, "× the time", against(first_s, second_s))
    for release_s in releases_s:
        what = "the first default evaluation, against that of version 0.1"
        detail = against(first_s, release_s)
        yield Finding(what, first_s / release_s, "× the time", detail, at_most=0.7)


def _evaluation_s(source: Path, cache: Path) -> float:
    """Time on the wall, since the workers compile side by side."""
    variables = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONPATH": str(source)}
    command = [sys.executable, "-m", "baselines.evaluate"]
    started_s = time.perf_counter()
    subprocess.run(command, cwd=source, env=variables, check=True, capture_output=True)
    return time.perf_counter() - started_s


def _export_release(folder: Path) -> bool:
    archive = f"{folder}.zip"
    try:
        command = ["git", "archive", "--output", archive, RELEASE]
        subprocess.run(command, cwd=ROOT, check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        return False
    shutil.unpack_archive(archive, folder)
    return True
