"""The built wheel works from another folder, with no clone and no PyTorch."""

import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from hatchling.builders.wheel import WheelBuilder

ROOT = Path(__file__).parents[1]
SCRIPT = """
import runpy, sys
sys.modules["torch"] = None
import gymnasium, itntn_env
assert "site" in itntn_env.__file__, itntn_env.__file__
gymnasium.make("itntn_env:ITNTN-v0", config="3gpp").reset(seed=0)
sys.argv[1:] = "--policies ilp agent --episodes 2 --steps 2 --jobs 1 --json".split()
runpy.run_module("baselines.evaluate", run_name="__main__")
"""


@pytest.mark.slow
def test_the_wheel_stands_alone(tmp_path):
    with zipfile.ZipFile(next(WheelBuilder(str(ROOT)).build(directory=str(tmp_path)))) as wheel:
        wheel.extractall(tmp_path / "site")
        packed = set(wheel.namelist())
    data = [*ROOT.glob("agents/shipped/*/*"), *ROOT.glob("baselines/scoring/stored/*")]
    data += ROOT.glob("baselines/**/*.yaml")
    assert {path.relative_to(ROOT).as_posix() for path in data} <= packed
    configs = ROOT.glob("configs/**/*.yaml")
    assert {f"itntn_env/{path.relative_to(ROOT).as_posix()}" for path in configs} <= packed

    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT], cwd=tmp_path, env=environment)
    ilp, agent = (row["metrics"]["reward_vs_ilp"]["mean"] for row in json.loads(printed)["rows"])
    assert 0.95 < agent <= ilp == 1
