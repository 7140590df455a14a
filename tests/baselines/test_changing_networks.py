"""The policies that only associate, where nodes fail, fly, sleep and draw power."""

import numpy as np
import pytest
from hypothesis import given, settings

import baselines
from itntn_env import ITNTNEnv
from tests.baselines.playing import PRICED, met, play
from tests.reference import best_reward
from tests.strategies import changing_scenarios, quick, random_decision

POLICIES = (
    *("ga:generations=3", "ga-soop:generations=3", "ilp", "price", "greedy", "rua", "hysteresis"),
    *("lookahead", "max-elevation", "max-dwell", "least-loaded", "a3", "guard", "bid-price"),
    *("agent", "agent-vehicles", "agent-constellation", "agent-integrated"),
)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(quick, max_examples=25)
@given(changing_scenarios())
def test_every_policy_follows_nodes_that_others_steer_and_none_beats_ilp(overrides):
    env, rng = ITNTNEnv("paper", overrides | {"users.count": 4}), np.random.default_rng(0)
    policies = {name: baselines.make(name) for name in POLICIES}
    env.reset(seed=0)
    for _ in range(4):
        problem, best = env.problem, best_reward(env.problem)
        for name, policy in policies.items():
            action = policy(problem)
            reward = problem.score(action).reward
            assert problem.on_air[action[action > 0] - 1].all(), name
            assert reward <= best + 1e-7 * abs(best) + 1e-12, name
            if name == "ilp":
                assert reward == pytest.approx(best) == policy.diagnostics["bound"]
        assert policies["price"].diagnostics["bound"] >= best - 1e-7 * abs(best)
        env.follow(random_decision(problem, rng))


@pytest.mark.slow
@settings(quick, max_examples=15)
@given(changing_scenarios(controls=False))
def test_no_policy_passes_the_bound_of_clairvoyant(overrides):
    env = ITNTNEnv("paper", overrides | {"episode.steps": 5})
    planner = baselines.make("clairvoyant")
    bound = play(env, 0, planner)
    assert planner.diagnostics["bound"] == pytest.approx(bound)
    for name in POLICIES:
        assert play(env, 0, baselines.make(name)) <= bound + 1e-6 * abs(bound) + 1e-12, name


def test_ga_soop_refuses_users_who_cost_more_power_than_they_earn():
    overrides = PRICED | {"tiers.mbs.count": 0, "users.count": 5, "reward.power_penalty": 10}
    for problem, action in met(ITNTNEnv("small", overrides), 0, baselines.make("ga-soop")):
        assert problem.value.max() <= 0 < problem.eligible.sum()
        assert not problem.score(action).served_by.any()


@pytest.mark.parametrize(("other_seed", "notices"), [(0, 0), (1, 1)])
def test_nodes_tried_elsewhere_are_not_taken_for_another_episode(other_seed, notices, caplog):
    envs, a3 = [ITNTNEnv("carnival") for _ in range(2)], baselines.make("a3")
    for env, seed in zip(envs, (0, other_seed), strict=True):
        env.reset(seed=seed)
        env.step(a3(env.problem))
    a3(envs[0].problem)
    a3(envs[1].problem.with_nodes(envs[1].problem.node_positions_m + 50))
    assert caplog.text.count("one policy for each environment") == notices
