"""`--policy module:Class`."""

import sys

import numpy as np
import pandas as pd
import pytest
import torch
from stable_baselines3 import PPO

import baselines
from agents.training.episodes import play
from baselines.evaluation import Experiment, run_experiment
from itntn_env import load_scenario, observe
from itntn_env.errors import PolicyError
from tests.agents.support import make_learner, run_training
from tests.agents.test_resume import curve, stop_at

GRAPH = "--policy examples.graph_policy:GraphPolicy"
SMALL = load_scenario("small", {"episode.steps": 2})
MINE = """
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy as Masked
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.dqn.policies import DQNPolicy as Q

class Plain(ActorCriticPolicy):
    pass

class Broken(ActorCriticPolicy):
    def get_distribution(self, obs):
        return 1 / 0
"""


def reward(policy, scenario=SMALL):
    return np.mean([reward for *_, reward in play(policy, scenario, range(40))])


@pytest.fixture
def module(tmp_path, monkeypatch):
    (tmp_path / "my_networks.py").write_text(MINE)
    monkeypatch.syspath_prepend(tmp_path)
    yield tmp_path / "my_networks.py"
    sys.modules.pop("my_networks", None)


@pytest.mark.slow
def test_the_graph_network_learns_and_runs_on_other_sizes(tmp_path):
    flags = f"{GRAPH} --timesteps 10240 --param n_steps=8 --param policy_kwargs.width=24"
    assert run_training(tmp_path, flags) == 0
    agent, model = baselines.make(tmp_path), PPO.load(tmp_path / "best.zip")
    assert model.policy.width == 24
    for problem, action, _ in play(agent, SMALL, range(5)):
        np.testing.assert_equal(action, model.predict(observe(problem), deterministic=True)[0])
    untrained = make_learner("ppo", policy=GRAPH.split()[1], **{"policy_kwargs.width": 24}).agent()
    assert reward(agent) > max(reward(untrained), reward(baselines.make("greedy")))
    larger = load_scenario(SMALL, {"users.count": 9, "tiers.mbs.count": 3})
    network = model.policy.mlp_extractor
    network.users, network.nodes = 9, 6
    for problem, action, _ in play(agent, larger, range(5)):
        logits, _ = network(torch.from_numpy(observe(problem)[None]))
        assert action.any()
        np.testing.assert_equal(action, logits.reshape(9, 7).argmax(1).numpy())


@pytest.mark.slow
def test_a_resumed_run_equals_an_unbroken_one(tmp_path, monkeypatch):
    flags = f"{GRAPH} --timesteps 512"
    assert run_training(tmp_path / "unbroken", flags) == 0
    with monkeypatch.context() as patch:
        stop_at(patch, 320, KeyboardInterrupt())
        assert run_training(tmp_path / "broken", flags) == 130
    assert run_training(tmp_path / "broken", "--timesteps 512") == 0
    assert curve(tmp_path / "broken") == curve(tmp_path / "unbroken")


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags",
    [
        "--algo a2c --policy my_networks:Plain --warm-start price --param warm_start.ttis=8",
        "--algo maskable-ppo --policy my_networks:Masked",
        "--algo dqn --policy my_networks:Q --param learning_starts=0",
    ],
)
def test_every_algorithm_takes_one_and_its_folder_is_its_zip(module, tmp_path, flags):
    out = tmp_path / "run"
    assert run_training(out, f"{flags} --timesteps 256 --param policy_kwargs.net_arch=[8]") == 0
    agent = baselines.make(out)
    assert reward(agent) == reward(baselines.make(out / "best.zip")) > 0
    with pytest.raises(PolicyError, match="built for 6 users and 5 nodes"):
        agent.check_scenario(load_scenario(SMALL, {"tiers.mbs.count": 3}))


@pytest.mark.slow
def test_an_edited_class_resumes_neither_training_nor_scores(module, tmp_path, capsys):
    out, flags = tmp_path / "run", "--policy my_networks:Plain --timesteps 64"
    assert run_training(out, flags) == 0
    experiment = Experiment(config=SMALL, policies=[str(out)], episodes=1)
    run_experiment(experiment, out=tmp_path / "results", progress=False)
    module.write_text(MINE + "# edited\n")
    assert run_training(out, flags) == 2
    assert "my_networks.py" in capsys.readouterr().err
    before = pd.read_csv(tmp_path / "results/episodes.csv")["decision_ms"].item()
    run_experiment(experiment, out=tmp_path / "results", progress=False)
    assert pd.read_csv(tmp_path / "results/episodes.csv")["decision_ms"].item() != before


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        ("--policy nowhere:Plain", "no such module"),
        ("--policy my_networks.py:Plain", "give a module's name"),
        ("--policy my_networks:Plane", "has no 'Plane'"),
        ("--policy my_networks:Q", "not a subclass of"),
        ("--policy json:loads", "not a subclass of"),
        ("--policy my_networks:Broken", "my_networks.py, line 11"),
        ("--policy my_networks:Plain --param policy_kwargs.depth=3", "'depth'"),
        ("--policy my_networks:Plain --param width=8", "policy_kwargs.width"),
        ("--param policy_kwargs.width=8", "only for a policy of your own"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(module, tmp_path, capsys, flags, reason):
    assert run_training(tmp_path / "run", flags) == 2
    assert reason in capsys.readouterr().err
    assert not (tmp_path / "run").exists()
