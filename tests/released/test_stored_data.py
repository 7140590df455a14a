"""Result folders, training runs and zips that the release made still load, resume and extend."""

import csv
import json
import shutil
import sys
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import itntn_env
from agents import train
from baselines import evaluate
from tests.released import storage, study

pytestmark = pytest.mark.slow

RECORDED = storage.read_json(storage.V0_1, "study.json")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """One folder for all tests, since a module is imported once and keeps its first path."""
    yield tmp_path_factory.mktemp("released") / "study"
    sys.modules.pop("my_study", None)


@pytest.fixture(autouse=True)
def _in_a_copy_of_the_study(folder, monkeypatch):
    shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(study.STUDY, folder)
    study.replace_in_text_files(folder, study.FOLDER_MARK, folder.as_posix())
    study.copy_inputs(folder)
    monkeypatch.chdir(folder)
    monkeypatch.syspath_prepend(folder)
    # Drawing takes longer than these runs, and other tests look at the figures.
    monkeypatch.setattr(Figure, "savefig", _save_nothing)


def _save_nothing(figure, target, **options):
    if isinstance(target, str | Path):
        Path(target).touch()


def rows_of(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def assert_holds(now, then, where=""):
    """Everything that was there is there still. New keys and columns may stand beside it."""
    if isinstance(then, dict):
        for key in then.keys() - {"decision_ms", "solver"}:  # these depend on the machine
            assert key in now, f"{where}/{key}"
            assert_holds(now[key], then[key], f"{where}/{key}")
    elif isinstance(then, list):
        assert len(now) == len(then), where
        for index, pair in enumerate(zip(now, then, strict=True)):
            assert_holds(*pair, f"{where}/{index}")
    elif isinstance(number := _number(then), float):
        assert _number(now) == pytest.approx(number, rel=1e-6, abs=1e-6), where
    else:
        assert now == then, where


def _number(cell):
    try:
        return float(cell)
    except (TypeError, ValueError):
        return cell


def summary(out):
    return json.loads(Path(out, "summary.json").read_text(encoding="utf-8"))["rows"]


def decision_times(out):
    """No two runs of an episode take the same time, so these show which episodes were kept."""
    return {round(float(row["decision_ms"]), 9) for row in rows_of(f"{out}/episodes.csv")}


@pytest.mark.parametrize("out", study.EVALUATION)
def test_a_finished_result_folder_opens_whole(out):
    episodes, rows = rows_of(f"{out}/episodes.csv"), summary(out)
    for name in ("episodes.csv", "summary.json"):
        Path(out, name).unlink()
    assert evaluate.main(study.evaluation_flags(out)) == 0
    assert_holds(rows_of(f"{out}/episodes.csv"), episodes)
    assert_holds(summary(out), rows)


def test_an_interrupted_result_folder_runs_only_what_is_missing():
    out = "results/sweep"
    rows, times = summary(out), decision_times(out)
    journal = Path(out, "journal.jsonl")
    lines = journal.read_bytes().splitlines(keepends=True)
    journal.write_bytes(b"".join(lines[:-1]) + lines[-1][:40])
    assert evaluate.main(study.evaluation_flags(out)) == 0
    assert_holds(summary(out), rows)
    assert len(times - decision_times(out)) == 1


def test_a_result_folder_takes_more_episodes_and_policies():
    out = "results/sweep"
    times = decision_times(out)
    assert evaluate.main(study.evaluation_flags(out, study.EXTENSION)) == 0
    assert times < decision_times(out)
    then = RECORDED["extended"]
    for row in then:  # the solvers may choose differently among actions of equal reward
        if row["policy"] == "ilp":
            row["metrics"] = {"reward": row["metrics"]["reward"]}
    assert_holds(summary(out), then)


@pytest.mark.parametrize(
    ("out", "manifest"), [("results/sweep", "evaluation.json"), ("runs/hybrid", "run.json")]
)
def test_a_saved_scenario_file_is_the_same_scenario(out, manifest):
    scenario = itntn_env.load_scenario(f"{out}/scenario.yaml")
    assert scenario.fingerprint() in Path(out, manifest).read_text(encoding="utf-8")


@pytest.mark.parametrize("agent", study.AGENTS)
def test_a_stored_agent_acts_as_it_did(agent):
    assert study.actions_of(agent) == RECORDED["actions"][agent]


@pytest.mark.parametrize("out", study.TRAINING)
def test_a_training_run_resumes_and_extends(out):
    curve, spent = rows_of(f"{out}/learning_curve.csv"), study.TRAINING[out][1]
    assert train.main(study.training_flags(out)) == 0
    assert_holds(rows_of(f"{out}/learning_curve.csv"), curve)
    assert study.actions_of(out) == RECORDED["actions"][out]

    assert train.main(study.training_flags(out, 2 * spent)) == 0
    longer = rows_of(f"{out}/learning_curve.csv")
    assert_holds(longer[: len(curve)], curve)
    assert int(longer[-1]["timesteps"]) == 2 * spent


def test_saved_hyperparameters_start_a_new_run():
    saved = "--config runs/ppo/scenario.yaml --params runs/ppo/hyperparameters.yaml"
    assert train.main([*saved.split(), "--out", "runs/again"]) == 0
    then, now = (rows_of(f"runs/{name}/learning_curve.csv") for name in ("ppo", "again"))
    assert [row["timesteps"] for row in now] == [row["timesteps"] for row in then]


@pytest.mark.parametrize("path", ["runs/ppo/best.zip", "mlp.zip"])
def test_a_zip_learns_on_in_stable_baselines3(path):
    from stable_baselines3 import PPO

    from agents.sb3 import NativeVecEnv

    model = PPO.load(path, NativeVecEnv(4, config="small"), device="cpu")
    before, spent = model.policy.parameters_to_vector(), model.num_timesteps
    model.learn(8, reset_num_timesteps=False)
    assert model.num_timesteps == spent + 8
    assert (model.policy.parameters_to_vector() != before).any()
