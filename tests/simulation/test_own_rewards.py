"""Users' own link values, objectives and metrics."""

import copy
import pickle

import numpy as np
import pytest

import itntn_env
from itntn_env.errors import PolicyError, ScenarioError
from tests.reference import problems

CALLS = {"traffic": {"model": "calls", "mean_call_s": 9, "mean_idle_s": 2}, "drop_penalty": 7}


@itntn_env.register_link_value("own_rate")
def own_rate(problem, factor=1.0):
    return np.where(problem.eligible, factor * problem.rate_per_bbu_bps, np.nan)


@itntn_env.register_reward("own_square")
def own_square(problem, outcome, shift=0.0):
    return outcome.reward**2 + shift


@itntn_env.register_metric("own_served")
def own_served(problem, outcome):
    return (outcome.served_by > 0).sum() if problem.tti % 2 == 0 else None


FAULTS = {"none": None, "text": "3", "list": [1, 2], "nan": np.nan, "complex": 1j}


def faulty(problem, outcome=None, fault="raise"):
    if fault == "raise":
        return 1 / 0
    return problem.value * np.nan if fault == "nan" and outcome is None else FAULTS[fault]


itntn_env.register_link_value("own_faulty")(faulty)
itntn_env.register_reward("own_faulty")(faulty)
itntn_env.register_metric("own_faulty")(faulty)
itntn_env.register_reward("own_lone")(lambda problem: 0)
itntn_env.register_link_value("own_sticky")(lambda p: p.value + p.handoff)
itntn_env.register_link_value("own_bereft")(lambda p: p.value + p.satellite_lost[:, None])
itntn_env.register_link_value("own_growing")(lambda p: p.value * 1000.0**p.tti)


def test_an_own_value_is_given_the_papers_and_the_penalties_follow_it():
    given = []
    itntn_env.register_link_value("own_spy")(lambda p: given.append(p) or 3 * p.value)
    base = {"services.fembb": CALLS, "reward.handoff_penalty": 0.5}
    own = base | {"reward.link_value": {"model": "own_spy", "value_scale": 9}}
    pairs = zip(problems("paper", own, steps=4), problems("paper", base, steps=4), strict=True)
    for mine, papers in pairs:
        unpenalised = papers.value_without_penalties
        assert (given[-1].tti, given[-1].reward_offset) == (mine.tti, 0)
        np.testing.assert_allclose(given[-1].value, unpenalised, atol=1e-12)
        np.testing.assert_allclose(mine.value, papers.value + 2 * unpenalised, atol=1e-12)
        assert mine.reward_offset == papers.reward_offset
    assert mine.reward_offset < 0
    assert mine.handoff[mine.eligible].any()


@pytest.mark.parametrize("factor", [1e-15, 1, -1e9])
def test_the_observation_is_the_same_in_any_units(factor, caplog):
    def observed(factor):
        value = {"model": "own_rate", "factor": factor}
        observation, _ = itntn_env.ITNTNEnv("paper", {"reward.link_value": value}).reset(seed=9)
        return itntn_env.observation_views(observation, 80, 5).value

    np.testing.assert_allclose(observed(factor), np.sign(factor) * observed(1.0), rtol=1e-6)
    assert 0.5 < abs(observed(factor)).max() < 2
    assert not caplog.text


@pytest.mark.parametrize(
    "value", [{"model": "own_rate", "value_scale": 1}, {"model": "own_growing"}]
)
def test_values_past_their_scale_give_one_notice(value, caplog):
    list(problems("paper", {"reward.link_value": value}, steps=4))
    assert caplog.text.count("set reward.link_value.value_scale") == 1


def test_an_own_objective_and_metric_see_the_outcome_of_the_link_values():
    own = {"reward.objective": {"model": "own_square", "shift": 2}, "metrics": ["own_served"]}
    mine, plain = itntn_env.ITNTNEnv("paper", own), itntn_env.ITNTNEnv("paper")
    mine.reset(seed=0), plain.reset(seed=0)
    for tti in range(3):
        action = np.full(80, 4 + tti % 2)
        outcome, served = mine.problem.score(action), plain.problem.score(action).served_by
        _, reward, _, _, info = mine.step(action)
        assert reward == outcome.reward == plain.step(action)[1] ** 2 + 2
        assert info == outcome.metrics
        assert info.get("own_served") == (None if tti % 2 else (served > 0).sum())


