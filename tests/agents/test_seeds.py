"""`--seeds`."""

import signal
import subprocess
import sys

import pandas as pd
import pytest

import baselines
from agents.training.report import learning_curve
from itntn_env.errors import PolicyError
from tests.agents.support import QUICK, run_training
from tests.agents.test_resume import curve

FLAGS = ["--timesteps", "4096"]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_seeds_stop_at_ctrl_c_and_resume_to_the_numbers_of_single_runs(tmp_path, capsys):
    out, flags = tmp_path / "runs", " ".join(FLAGS)
    command = [sys.executable, "-m", "agents.train", *QUICK, *FLAGS, "--seeds", "4", "7"]
    with subprocess.Popen(
        [*command, "--jobs", "1", "--out", out], stderr=subprocess.PIPE, text=True
    ) as process:
        assert any(line.startswith("seed 4:") and "0 timesteps" in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        assert "the same command resumes" in process.stderr.read()
    assert process.returncode == 130
    assert not (out / "seed-7").exists()

    assert run_training(out, f"{flags} --seeds 4 7", figure=True) == 0
    table, progress = capsys.readouterr()
    assert "seed 4: note: resuming" in progress
    assert "mean of 2 training runs" in table
    assert (out / "learning_curve.png").read_bytes().startswith(b"\x89PNG")
    assert run_training(tmp_path / "alone", f"{flags} --seed 4") == 0
    assert curve(out / "seed-4") == curve(tmp_path / "alone") != curve(out / "seed-7")
    assert pd.read_csv(out / "learning_curve.csv")["seed"].tolist() == [4] * 5 + [7] * 5
    with pytest.raises(PolicyError, match=r"holds several runs.*seed-\*"):
        baselines.make(out)

    assert run_training(out, "--config small --seeds 4 8", quick=[]) == 2
    assert "seeds 4 and 8 would differ" in capsys.readouterr().err
    assert run_training(tmp_path / "alone", f"{flags} --seeds 4") == 2
    assert "holds a single training run" in capsys.readouterr().err
    assert run_training(out, f"{flags} --seeds 4 --set users.count=7") == 2
    assert "users.count = 6, not 7" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        ("--seeds 1 2 1", "1 twice"),
        ("--seeds 0 -1", "--seeds must be"),
        ("--seeds 0 1 --jobs 0", "--jobs must be"),
        ("--jobs 2", "goes with --seeds"),
        ("--seeds 0 1 --param learnig_rate=1", "did you mean"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(tmp_path, capsys, flags, reason):
    assert run_training(tmp_path / "runs", flags) == 2
    assert reason in capsys.readouterr().err
    assert not (tmp_path / "runs").exists()


def test_the_band_spans_runs_whose_checkpoints_differ():
    short = pd.DataFrame({"timesteps": [0, 10], "reward": [0.0, 4.0], "reward_ilp": 9.0})
    long = pd.DataFrame({"timesteps": [0, 20], "reward": [2.0, 10.0], "reward_ilp": 9.0})
    axes = learning_curve("ppo", [long, short]).axes[0]
    mean, rule = axes.lines
    assert mean.get_xydata().tolist() == [[0, 1], [10, 5]]
    assert (rule.get_label(), rule.get_ydata()[0]) == ("ilp", 9)
    corners = {tuple(point) for point in axes.collections[0].get_paths()[0].vertices}
    assert corners == {(0, 0), (0, 2), (10, 4), (10, 6)}
