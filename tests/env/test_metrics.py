import logging

import pytest

import itntn_env
from baselines.evaluation import Experiment, run_experiment
from itntn_env import metrics


@pytest.fixture
def register():
    before = dict(metrics.OWN)
    yield itntn_env.register_metric
    metrics.OWN.clear()
    metrics.OWN.update(before)


def test_each_metric_of_a_tti_has_a_column_of_its_own(register):
    register("mine")(lambda problem, outcome: 1.0)
    scenario = itntn_env.load_scenario("integrated", {"metrics": ["mine", "jain_fairness"]})
    columns = metrics.columns(scenario)
    assert len(set(columns.values())) == len(columns)
    assert min(columns.values()) == 0
    assert list(columns)[-2:] == ["mine", "jain_fairness"]
    assert "blocking_probability" not in columns


@pytest.mark.parametrize(
    "name", ["blocking_probability_fembb", "handoffs_per_minute", "handoff_share_returning"]
)
def test_a_users_metric_displaces_a_built_in_one_of_its_name(register, name, caplog):
    with caplog.at_level(logging.WARNING):
        register(name)(lambda problem, outcome: 7.0)
    assert f"'{name}' is also a built-in metric" in caplog.text
    experiment = Experiment(
        config="integrated", overrides={"metrics": [name]}, policies=["rua"], episodes=2, steps=4
    )
    assert run_experiment(experiment, progress=False).mean("rua", name) == (7, 0)
    assert metrics.describe(name) == metrics.Metric(name, name)


def test_every_trait_that_a_declaration_names_is_one_of_a_scenario():
    traits = {trait for each in metrics.DECLARED.values() for trait in (each.needs, each.hidden_by)}
    scenario = itntn_env.load_scenario("paper")
    assert all(isinstance(getattr(scenario, trait), bool) for trait in traits - {""})
