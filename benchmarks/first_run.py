"""The first default evaluation after installing, which has to compile."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from baselines.evaluation.processes import available_cores
from benchmarks.timing import Finding, against

ROOT = Path(__file__).parents[1]
RELEASE = "8a4ce1b"  # the commit of version 0.1


def measure() -> Iterator[Finding]:
    with tempfile.TemporaryDirectory() as folder:
        first_s, second_s = (_evaluation_s(ROOT, Path(folder, "cache")) for _ in range(2))
        yield Finding(
            f"The first default evaluation on {available_cores()} cores, against the second",
            first_s / second_s,
            "×",
            against(first_s, second_s),
        )
        if not _export_release(release := Path(folder, "release")):
            print(f"Commit {RELEASE} is not in this clone, so it is not timed", file=sys.stderr)
            return
        release_s = _evaluation_s(release, Path(folder, "release-cache"))
    yield Finding(
        "The first default evaluation, against that of version 0.1",
        first_s / release_s,
        "×",
        against(first_s, release_s),
        at_most=0.7,
    )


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
