import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import baselines
from agents.training.folder import Run, RunFolder
from agents.training.learners.base import SB3Learner
from baselines.evaluation import Experiment, run_experiment, runner
from itntn_env.errors import PolicyError
from tests.agents.support import QUICK, make_learner, run_training

pytestmark = pytest.mark.slow

FLAGS = "--timesteps 1024"


def curve(folder):
    return pd.read_csv(folder / "learning_curve.csv")[["timesteps", "reward"]].to_numpy().tolist()


def stop_at(monkeypatch, timesteps, error):
    advance = SB3Learner.advance

    def failing(learner, progress):
        if learner.timesteps >= timesteps:
            raise error
        return advance(learner, progress)

    monkeypatch.setattr(SB3Learner, "advance", failing)


@pytest.mark.parametrize("algo", ["ppo", "a2c"])
def test_a_resumed_run_equals_an_unbroken_one(tmp_path, monkeypatch, capsys, algo):
    flags = f"{FLAGS} --algo {algo}"
    assert run_training(tmp_path / "unbroken", flags) == 0
    with monkeypatch.context() as patch:
        stop_at(patch, 640, KeyboardInterrupt())
        assert run_training(tmp_path / "broken", flags) == 130
    assert "keeps the checkpoint at 512 timesteps" in capsys.readouterr().err
    for name in ("", "best.zip", "agent.json"):  # usable meanwhile
        (note,) = baselines.make(tmp_path / "broken" / name).notes
        assert f"{tmp_path / 'broken'} holds an unfinished" in note
        assert "512 of 1,024 timesteps (50%)" in note

    assert run_training(tmp_path / "broken", flags) == 0
    assert "at 512 timesteps" in capsys.readouterr().err
    assert not baselines.make(tmp_path / "broken").notes
    assert curve(tmp_path / "broken") == curve(tmp_path / "unbroken")
    ends = []
    for name in ("broken", "unbroken"):
        learner = make_learner(algo)
        saved, _ = RunFolder(tmp_path / name, Run(None, None)).read_checkpoint()
        learner.restore(saved, 0)
        ends.append(learner.agent().net.weights)
    np.testing.assert_equal(*ends)


def test_dqn_resumes_after_a_full_disk(tmp_path, monkeypatch, capsys):
    flags = f"{FLAGS} --algo dqn --param learning_starts=64"
    with monkeypatch.context() as patch:
        stop_at(patch, 640, OSError(28, "No space left on device"))
        assert run_training(tmp_path, flags) == 1
    assert run_training(tmp_path, flags) == 0
    assert "at 512 timesteps" in capsys.readouterr().err
    assert [row[0] for row in curve(tmp_path)] == [0, 256, 512, 768, 1024]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and locks")
