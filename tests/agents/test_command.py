import subprocess
import sys
from pathlib import Path

import pytest

from agents.training.defaults import FOLDER, load_hyperparameters
from agents.training.learner import ALGORITHMS
from itntn_env import InputError, load_scenario
from tests.agents.support import WITHOUT_EXTRAS, run_training

PAPER = load_scenario()


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        ("--algo dqm", "did you mean 'dqn'"),
        ("--config vehicles --policy mlp", "the preset's own; --algo picks another"),
        ("--policy cnn", "policy: cannot be 'cnn'"),
        ("--param learnig_rate=1", "did you mean 'learning_rate'"),
        ("--param learning_rate=-1", "learning_rate"),
        ("--param gamma=.nan", "gamma"),
        ("--param n_steps", "KEY=VALUE"),
        ("--algo a2c --param clip_range=0.1", "clip_range: unknown key"),
        ("--timesteps 0", "timesteps"),
        ("--timesteps 1.5", "timesteps"),
        ("--minutes -1", "minutes"),
        ("--minutes nan", "minutes"),
        ("--timesteps 9 --param timesteps=8", "both"),
        ("--seed -1", "--seed"),
        ("--set users.cuont=3", "did you mean 'count'"),
        ("--params shiped", "did you mean 'shipped'"),
        ("--warm-start prize", "did you mean 'price'"),
        ("--warm-start clairvoyant", "sees the future"),
        ("--warm-start price --param warm_start.ttis=1e7", "over the limit"),
        ("--param n_steps=1e7", "over the limit"),
        ("--param 'variants=[{users.cont: 3}]'", "variants: users.cont"),
        ("--policy mlp --param 'variants=[{users.count: 3}]'", "built for 6 users"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(tmp_path, capsys, flags, reason):
    assert run_training(tmp_path / "run", flags) == 2
    assert reason in capsys.readouterr().err
    assert not (tmp_path / "run").exists()


def test_a_file_in_place_of_the_folder_is_refused(tmp_path, capsys):
    (tmp_path / "notes").write_text("mine")
    assert run_training(tmp_path / "notes") == 2
    assert "cannot save a run" in capsys.readouterr().err


@pytest.mark.slow
def test_the_closing_table_is_of_the_run_even_if_named_like_a_baseline(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    assert (
        run_training(
            "greedy", "--algo MaskablePPO --policy MlpPolicy --timesteps 1 --param n_steps=16"
        )
        == 0
    )
    printed, notes = capsys.readouterr()
    assert "for your run of that name, give ./greedy" in notes
    rows = {
        line.split()[0]: line.split()[1] for line in reversed(printed.splitlines()) if "±" in line
    }
    assert rows[f".{Path('/greedy')}"] != rows["greedy"]


@pytest.mark.slow
def test_training_without_the_extra_says_what_to_install(tmp_path):
    script = WITHOUT_EXTRAS + "import runpy; runpy.run_module('agents.train', run_name='__main__')"
    done = subprocess.run(
        [sys.executable, "-c", script, "--out", tmp_path], capture_output=True, text=True
    )
    assert done.returncode == 2
    assert "needs the 'agents' extra" in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("algo", ALGORITHMS)
def test_every_algorithm_has_valid_defaults(algo):
    scenario = load_scenario("sleep") if algo == "sac" else PAPER
    assert load_hyperparameters(scenario, overrides={"algo": algo}).algo == algo


@pytest.mark.parametrize("recipe", sorted(path.stem for path in (FOLDER / "recipes").iterdir()))
def test_every_recipe_is_valid(recipe):
    assert load_hyperparameters(PAPER, file=recipe) != load_hyperparameters(PAPER)


def test_flags_win_over_a_file_and_a_file_over_a_preset(tmp_path):
    mine = tmp_path / "mine.yaml"
    mine.write_text("checkpoints: 3\nwidth: 8\nvalidation: {steps: 2}\n", encoding="utf-16")
    settings = load_hyperparameters(PAPER, preset="small", file=str(mine), overrides={"width": 9})
    assert (settings.timesteps, settings.checkpoints, settings.width) == (25600, 3, 9)
    assert settings.validation.model_dump() == {"episodes": 50, "steps": 2}


def test_a_presets_defaults_are_for_its_own_algorithm():
    dqn = {"algo": "dqn"}
    assert load_hyperparameters(PAPER, preset="small", overrides=dqn) == load_hyperparameters(
        PAPER, overrides=dqn
    )


def test_a_mistake_in_a_file_is_placed(tmp_path):
    (tmp_path / "mine.yaml").write_text("gamma: 0\nn_envs: many\n")
    with pytest.raises(InputError, match=r"mine\.yaml, line 2: n_envs"):
        load_hyperparameters(PAPER, file=str(tmp_path / "mine.yaml"))


@pytest.mark.slow
def test_a_run_too_short_to_learn_says_so(tmp_path, capsys):
    assert run_training(tmp_path, "--algo dqn --timesteps 256") == 0  # before learning_starts
    assert "the network as it was before training" in capsys.readouterr().err
