"""Tuning the rules, and the tuned parameters that are shipped."""

import pytest

import baselines
from baselines import tuning
from baselines.registry import BASELINES, RULES
from baselines.rule import TUNED_FOLDER, Rule, read_tuned_task, tuned_parameters
from baselines.scoring.tasks import SEEDS, TASKS
from baselines.tune import main
from itntn_env import ITNTNEnv, load_scenario
from tests.baselines.playing import play
from tests.reference import problems


def after_one_tti(policy, config, overrides=None):
    policy(next(problems(config, overrides)))
    return policy


def test_the_listed_rules_are_those_that_can_be_tuned():
    assert {name for name in BASELINES if isinstance(baselines.make(name), Rule)} == set(RULES)


@pytest.mark.parametrize("task", TASKS)
def test_each_task_has_its_file_with_parameters_that_the_rules_take(task):
    tuned = read_tuned_task(TUNED_FOLDER / f"{task}.yaml")
    assert tuned.task_fingerprint == load_scenario(task).task_fingerprint()
    for name, rule in tuned.rules.items():
        assert set(rule.parameters) == set(baselines.make(name, **rule.parameters).SEARCH)
    if task in ("constellation", "integrated"):
        assert set(tuned.rules) == set(RULES)
    else:
        assert not {"hysteresis", "lookahead"} & set(tuned.rules)


def test_a_rule_follows_the_task_except_in_the_parameters_that_it_was_given():
    tuned = tuned_parameters("a3", load_scenario("constellation").task_fingerprint())
    policy = baselines.make("a3:trigger_ttis=77")
    after_one_tti(policy, "constellation", {"users.count": 9, "episode.steps": 2})
    assert (policy.offset_db, policy.trigger_ttis) == (tuned["offset_db"], 77)
    after_one_tti(policy, "constellation", {"reward.handoff_penalty": 2})
    assert (policy.offset_db, policy.trigger_ttis) == (3, 77)
    assert tuned["offset_db"] != 3


def test_a_shipped_reward_is_what_the_rule_earns_on_the_tuning_seeds():
    env, rule = ITNTNEnv("vehicles"), read_tuned_task(TUNED_FOLDER / "vehicles.yaml").rules["a3"]
    seeds = range(tuning.FIRST_SEED, tuning.FIRST_SEED + 16)
    earned = sum(play(env, seed, baselines.make("a3")) for seed in seeds)
    assert earned / 16 / env.scenario.episode.steps == pytest.approx(rule.reward, rel=1e-4)
    assert SEEDS[0] >= tuning.END_SEED


def test_the_evolution_strategy_climbs_to_a_known_peak(monkeypatch):
    def hill(self, parameters, seed):
        return -((parameters["discount"] - 0.7) ** 2) - (parameters["load_price"] / 2 - 0.4) ** 2

    monkeypatch.setattr(tuning._Trials, "play", hill)
    found = tuning.tune("bid-price", load_scenario("small")).parameters
    assert (found["discount"], found["load_price"]) == pytest.approx((0.7, 0.8), abs=0.02)


def test_the_command_prints_a_spec_and_adds_to_its_file(tmp_path, capsys):
    out = tmp_path / "rules" / "mine.yaml"
    flags = [
        "--config",
        "vehicles",
        "--set",
        "episode.steps=10",
        "--episodes",
        "1",
        "--out",
        str(out),
    ]
    for name in ("max-dwell", "hysteresis"):
        assert main([*flags, "--policies", name]) == 0
    specs = capsys.readouterr().out.splitlines()[::2]
    rules = read_tuned_task(out).rules
    assert baselines.make(specs[0]).keep == rules["max-dwell"].parameters["keep"]
    assert baselines.make(specs[1]).margin == rules["hysteresis"].parameters["margin"]
    assert rules["hysteresis"].reward >= rules["hysteresis"].general_reward

    saved = out.read_text()
    assert main(["--config", "small", "--out", str(out)]) == 2
    assert "another scenario" in capsys.readouterr().err
    assert out.read_text() == saved


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--policies", "bidprice"], "did you mean 'bid-price'"),
        (["--policies", "ilp"], "not a rule that can be tuned"),
        (["--episodes", "0"], "at least 1"),
        (["--episodes", "400000"], "at most 100,000"),
        (["--out", __file__], "not a file of tuned rules"),
    ],
)
def test_a_mistake_is_explained(flags, message, capsys):
    assert main(flags) == 2
    assert message in capsys.readouterr().err
