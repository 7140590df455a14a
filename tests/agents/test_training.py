import itertools
import json
import shlex
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import baselines
from agents import train
from agents.training import loop
from agents.training.defaults import load_hyperparameters
from agents.training.episodes import VALIDATION_SEED, Validation, play, training_seed
from agents.training.hyperparameters import Comparison
from agents.training.learner import ALGORITHMS
from itntn_env import load_scenario
from tests.agents.support import SB3_ALGORITHMS, WITHOUT_EXTRAS, make_learner, run_training

SMALL = load_scenario("small", {"episode.steps": 4})
KINDS = list(itertools.product(SB3_ALGORITHMS, ["shared", "mlp"]))


def reward(policy):
    return np.mean([reward for *_, reward in play(policy, SMALL, range(100))])


def reported_reward(folder):
    return json.loads((folder / "summary.json").read_text())["rows"][0]["metrics"]["reward"]["mean"]


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folders = {}
    for algo, policy in KINDS:
        folders[algo, policy] = out = tmp_path_factory.mktemp(f"{algo}-{policy}")
        flags = "--param learning_starts=64" if algo == "dqn" else "--param n_steps=4"
        if algo.endswith("ppo"):
            flags += " --param batch_size=64"
        flags += f" --algo {algo} --policy {policy} --timesteps 1024"
        assert run_training(out, flags, figure=(algo, policy) == ("ppo", "shared")) == 0
    return folders


@pytest.mark.slow
@pytest.mark.parametrize(
    ("prelude", "file"), [(WITHOUT_EXTRAS, ""), ("", "best.zip")], ids=["arrays", "zip"]
)
def test_every_algorithm_reloads_in_a_new_process_to_the_same_score(runs, prelude, file):
    script = prelude + "import runpy; runpy.run_module('baselines.evaluate', run_name='__main__')"
    flags = shlex.split("--config small --episodes 3 --steps 4 --jobs 1 --json --policies")
    specs = [str(folder / file) for folder in runs.values()]
    done = subprocess.run(
        [sys.executable, "-c", script, *flags, *specs], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    reloaded = [row["metrics"]["reward"]["mean"] for row in json.loads(done.stdout)["rows"]]
    assert reloaded == [reported_reward(folder) for folder in runs.values()]
    assert len(set(reloaded)) > 2


@pytest.mark.parametrize("file", ["", "best.zip"])
@pytest.mark.parametrize("kind", [k for k in KINDS if k not in [("ppo", "mlp"), ("a2c", "mlp")]])
def test_a_masked_agent_makes_no_ineligible_choice_after_a_reload(runs, kind, file):
    for problem, action, _ in play(baselines.make(runs[kind] / file), SMALL, range(10)):
        users = np.flatnonzero(action)
        assert problem.eligible[users, action[users] - 1].all()


@pytest.mark.parametrize("kind", KINDS)
def test_the_best_checkpoint_is_the_one_kept(runs, kind):
    curve = pd.read_csv(runs[kind] / "learning_curve.csv")
    validation = Validation([SMALL], Comparison(episodes=8, steps=1))
    assert list(curve["timesteps"]) == [0, 256, 512, 768, 1024]
    assert validation.reward(baselines.make(runs[kind])) == pytest.approx(curve["reward"].max())
    assert validation.reward(baselines.make("greedy")) == pytest.approx(curve["reward_greedy"][0])


def test_tensorboard_has_the_validation_curve_and_the_losses(runs):
    folder = runs["ppo", "shared"]
    events = EventAccumulator(str(folder / "tensorboard")).Reload()
    logged = [event.value for event in events.Scalars("validation/reward")]
    assert logged == pytest.approx(list(pd.read_csv(folder / "learning_curve.csv")["reward"]))
    assert {"train/value_loss", "rollout/reward_per_tti"} <= set(events.Tags()["scalars"])
    assert (folder / "learning_curve.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_a_folder_has_what_repeats_its_run(runs, tmp_path):
    first = runs["a2c", "shared"]
    flags = ["--config", first / "scenario.yaml", "--params", first / "hyperparameters.yaml"]
    for seed in (0, 1):
        assert train.main([*map(str, flags), f"--seed={seed}", f"--out={tmp_path}/{seed}"]) == 0
    weights = [baselines.make(f).net.weights for f in (first, tmp_path / "0", tmp_path / "1")]
    np.testing.assert_equal(weights[0], weights[1])
    assert not np.array_equal(weights[0]["input.weight"], weights[2]["input.weight"])


@pytest.mark.slow
@pytest.mark.parametrize(("algo", "timesteps"), [("ppo", 6000), ("dqn", 25000)])
def test_training_improves_on_small(tmp_path, algo, timesteps):
    flags = f"--config small --algo {algo} --timesteps {timesteps} --param checkpoints=3"
    flags += " --param baselines=[] --param test.episodes=1 --param validation.steps=1"
    assert run_training(tmp_path, flags, quick=[]) == 0
    policies = (make_learner(algo).agent(), *map(baselines.make, (tmp_path, "price", "greedy")))
    before, after, best, greedy = map(reward, policies)
    assert best - after < (best - before) / 2
    assert after > greedy


@pytest.mark.slow
@pytest.mark.parametrize("flags", ["--algo ppo", "--algo dqn", "--algo maskable-ppo --policy mlp"])
def test_a_warm_start_copies_its_teacher(tmp_path, flags):
    # greedy's choices are not those that earn most, so only imitation can lead to them.
    flags += " --warm-start greedy --timesteps 0 --param warm_start.ttis=400"
    assert run_training(tmp_path, flags) == 0
    agent, price = baselines.make(tmp_path), baselines.make("price")
    ttis = [tti[:2] for tti in play(baselines.make("greedy"), SMALL, range(30))]

    def agreement(policy):
        return np.mean([problem.score(policy(problem)).served_by == a for problem, a in ttis])

    assert agreement(agent) > agreement(price) + 0.1


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["ppo", "dqn"])
def test_a_handoff_penalty_brings_whole_episodes_and_a_discount(tmp_path, algo):
    assert (
        run_training(tmp_path, f"--algo {algo} --timesteps 512 --set reward.handoff_penalty=1") == 0
    )
    settings = json.loads((tmp_path / "run.json").read_text())["hyperparameters"]
    assert 0 < settings["gamma"] < 1
    assert not settings["independent_ttis"]


@pytest.mark.parametrize("algo", [algo for algo in ALGORITHMS if algo != "sac"])
def test_checkpoints_are_compared_on_whole_episodes_when_handoffs_cost(algo):
    vehicles = load_scenario("vehicles")
    settings = load_hyperparameters(vehicles, overrides={"algo": algo})
    assert min(settings.validation.steps, settings.test.steps) >= vehicles.episode.steps


@pytest.mark.slow
def test_a_budget_of_minutes_ends_the_run(tmp_path, monkeypatch):
    seconds = itertools.count()  # a clock that gains a second whenever it is read
    clock = SimpleNamespace(monotonic=lambda: next(seconds), process_time=lambda: 0)
    monkeypatch.setattr(loop, "time", clock)
    assert run_training(tmp_path, "--minutes 0.25") == 0
    wall_s = pd.read_csv(tmp_path / "learning_curve.csv")["wall_s"]
    assert 15 <= wall_s.iloc[-1] - wall_s[0] <= 17
    assert not baselines.make(tmp_path).notes


def test_training_and_validation_seeds_are_apart():
    starts = sorted(training_seed(seed, stage) for seed in range(20) for stage in range(20))
    assert min(np.diff([0, VALIDATION_SEED, *starts])) > 100_000
