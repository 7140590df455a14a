"""Labels, several training runs as one method, and policies that are given as they are."""

import json
import shutil
import threading

import numpy as np
import pytest
from scipy import stats

from agents.loading import SHIPPED_FOLDER
from baselines.common.intervals import ratio_interval, runs_interval
from baselines.evaluation import Experiment, mean_interval, run_experiment
from baselines.evaluation.labels import runs_by_label
from itntn_env.errors import InputError
from tests.evaluation import user_policies
from tests.evaluation.support import numbers, own


def run(policies, **options):
    experiment = Experiment(policies=policies, episodes=4, steps=3)
    return run_experiment(experiment, progress=False, **options)


def specs(*policies):
    return {label: [run.name for run in runs] for label, runs in runs_by_label(policies).items()}


def test_a_label_ends_at_the_first_equals_sign_unless_a_colon_comes_first():
    assert specs(
        "ga:population=9", "Small GA=ga:population=9", "M=a:b:c=1", "GA (P=10)=ga:population=10"
    ) == {
        "GA (P=10)": ["ga:population=10"],
        "ga:population=9": ["ga:population=9"],
        "Small GA": ["ga:population=9"],
        "M": ["a:b:c=1"],
    }


def test_a_path_that_exists_wins_and_a_star_finds_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("lr=3", "ppo-1", "ppo-0"):
        (tmp_path / name).mkdir()
    assert specs("lr=3", "PPO=ppo-*", "LR=lr=3") == {
        "lr=3": ["lr=3"],
        "PPO": ["ppo-0", "ppo-1"],
        "LR": ["lr=3"],
    }


def test_runs_under_one_label_make_one_row_whose_interval_has_their_spread(evaluate):
    flags = ("--episodes", 4, "--steps", 3, "--json", "--policies")
    both, optimum = numbers(evaluate(*flags, "Both=greedy", "Optimum=ilp", "Both=rua").out)
    apart = [row["metrics"]["reward"] for row in numbers(evaluate(*flags, "greedy", "rua").out)]
    assert (both["policy"], both["runs"], both["specs"]) == ("Both", 2, ["greedy", "rua"])
    assert both["metrics"]["reward"]["mean"] == pytest.approx(np.mean([e["mean"] for e in apart]))
    assert both["metrics"]["reward"]["ci95"] > 2 * max(each["ci95"] for each in apart)
    assert optimum["metrics"]["reward_vs_ilp"]["mean"] == 1


def test_a_saved_agent_goes_by_its_label_and_a_new_label_plays_nothing_again(evaluate, tmp_path):
    folder = shutil.copytree(SHIPPED_FOLDER / "agent", tmp_path / "ppo")
    flags = ("--episodes", 1, "--steps", 2, "--json", "--out", tmp_path / "run", "--policies")
    first, renamed = (evaluate(*flags, f"{label}={folder}").out for label in ("PPO", "Ours"))
    assert renamed == first.replace('"PPO"', '"Ours"') != first


def test_functions_classes_and_objects_give_the_numbers_of_their_specs():
    results = run(
        {
            "function": user_policies.best_link,
            "class": user_policies.Forgetful,
            "object": user_policies.Forgetful(),
            "specs": [own("best_link"), own("Forgetful")],
        }
    )
    by_spec = results.run_samples("specs").tolist()
    assert by_spec[0] != by_spec[1]
    given = [results.samples(label).tolist() for label in ("function", "class", "object")]
    assert given == [by_spec[0], by_spec[1], by_spec[1]]
    assert run([user_policies.best_link]).policies == ["best_link"]


@pytest.mark.slow
def test_a_closure_and_an_object_reach_the_workers():
    node = 4
    policies = {"closure": lambda p: [node] * p.users, "object": user_policies.Forgetful()}
    assert numbers(run(policies, jobs=2).to_json()) == numbers(run(policies).to_json())


def test_an_object_that_cannot_be_pickled_runs_here_and_is_named_for_workers():
    lock = threading.Lock()

    def locked(problem):
        with lock:
            return user_policies.best_link(problem)

    assert run({"Locked": locked}).mean("Locked").mean > 0
    with pytest.raises(InputError, match=r"<Locked>.*cannot be sent.*jobs=1"):
        run({"Locked": locked}, jobs=2)


@pytest.mark.parametrize(
    ("policies", "message"),
    [
        ({}, "must be a list"),
        ({"A": []}, "has no policies"),
        ({"A": 3}, "a policy is a spec"),
        ({"": "ga"}, "one line of text"),
        ({"a\nb": "ga"}, "one line of text"),
        ({"x" * 201: "ga"}, "over 200"),
        ([lambda p: 0, lambda p: 1], "give each a label"),
    ],
)
def test_mistakes(policies, message):
    with pytest.raises(InputError, match=message):
        Experiment(policies=policies)


def simulated(rng, runs, seeds, spreads, trials=1000):
    """Trials × runs × seeds around 0, with the spreads of runs, of seeds and of single episodes."""
    shapes = (trials, runs, 1), (trials, 1, seeds), (trials, runs, seeds)
    return sum(rng.normal(0, spread, shape) for spread, shape in zip(spreads, shapes, strict=True))


@pytest.mark.parametrize(("runs", "seeds"), [(3, 30), (5, 10)])
@pytest.mark.parametrize("spreads", [(1, 0.1, 0.1), (0.1, 1, 0.1), (0.3, 1, 1), (0, 0, 1)])
def test_the_interval_over_runs_covers_the_true_mean(runs, seeds, spreads):
    tables = simulated(np.random.default_rng(0), runs, seeds, spreads)
    covered = np.mean([abs(mean) < ci95 for mean, ci95 in map(runs_interval, tables)])
    assert 0.93 <= covered <= (0.975 if spreads[0] == 1 else 0.998)


def test_an_interval_that_ignored_the_runs_would_not():
    tables = simulated(np.random.default_rng(0), 3, 30, (1, 0.1, 0.1), trials=200)
    assert np.mean([abs(m) < ci95 for m, ci95 in map(mean_interval, tables.mean(axis=1))]) < 0.2


def test_a_ratio_of_runs_to_a_rule_covers_the_true_ratio():
    rng = np.random.default_rng(1)
    rule = rng.normal(20, 3, (1000, 1, 30))
    agent = 1.05 * rule + simulated(rng, 3, 30, (0.3, 0, 0.5))
    covered = np.mean([abs(m - 1.05) < ci95 for m, ci95 in map(ratio_interval, agent, rule)])
    assert 0.93 <= covered <= 0.99


def test_where_only_the_runs_differ_it_is_students_interval_over_runs():
    means = np.array([1.0, 2.0, 4.0])
    low, high = stats.t.interval(0.95, 2, means.mean(), stats.sem(means))
    assert runs_interval(np.tile(means[:, None], 5)).ends() == pytest.approx((low, high))


def test_an_interval_on_a_probability_stays_within_0_and_1():
    results = run_experiment(Experiment(policies=["rua"], episodes=2, steps=3), progress=False)
    handoffs = json.loads(results.to_json())["rows"][0]["metrics"]["handoff_probability"]
    assert handoffs["ci95"] > max(handoffs["mean"], 1 - handoffs["mean"])
    assert (handoffs["low"], handoffs["high"]) == (0, 1)
    shares = results.summary[results.summary["metric"].str.contains("acceptance|probability")]
    assert shares["low"].min() == 0
    assert shares["high"].max() == 1
