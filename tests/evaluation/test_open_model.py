"""The evaluator on tiers, services, calls, orbits and functions beyond the paper's."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import itntn_env
from baselines.evaluation import Experiment, run_experiment
from baselines.evaluation.plan import make_plan
from baselines.reporting.captions import table_captions
from baselines.reporting.figures import comparison_figure
from itntn_env.errors import InputError
from itntn_env.scenario.own_models import REGISTRIES
from tests.evaluation import user_policies
from tests.evaluation.support import numbers, own

BEST = own("best_link")
OWN = {
    "users.count": 30,
    "tiers.sbs": {"like": "mbs", "count": 3, "ring_radius_m": 900},
    "services.mmtc": {"like": "fembb", "share": 0.2},
    "services.fembb.share": 0.4,
    "reward.link_value": {"model": "thrifty"},
    "reward.objective": {"model": "served"},
    "metrics": ["busiest", "jain_fairness"],
}


@pytest.fixture
def _registered(monkeypatch):
    for registry in REGISTRIES.values():
        monkeypatch.setattr(registry, "models", {})
    itntn_env.register_link_value("thrifty")(lambda problem: 1 / (1 + problem.bbus_needed))
    itntn_env.register_reward("served")(lambda problem, outcome: np.sum(outcome.served_by > 0))
    itntn_env.register_metric("busiest")(lambda p, outcome: outcome.bbus.max() if p.tti else None)
    itntn_env.register_metric("seed")(lambda problem, outcome: 0)


def run(*policies, jobs=1, **declaration):
    experiment = Experiment(policies=policies, **{"episodes": 2, "steps": 3} | declaration)
    return run_experiment(experiment, jobs=jobs, progress=False)


def infos(seed, steps, config="paper", overrides=None):
    env = itntn_env.ITNTNEnv(config, (overrides or {}) | {"episode.steps": steps})
    env.reset(seed=seed)
    return pd.DataFrame([env.step(user_policies.best_link(env.problem))[4] for _ in range(steps)])


@pytest.mark.usefixtures("_registered")
def test_own_services_and_metrics_are_the_environments_and_are_shown():
    results = run(BEST, overrides=OWN)
    expected = infos(1, 3, overrides=OWN).mean()
    for metric in ("reward", "acceptance_mmtc", "busiest", "jain_fairness", "throughput_bps"):
        assert results.samples(BEST, metric)[1] == pytest.approx(expected[metric])
    assert {"busiest", "jain_fairness"} <= set(results.shown_metrics)


@pytest.mark.slow
@pytest.mark.usefixtures("_registered")
def test_under_an_own_objective_nothing_is_called_optimal():
    results = run("ilp", "price", own("Seer"), own("Bounded"), overrides=OWN)
    document = json.loads(results.to_json())
    for row in document["rows"]:
        assert not {"optimal", "ceiling"} & row.keys()
        assert not [name for name in row["metrics"] if "ilp" in name or "bound" in name]
        assert "proven_gap" not in row["metrics"]
    assert "no policy is known to be the best" in document["notes"][0]
    assert results.episodes["optimal"].isna().all()


@pytest.mark.slow
@pytest.mark.usefixtures("_registered")
def test_functions_that_were_registered_here_reach_the_workers():
    here, there = (run("greedy", overrides=OWN, jobs=jobs).to_json() for jobs in (1, 2))
    assert numbers(there) == numbers(here)


@pytest.mark.usefixtures("_registered", "no_figures")
def test_a_record_does_not_call_an_own_objective_again(tmp_path):
    ttis = []
    itntn_env.register_reward("served")(lambda problem, outcome: ttis.append(problem.tti) or 0)
    experiment = Experiment(overrides=OWN, policies=["rua"], episodes=1, steps=3)
    run_experiment(experiment, out=tmp_path, record=True, progress=False)
    assert ttis == [0, 0, 1, 2]  # the first is the warm-up
    assert {"sbs", "mmtc"} <= {*pd.read_csv(tmp_path / "ttis.csv.gz")[["tier", "service"]].stack()}


@pytest.mark.usefixtures("_registered")
def test_a_metric_may_not_take_a_columns_name():
    with pytest.raises(InputError, match="has a column 'seed'"):
        run("greedy", overrides={"metrics": ["seed"]})


def test_blocking_and_drops_are_ratios_of_an_episodes_sums():
    calls = {"model": "calls", "mean_call_s": 0.05, "mean_idle_s": 0.02}
    overrides = {"services.fembb.traffic": calls, "episode.tti_s": 0.01, "users.count": 40}
    results = run(BEST, overrides=overrides, steps=30)
    ttis = infos(1, 30, overrides=overrides)
    blocking = ttis["blocked"][1:].sum() / ttis["arrivals"][1:].sum()
    drops = ttis["dropped"].sum() / (ttis["arrivals"] - ttis["blocked"]).sum()
    assert min(blocking, drops) > 0
    assert results.samples(BEST, "blocking_probability")[1] == pytest.approx(blocking)
    assert results.samples(BEST, "drop_probability")[1] == pytest.approx(drops)
    assert {"blocking_probability", "drop_probability"} <= set(results.shown_metrics)


@pytest.mark.slow
def test_the_passes_are_worked_out_once_and_travel_with_the_scenario(monkeypatch):
    plan = make_plan(Experiment(config="constellation", policies=["greedy"], steps=2))
    monkeypatch.setattr("itntn_env.simulation.network.tier_passes", None)
    env = itntn_env.ITNTNEnv(pickle.loads(pickle.dumps(plan.scenarios[0])))
    env.reset(seed=0)
    assert env.problem.satellite_ids.any()


@pytest.mark.slow
def test_every_output_says_when_rewards_cannot_be_compared_and_its_advice_works():
    sweep = {"config": "3gpp", "sweep": {"tiers.mbs.power_w": [4, 400]}}
    results = run("greedy", **sweep)
    (note,) = json.loads(results.to_json())["notes"]
    caption = table_captions(results)["summary.tex"]
    assert "own scale" in comparison_figure(results, ["reward"]).axes[0].get_ylabel()
    for text in (note, caption):
        assert "cannot be compared across these points" in " ".join(text.split())
    key, value = note.split()[-1].split("=")
    assert (key, key in caption) == ("reward.rate_scale_bps", False)

    mended = run("greedy", overrides={key: float(value)}, **sweep)
    assert mended.notes == []
    assert mended.mean("greedy", point=0).mean == pytest.approx(results.mean("greedy", point=0)[0])
    assert mended.mean("greedy", point=1).mean > results.mean("greedy", point=1).mean
