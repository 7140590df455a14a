import json
import math
import random
import weakref
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import baselines
from baselines.common.intervals import ratio_interval
from baselines.evaluation import Experiment, mean_interval, run_experiment, run_experiments
from baselines.evaluation.episode import EpisodeKey, Player
from itntn_env import load_scenario
from itntn_env.errors import InputError
from itntn_env.metrics import METRICS
from tests.evaluation import user_policies
from tests.evaluation.support import numbers, own

BEST = own("best_link")


def run(*policies, **declaration):
    declaration = {"episodes": 4, "steps": 3} | declaration
    return run_experiment(Experiment(policies=policies, **declaration), progress=False)


@pytest.fixture(scope="module")
def swept():
    return run("greedy", "rua", "ilp", sweep={"users.count": np.array([20, 70])}, seed=5)


def test_episodes_equal_a_plain_gymnasium_loop():
    episodes = run(BEST, seed=7, overrides={"users.count": 30}).episodes
    env = gym.make("itntn_env:ITNTN-v0", overrides={"users.count": 30})
    assert episodes["seed"].tolist() == [7, 8, 9, 10]
    for row in episodes.to_dict("records"):
        env.reset(seed=row["seed"])
        infos = [env.step(user_policies.best_link(env.unwrapped.problem))[4] for _ in range(3)]
        assert "handoff_probability" not in infos[0]
        for metric in METRICS:
            expected = np.mean([info[metric] for info in infos if metric in info])
            assert row[metric] == pytest.approx(expected, rel=1e-12)


def test_summary_has_student_t_intervals(swept):
    assert len(swept.summary) > 50
    for row in swept.summary.query("metric in ['reward', 'spectral_efficiency']").itertuples():
        sample = swept.episodes.query("point == @row.point and policy == @row.policy")[row.metric]
        low, high = stats.t.interval(0.95, 3, sample.mean(), stats.sem(sample))
        assert (row.mean - row.ci95, row.mean + row.ci95) == pytest.approx((low, high))


def test_interval_matches_the_t_table():
    assert mean_interval([1, 3, math.nan]) == pytest.approx((2, 12.706), abs=1e-3)
    assert f"{mean_interval([1, 3]):.1f}" == "2.0 ± 12.7"
    assert f"{mean_interval([1]):.1f}" == "1.0"


def test_difference_is_paired_and_averages_points_within_a_seed(swept):
    by_seed = swept.episodes.pivot_table("reward", index="seed", columns="policy")
    low, high = stats.ttest_rel(by_seed["ilp"], by_seed["rua"]).confidence_interval()
    assert swept.difference("ilp", "rua") == pytest.approx(((low + high) / 2, (high - low) / 2))
    assert swept.ratio("ilp", "rua").mean == pytest.approx(by_seed.ilp.mean() / by_seed.rua.mean())
    assert swept.mean("ilp", point={"users.count": 70}) == swept.mean("ilp", point=1)
    assert swept.mean("ilp", point=1).mean > swept.mean("ilp").mean


@pytest.mark.slow
def test_ratio_interval_covers_the_true_ratio_95_times_in_100():
    rng = np.random.default_rng(0)
    below = rng.normal(10, 2, (3000, 10))
    above = below + rng.normal(5, 1, below.shape)
    intervals = map(ratio_interval, above, below)
    assert np.mean([abs(mean - 1.5) < ci95 for mean, ci95 in intervals]) == pytest.approx(
        0.95, abs=0.015
    )
    assert math.isnan(ratio_interval([1, 2], [0, 0]).mean)


def test_reward_vs_ilp_is_a_ratio_on_the_same_seed(swept):
    table = swept.episodes.set_index(["policy", "point", "seed"]).sort_index()
    expected = table.loc["rua", "reward"] / table.loc["ilp", "reward"]
    assert table.loc["rua", "reward_vs_ilp"].tolist() == expected.tolist()
    assert (expected < 1).all()
    assert table.loc["ilp", "optimal"].all()
    assert table.loc["ilp", "solver"].isin(["gurobi", "highs"]).all()


def test_reward_vs_ilp_needs_an_ilp_with_a_proven_positive_optimum():
    assert "reward_vs_ilp" not in run("greedy").metrics
    assert "reward_vs_ilp" in run("greedy", "ilp:solver=highs", episodes=1).metrics
    unservable = {f"services.{name}.min_rate_bps": 1e12 for name in ("eurllc", "ldhmc", "fembb")}
    assert "reward_vs_ilp" not in run("greedy", "ilp", overrides=unservable, episodes=1).metrics
    stopped = run("greedy", "ilp:solver=highs,time_limit_s=1e-9", episodes=1)
    assert not stopped.episodes["optimal"].iloc[1]
    assert "reward_vs_ilp" not in stopped.metrics


