import json
import os
import signal
from types import SimpleNamespace

import pytest

from baselines.evaluation.workers import processes
from tests.evaluation.support import ROOT, numbers, own, saved_episodes, wait_until

pytestmark = pytest.mark.slow

RUN = ("--episodes", 4, "--steps", 3, "--json")
MODELS = """
import itntn_env

print("a module that prints")

@itntn_env.register_mobility("shuffle")
class Shuffle:
    def step(self, positions_m, tti_s, rng):
        return positions_m + rng.normal(0, 50, positions_m.shape)
"""


def test_workers_give_the_numbers_of_one_process_and_keep_json_clean(
    evaluate, start, write_module, tmp_path, monkeypatch
):
    write_module("shuffling", MODELS)
    policies = (
        "ga:generations=5",
        "ilp",
        "rua",
        own("Forgetful"),
        own("global_dice"),
        own("noisy"),
    )
    models = ("--import", "shuffling", "--set", "mobility={model: shuffle}")
    run = (*RUN, *models, "--sweep", "users.count=20,30", "--policies", *policies)
    variables = os.environ | {"PYTHONPATH": str(ROOT), "OMP_NUM_THREADS": "2"}
    process = start(*run, "--jobs", 2, "--out", "run", cwd=tmp_path / "code", env=variables)
    out, err = process.communicate()
    assert process.returncode == 0, err
    assert err.count("a notice from every call") == 1
    assert all(text in err for text in ("from Python", "from the descriptor", "module that prints"))
    assert (tmp_path / "code/run/comparison.pdf").read_bytes().startswith(b"%PDF")
    manifest = json.loads((tmp_path / "code/run/evaluation.json").read_text())
    assert manifest["command"].startswith("python -m baselines.evaluate --episodes 4")
    assert list(manifest["imports"]) == ["shuffling"]

    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    _, alone, err = evaluate(*run)
    assert numbers(alone) == numbers(out)
    assert err.count("a notice from every call") == 1
    assert "from C" in err


@pytest.mark.parametrize("how", ["ctrl-c", "kill"])
def test_stopped_run_leaves_no_worker_and_resumes(evaluate, start, tmp_path, how):
    run = (*RUN, "--policies", "rua", own("Fragile"), "--out", tmp_path / "run")
    (hanging := tmp_path / "hanging").mkdir()
    variables = os.environ | {"TROUBLE_SEED": "2", "HANG_IN": str(hanging)}
    process = start(*run, "--jobs", 2, env=variables)
    wait_until(lambda: len(list(hanging.iterdir())) == 2, "both workers to hang")
    if how == "kill":
        process.kill()
    else:
        os.killpg(process.pid, signal.SIGINT)
    # The workers hold these pipes too, so this returns only when they have gone.
    out, err = process.communicate(timeout=120)
    assert (out, saved_episodes(tmp_path / "run")) == ("", 6)
    assert "Traceback" not in err
    if how == "ctrl-c":
        assert process.returncode == 130
        assert "6 episodes are saved" in err
        assert all(f"Fragile' at seed {seed}, TTI 2" in err for seed in (2, 3))

    _, resumed, err = evaluate(*run)
    assert "resuming: 6 of 8" in err
    assert numbers(resumed) == numbers(evaluate(*run[:-2]).out)


def test_worker_that_dies_gives_a_message(evaluate):
    status, _, err = evaluate("--policies", own("crash"), "--episodes", 1, "--seed", 3, "--jobs", 2)
    assert status == 1
    assert "a worker died (Killed" in err
    assert "crash' at seed 3" in err


def test_policy_that_raises_in_a_worker_is_placed(evaluate, monkeypatch):
    monkeypatch.setenv("TROUBLE_SEED", "0")
    status, _, err = evaluate("--policies", own("Fragile"), "--episodes", 1, "--jobs", 2)
    assert status == 2
    assert "Fragile' failed at seed 0, TTI 2: ZeroDivisionError" in err
    assert "Traceback" not in err


def test_workers_run_their_exit_handlers_even_when_they_are_stopped(
    evaluate, tmp_path, monkeypatch
):
    """That is where a solver hands back its licence token."""
    monkeypatch.setenv("SIGN_IN", str(tmp_path))
    status, _, err = evaluate("--policies", own("Tidy"), "--episodes", 2, "--jobs", 2)
    assert (status, "no luck" in err) == (2, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["left", "left"]


def test_no_wait_takes_more_pipes_than_windows_allows(monkeypatch):
    waits = []
    monkeypatch.setattr(processes, "wait", lambda pipes, timeout: waits.append((pipes, timeout)))
    processes._wait_for_any([SimpleNamespace(pipe=number) for number in range(128)])
    ((pipes, timeout_s),) = waits
    assert len(pipes) <= 63
    assert timeout_s < 0.1
