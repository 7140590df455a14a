"""The disk cache of compiled code: used between runs, never stale, and never required."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import itntn_env

CALLER = """
from itntn_env.simulation.kernels.compiling import compiled
from itntn_env.simulation.kernels.demand import bbus_for

@compiled
def caller():
    return bbus_for(5.0, 2.0, 10)
"""


@pytest.fixture
def install(tmp_path):
    """A copy of the kernels, and a module outside them whose compiled code calls one."""
    kernels = Path(itntn_env.__file__).parent / "simulation/kernels"
    shutil.copytree(
        kernels, tmp_path / "itntn_env/simulation/kernels", ignore=lambda *_: ["__pycache__"]
    )
    (tmp_path / "itntn_env/__init__.py").touch()
    for name in ("arrays.py", "errors.py", "metrics.py"):
        shutil.copy(kernels.parents[1] / name, tmp_path / "itntn_env")
    (tmp_path / "outside.py").write_text(CALLER)
    return tmp_path


def result_and_cache_hits(folder, user_cache="user-cache"):
    code = "from outside import caller; print(caller(), len(caller.stats.cache_hits))"
    env = os.environ | {"XDG_CACHE_HOME": str(folder / user_cache), "NUMBA_CACHE_DIR": ""}
    return subprocess.check_output([sys.executable, "-B", "-c", code], cwd=folder, env=env).split()


@pytest.mark.slow
def test_a_caller_is_cached_until_its_callee_changes(install):
    assert result_and_cache_hits(install) == [b"3", b"0"]
    assert result_and_cache_hits(install) == [b"3", b"1"]
    demand = install / "itntn_env/simulation/kernels/demand.py"
    demand.write_text(demand.read_text().replace("np.ceil", "np.floor"))
    assert result_and_cache_hits(install) == [b"2", b"0"]


@pytest.mark.slow
def test_a_read_only_install_works(install):
    # A file where the folder should be stops root from writing too, which permissions do not.
    for folder in (install, install / "itntn_env/simulation/kernels"):
        (folder / "__pycache__").touch()
    assert result_and_cache_hits(install) == [b"3", b"0"]
    assert result_and_cache_hits(install) == [b"3", b"1"]
    assert result_and_cache_hits(install, user_cache="outside.py") == [b"3", b"0"]


@pytest.mark.slow
def test_turning_the_compiler_off_is_explained():
    code = "import itntn_env; itntn_env.ITNTNEnv().reset()"
    env = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True)
    assert "InputError: NUMBA_DISABLE_JIT is set" in done.stderr