def test_jains_index_counts_those_who_ask_and_go_unserved():
    overrides = {"services.fembb": CALLS, "metrics": ["jain_fairness"]}
    problem = list(problems("paper", overrides, steps=2))[-1]
    outcome = problem.score(np.full(80, 4))
    rates = outcome.rate_bps[problem.asking]
    assert 0 < (rates > 0).sum() < len(rates) < 80
    assert outcome.metrics["jain_fairness"] == pytest.approx(rates.mean() ** 2 / (rates**2).mean())
    assert problem.score(np.zeros(80, int)).metrics["jain_fairness"] == 0


def test_the_demand_value_is_priority_times_the_minimum_rate():
    reward = {"link_value": {"model": "demand"}, "rate_scale_bps": 2e6}
    problem = next(problems("paper", {"reward": reward}))
    by_service = np.array([1 * 0.25, 0.9 * 0.5, 0.8 * 0.5])
    np.testing.assert_allclose(problem.value, by_service[problem.service, None] * problem.eligible)


def test_a_problem_with_own_functions_can_be_copied_and_pickled():
    problem = next(problems("small", {"reward.objective": {"model": "own_square"}}))
    for twin in (copy.deepcopy(problem), pickle.loads(pickle.dumps(problem))):
        assert twin.score(np.full(6, 4)).reward == problem.score(np.full(6, 4)).reward > 0


@pytest.mark.parametrize("key", ["link_value", "objective"])
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("raise", r"raised ZeroDivisionError.*test_own_rewards.py, line \d+"),
        ("none", "returned NoneType, not numbers"),
        ("text", "returned str, not numbers"),
        ("complex", "returned complex, not numbers"),
        ("list", r"returned shape \(2,\)"),
        ("nan", "returned NaN"),
    ],
)
def test_a_faulty_function_is_named(key, fault, message):
    overrides = {f"reward.{key}": {"model": "own_faulty", "fault": fault}}
    with pytest.raises(ScenarioError, match=f"'own_faulty' {message}"):
        list(problems("small", overrides))


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"metrics": ["own_faulty"]}, "metric function 'own_faulty' raised"),
        ({"metrics": ["jain"]}, "metrics: unknown metric model 'jain'"),
        ({"metrics": ["acceptance_mmtc"]}, "metrics: cannot hold 'acceptance_mmtc'"),
        ({"metrics": "jain_fairness"}, r"write \[jain_fairness\]"),
        ({"reward.link_value": "demand"}, "write {model: demand}"),
        ({"reward.objective": {"model": "own_lone"}}, r"cannot be called as f\(problem, outcome\)"),
        ({"metrics": ["own_served"] * 2}, "listed twice"),
        ({"reward.objective": {"model": "own_sqare"}}, "did you mean 'own_square'"),
        ({"reward.link_value": {"model": "own_rate", "facter": 2}}, "link_value.facter: unknown"),
    ],
)
def test_mistakes_name_the_key(overrides, message):
    with pytest.raises(ScenarioError, match=message):
        list(problems("small", overrides))


@pytest.mark.parametrize("name", ["reward", "acceptance_mmtc", "jain_fairness", "episode", "_x"])
def test_a_metric_cannot_take_a_built_in_name(name):
    with pytest.raises(ScenarioError, match="a name of its own"):
        itntn_env.register_metric(name)


@pytest.mark.parametrize(
    ("preset", "name"), [("vehicles", "own_sticky"), ("constellation", "own_bereft")]
)
def test_a_value_that_depends_on_past_actions_cannot_be_previewed(preset, name):
    scenario = itntn_env.load_scenario(preset, {"reward.link_value": {"model": name}})
    with pytest.raises(PolicyError, match=f"'{name}' depends on earlier actions"):
        itntn_env.preview_episode(scenario, 0)


def test_listing_a_metric_that_is_always_there_changes_nothing():
    listed = {"metrics": ["throughput_bps", "acceptance_fembb"]}
    mine, plain = (next(problems("small", each)).score(np.full(6, 4)) for each in (listed, {}))
    assert mine.metrics == plain.metrics


def test_a_decorator_that_is_misused_says_so():
    with pytest.raises(ScenarioError, match="needs a name, as in"):
        itntn_env.register_link_value(own_rate)
    with pytest.raises(ScenarioError, match="should be a function"):
        itntn_env.register_link_value("three")(3)