def test_a_killed_run_keeps_its_checkpoint_and_frees_its_folder(tmp_path, capsys):
    command = [sys.executable, "-m", "agents.train", *QUICK, "--out", tmp_path, "--minutes", "10"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert any("0 timesteps" in line for line in process.stderr)
            assert run_training(tmp_path, FLAGS) == 2
            assert "another run is training" in capsys.readouterr().err
        finally:
            process.send_signal(signal.SIGKILL)
    assert "of 10 minutes" in baselines.make(tmp_path).notes[0]
    assert run_training(tmp_path, FLAGS) == 0
    assert "resuming" in capsys.readouterr().err


@pytest.fixture
def finished(tmp_path):
    assert run_training(tmp_path, "--timesteps 64") == 0
    return tmp_path


def test_ctrl_c_in_the_closing_table_says_how_to_go_on(tmp_path, monkeypatch, capsys):
    def add_and_stop(run, key, record):
        run.records[key] = record
        raise KeyboardInterrupt

    monkeypatch.setattr(runner.Run, "add", add_and_stop)
    assert run_training(tmp_path, "--timesteps 64") == 130
    said = capsys.readouterr().err
    assert "the same command resumes" in said
    assert "--out" not in said
    assert not baselines.make(tmp_path).notes


def test_pooled_runs_get_notes_if_they_share_a_seed_or_are_unfinished(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, seed in (("run-a", 3), ("run-b", 4)):
        assert run_training(name, f"--timesteps 64 --seed {seed}") == 0

    def notes(*runs):
        experiment = Experiment(config="small", policies={"PPO": runs}, episodes=1, steps=1)
        return " ".join(run_experiment(experiment, progress=False).input_notes)

    assert notes("run-[ab]") == "run-[ab] found run-a, run-b."
    assert "run-a and run-a/best.zip share the training seed 3" in notes("run-a", "run-a/best.zip")
    with monkeypatch.context() as patch:
        stop_at(patch, 640, KeyboardInterrupt())
        assert run_training("run-c", f"{FLAGS} --seed 4") == 130
    description = json.loads(Path("run-b/agent.json").read_text())
    del description["training"]["seed"]  # as version 0.2 wrote it
    Path("run-b/agent.json").write_text(json.dumps(description))
    assert "run-b and run-c share the training seed 4" in notes("run-*")
    assert "run-c holds an unfinished training run" in notes("run-*")


def test_a_finished_run_without_its_checkpoint_is_not_called_unfinished(finished):
    (finished / "checkpoint.zip").unlink()
    assert not baselines.make(finished).notes
    (finished / "learning_curve.csv").unlink()
    assert "no checkpoint" in baselines.make(finished).notes[0]


def test_a_larger_budget_extends_a_run(finished):
    before = curve(finished)
    assert run_training(finished, "--timesteps 128") == 0
    assert curve(finished)[:-1] == before
    assert len(json.loads((finished / "run.json").read_text())["commands"]) == 2


def test_a_resumed_run_keeps_its_hyperparameters_when_the_defaults_change(finished):
    manifest = json.loads((finished / "run.json").read_text())
    manifest["hyperparameters"]["learning_rate"] = 0.0123  # as if that was once the default
    (finished / "run.json").write_text(json.dumps(manifest))
    assert run_training(finished, "--timesteps 128", quick=["--config", "small"]) == 0
    kept = json.loads((finished / "run.json").read_text())["hyperparameters"]
    assert kept == manifest["hyperparameters"] | {"timesteps": 128}


def test_another_run_is_refused_and_nothing_is_lost(finished, capsys):
    def contents():
        return {path: path.read_bytes() for path in finished.rglob("*") if path.is_file()}

    before = contents()
    for flags, reason in [
        ("--seed 1", "seed 0, not 1"),
        ("--set users.count=7", "users.count = 6, not 7"),
        ("--algo a2c", 'algo "ppo", not "a2c"'),
        ("--param learning_rate=0.5", "learning_rate"),
        ("--timesteps 32", "already trained for 64 timesteps"),
    ]:
        assert run_training(finished, f"--timesteps 64 {flags}") == 2
        assert reason in capsys.readouterr().err
    assert run_training(finished, "--minutes 1e-9") == 2
    assert contents() == before


def test_a_damaged_folder_is_not_trained_over(finished, capsys):
    checkpoint, weights = finished / "checkpoint.zip", (finished / "agent.npz").read_bytes()
    for damage, reason in [
        (lambda: checkpoint.write_bytes(checkpoint.read_bytes()[:999]), "zip is damaged"),
        (checkpoint.unlink, "no checkpoint.zip to resume from"),
        (lambda: (finished / "run.json").write_text('{"version": 2}'), "format version 2"),
        ((finished / "run.json").unlink, "holds other files"),
    ]:
        damage()
        assert run_training(finished, "--timesteps 64") == 2
        assert reason in capsys.readouterr().err
    assert (finished / "agent.npz").read_bytes() == weights


@pytest.mark.parametrize("name", ["agent.npz", "agent.json"])
def test_a_damaged_agent_is_written_again_from_the_best_checkpoint(tmp_path, capsys, name):
    flags = "--timesteps 512 --param learning_rate=1"  # so that the best is not the last
    assert run_training(tmp_path, flags) == 0
    rewards, weights = np.array(curve(tmp_path))[:, 1], baselines.make(tmp_path).net.weights
    assert rewards.argmax() < len(rewards) - 1
    (tmp_path / name).write_text("cut")
    with pytest.raises(PolicyError, match="training command can write it again"):
        baselines.make(tmp_path)
    assert run_training(tmp_path, flags) == 0
    np.testing.assert_equal(baselines.make(tmp_path).net.weights, weights)

    for lost in (name, "best.zip"):
        (tmp_path / lost).unlink()
    assert run_training(tmp_path, flags) == 2
    assert "best.zip cannot replace it" in capsys.readouterr().err


def test_the_last_checkpoint_is_not_called_damaged(finished):
    with pytest.raises(PolicyError, match="give the run's folder"):
        baselines.make(finished / "checkpoint.zip")


def test_a_run_zip_with_any_byte_of_its_index_damaged_gets_a_message(finished):
    path = finished / "checkpoint.zip"
    whole = path.read_bytes()
    for place in range(whole.index(b"PK\x01\x02", -200), whole.rindex(b"PK\x05\x06")):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0xFF]) + whole[place + 1 :])
        with pytest.raises(PolicyError):
            baselines.make(path)