def test_metric_with_nobody_to_count_is_absent_and_one_episode_has_no_interval():
    shares = [
        {"services.ldhmc.share": 0.1, "services.fembb.share": 0.6},
        {"services.ldhmc.share": 0, "services.fembb.share": 0.7},
    ]
    mobile, static = numbers(run(BEST, points=shares, episodes=1).to_json())
    assert mobile["metrics"]["handoff_probability"]["ci95"] is None
    assert not {"handoff_probability", "acceptance_ldhmc"} & static["metrics"].keys()
    assert static["point"] == shares[1]


def test_diagnostics_give_the_gap_the_solver_and_the_fitness_history():
    results = run(own("Bounded"), steps=2, keep_fitness_history=True)
    episodes = results.episodes
    assert episodes["proven_gap"].tolist() == pytest.approx(1 - episodes["reward"] / 100)
    assert episodes["solver"].tolist() == ["abacus"] * 4
    assert results.fitness_history(own("Bounded")).tolist() == [[1.5, 3.5, 6.0]] * 4


def test_planner_is_replayed_and_marked_with_its_bound():
    results = run(own("Seer"), BEST, "ilp")
    assert results.difference(own("Seer"), BEST) == (0, 0)
    seer, best, _ = json.loads(results.to_json())["rows"]
    assert (seer["ceiling"], seer["optimal"], "ceiling" in best) == (True, False, False)
    assert seer["metrics"]["reward_bound"]["mean"] == 50
    expected = (50 / results.samples("ilp")).mean()
    assert seer["metrics"]["reward_bound_vs_ilp"]["mean"] == pytest.approx(expected)


def test_warm_up_is_not_timed(monkeypatch):
    monkeypatch.setattr(user_policies.SlowStart, "clock_s", 0.0)
    clock = SimpleNamespace(perf_counter=lambda: user_policies.SlowStart.clock_s)
    monkeypatch.setattr("baselines.evaluation.episode.time", clock)
    assert run(own("SlowStart")).episodes["decision_ms"].tolist() == pytest.approx([2] * 4)


@pytest.mark.parametrize(
    "policy", ["rua", "ga:generations=3", own("Forgetful"), own("global_dice")]
)
def test_an_episode_does_not_depend_on_warm_up_or_on_earlier_episodes(policy):
    before = random.getstate()
    assert run(policy, seed=0).samples(policy)[2] == run(policy, seed=2).samples(policy)[2]
    assert random.getstate() == before


def test_experiments_share_their_common_episodes(tmp_path, capfd):
    common = {"policies": ["greedy"], "episodes": 2, "steps": 2}
    experiments = {
        "one": Experiment(**common),
        "two": Experiment(sweep={"users.count": [40, 80]}, **common),
    }
    results = run_experiments(experiments, out=tmp_path)
    assert capfd.readouterr().err.splitlines()[-1] == "4/4 episodes"
    assert results["one"].mean("greedy") == results["two"].mean("greedy", point=1)
    for name, each in results.items():
        assert numbers((tmp_path / name / "summary.json").read_text()) == numbers(each.to_json())


def test_sweeping_a_section_named_like_a_metric_keeps_both():
    results = run(BEST, sweep={"reward": [{"handoff_penalty": 0}, {"handoff_penalty": 2}]})
    assert results.episodes["scenario.reward"].iloc[-1] == "{handoff_penalty: 2}"
    assert results.mean(BEST).mean > 0


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda results: results.mean("gredy"), "did you mean 'greedy'"),
        (lambda results: results.mean("rua", "rewards"), "did you mean 'reward'"),
        (lambda results: results.mean("rua", point={"users.count": 1}), "has no point"),
        (lambda results: results.fitness_history("rua"), "keep_fitness_history"),
        (lambda _: Experiment(policies="ga"), "must be a list of specs"),
        (lambda _: Experiment(sweep={"users.count": 40}), "needs a list of values"),
        (lambda _: Experiment(episodes=2.5), "whole number"),
    ],
)
def test_mistakes_in_python(swept, ask, message):
    with pytest.raises(InputError, match=message):
        ask(swept)


def test_no_policy_outlives_its_episode_so_a_solvers_licence_is_returned():
    made = []

    def make(spec):
        made.append(weakref.ref(policy := baselines.make(spec)))
        return policy

    Player(make).run(EpisodeKey("", "ilp", 0, False), load_scenario("small"))
    assert [policy() for policy in made] == [None, None]  # the first played the warm-up
