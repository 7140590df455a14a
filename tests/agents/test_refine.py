import json

import numpy as np
import pytest

import baselines
from agents import refine
from agents.loading import SHIPPED_FOLDER
from agents.networks import adjustments
from agents.networks.bids import link_bids
from agents.networks.observed import observed_problems
from agents.networks.user_features import History, user_features
from agents.training.episodes import play
from itntn_env import load_scenario, observe, register_link_value
from tests.agents.support import run_training


def test_the_search_finds_a_known_peak_under_luck_that_dwarfs_it():
    peak, rng = np.array([1.5, -1.0, 0.0]), np.random.default_rng(0)

    def reward(weights, seed):
        return 1000 * (seed % 7) - ((weights - peak) ** 2).sum() + rng.normal()

    np.testing.assert_allclose(refine.evolve(reward, 3, 60), peak, atol=0.15)


def test_only_new_calls_have_their_claim_to_service_adjusted():
    agent = baselines.make("agent-constellation")
    *_, (problem, _, _) = play(agent, load_scenario("constellation"), [0], steps=5)
    sizes = problem.users, problem.nodes
    seen = observed_problems(observe(problem)[None], *sizes)
    links = link_bids(agent.net, user_features(seen, History.empty(1, *sizes))[0])
    columns = adjustments.adjustments(links)
    assert problem.new_call.any()
    np.testing.assert_equal(columns[:, -3:].any(1), problem.new_call[links.user])
    for user in np.unique(links.user):
        own = columns[links.user == user, :-3]
        assert (own.min(0) < 1e-5).all()
        assert (own.max(0) > -1e-5).all()


@pytest.mark.slow
def test_the_command_keeps_the_better_agent_and_overwrites_nothing(tmp_path, capsys):
    run, out = tmp_path / "run", tmp_path / "refined"
    flags = "--config constellation --set users.count=30 --set episode.steps=6 --timesteps 32"
    flags += " --param n_envs=2 --param validation.episodes=1 --param test.episodes=1"
    assert run_training(run, flags, quick=[]) == 0
    command = [str(run), "--out", str(out), "--generations", "2"]
    assert refine.main(command) == 0
    training = json.loads((out / "agent.json").read_text())["training"]
    assert training["commands"][-1].startswith("python -m agents.refine")
    rewards = training["refinement"]
    is_refined = adjustments.WEIGHTS in baselines.make(out).net.weights
    assert is_refined == (rewards["reward_after"] > rewards["reward_before"])

    assert refine.main(command) == 2
    assert "not an empty folder" in capsys.readouterr().err
    assert refine.main([str(out), "--out", str(tmp_path / "again")]) == 2
    assert "a folder that agents.train has made" in capsys.readouterr().err


def test_another_network_is_refused(tmp_path, capsys):
    assert refine.main([str(SHIPPED_FOLDER / "agent"), "--out", str(tmp_path)]) == 2
    assert "only the bidding network" in capsys.readouterr().err


@pytest.mark.slow
def test_a_run_whose_own_model_was_edited_is_refused(tmp_path, capsys):
    register_link_value("refined_value")(lambda problem: problem.value)
    flags = "--config vehicles --algo ppo --set reward.link_value.model=refined_value"
    flags += " --set episode.steps=4 --timesteps 16 --param n_envs=1 --param baselines=[price]"
    assert run_training(tmp_path / "run", flags, quick=[]) == 0
    register_link_value("refined_value")(lambda problem: 2 * problem.value)
    assert refine.main([str(tmp_path / "run"), "--out", str(tmp_path / "refined")]) == 2
    assert "has changed since" in capsys.readouterr().err
