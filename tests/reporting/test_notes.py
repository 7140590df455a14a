"""A row that could mislead comes with a note that says why."""

import json
import pickle

import pytest

from baselines.evaluation import Experiment, run_experiment
from baselines.reporting.figures import comparison_figure
from itntn_env.errors import InputError

KEY = "reward.handoff_penalty"


def run(policies, config="vehicles", metrics=None, **keys):
    experiment = Experiment(config=config, policies=policies, episodes=2, steps=8, **keys)
    return run_experiment(experiment, progress=False, metrics=metrics)


def test_a_sweep_through_a_task_says_that_the_rule_changes_and_how_to_hold_it():
    own_value = run(["greedy"]).scenarios[0].reward.handoff_penalty
    sweep = {KEY: [own_value - 1e-9, own_value]}
    mixed = run(["a3"], sweep=sweep)
    general, tuned = (row["parameters"] for row in json.loads(mixed.to_json())["rows"])
    assert general != tuned
    (note,) = mixed.notes
    assert f"not the same rule at every point: it has tuned parameters at {KEY}" in note
    assert "not the same rule" in " ".join(comparison_figure(mixed).get_suptitle().split())

    spec = "a3:" + note.rpartition("give it ")[2].removesuffix(".")
    held = run([spec], sweep=sweep)
    assert held.notes == []
    assert held.mean(spec, point=0).mean == pytest.approx(mixed.mean("a3", point=1).mean)


def test_rules_that_nobody_tuned_are_named():
    policies = ["a3", "guard:reserve=0.2", "greedy", "Dwell=max-dwell"]
    assert run(policies, sweep={"users.count": [10, 20]}).notes == []
    (note,) = run(policies, overrides={KEY: 7}).notes
    assert note.startswith("a3, Dwell ran with general defaults")


def test_a_metric_that_no_episode_has_is_explained():
    results = run(["greedy"], metrics=["reward_vs_ilp"])
    assert "reward" in results.shown_metrics
    assert "it needs ilp among the policies" in results.notes[0]
    with pytest.raises(InputError, match=r"metrics=\[jain_fairness\]"):
        run(["greedy"], metrics=["jain_fairness"])


def test_a_ratio_to_a_negative_mean_gives_a_warning(caplog):
    results = run(["greedy", "rua"], overrides={KEY: 100})
    assert results.ratio("rua", "greedy").mean > 1
    assert results.difference("rua", "greedy").mean < 0
    assert "is negative" in caplog.text


def test_results_with_a_rule_can_be_pickled():
    results = run(["lookahead"])
    assert pickle.loads(pickle.dumps(results)).to_json() == results.to_json()
