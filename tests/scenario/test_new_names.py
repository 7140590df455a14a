"""New tiers and services, made through `like`."""

import numpy as np
import pytest

import itntn_env
from itntn_env import load_scenario
from itntn_env.errors import ScenarioError
from tests.reference import problems

SBS = {"like": "mbs", "count": 3, "ring_radius_m": 2400, "power_w": 1}
MMTC = {"services.fembb.share": 0.4, "services.mmtc": {"like": "fembb", "share": 0.2}}


def test_a_new_tier_takes_the_merged_keys_of_the_other_but_not_its_spectrum():
    given = {"tiers": {"sbs": SBS, "mbs": {"spectrum": "low", "bbus": 7}}}
    for scenario in (
        load_scenario(given, {"tiers.mbs.height_m": 25}),
        load_scenario(load_scenario(given), {"tiers.mbs.height_m": 25}),
    ):
        sbs = scenario.tiers.sbs
        assert (sbs.bbus, sbs.height_m, sbs.power_w, sbs.spectrum) == (7, 25, 1, None)
        assert load_scenario(scenario.to_dict()) == scenario


def test_a_placement_that_is_given_replaces_the_others():
    scenario = load_scenario({"tiers": {"sbs": {"like": "mbs", "positions_m": [[1, 2]]}}})
    assert scenario.ground_positions_m("sbs") == [(1, 2)]
    assert load_scenario(scenario.to_dict()) == scenario


def test_new_names_follow_the_built_in_ones_and_keep_their_kind():
    tiers = {"geo": {"like": "leo"}, "pico": {"like": "sbs", "count": 1}, "sbs": SBS}
    env = itntn_env.ITNTNEnv({"tiers": tiers}, MMTC | {"services.mmtc.barred_tiers": ["sbs"]})
    observation, _ = env.reset(seed=0)
    problem = env.problem
    assert problem.tier_names == ("mbs", "lap", "hap", "leo", "geo", "pico", "sbs")
    assert problem.service_names == ("eurllc", "ldhmc", "fembb", "mmtc")
    assert problem.tier.tolist() == [0, 0, 1, 2, 3, 4, 5, 6, 6, 6]
    assert problem.tier_kind.tolist() == [0, 0, 1, 2, 3, 3, 0, 0, 0, 0]
    assert problem.power_w.tolist() == [8, 8, 5, 20, 25, 25, 1, 1, 1, 1]
    one_hot = itntn_env.observation_views(observation, 80, 10).tier
    np.testing.assert_array_equal(one_hot, np.eye(4)[problem.tier_kind])
    # Barring goes by name, so euRLLC, which may not use leo, may use a tier like it.
    assert np.flatnonzero(problem.barred[problem.service == 0][0]).tolist() == [4]
    assert np.flatnonzero(problem.barred[problem.service == 3][0]).tolist() == [7, 8, 9]
    action = (problem.service == 3) * 6
    assert env.step(action)[4]["acceptance_mmtc"] == 1


def test_the_order_of_new_tiers_is_fingerprinted_and_default_keys_are_not():
    one, other = {"like": "mbs", "ring_radius_m": 5}, {"like": "hap"}
    orders = ({"a": one, "b": other}, {"b": other, "a": one})
    assert len({load_scenario({"tiers": tiers}).fingerprint() for tiers in orders}) == 2
    defaults = {
        "tiers.hap": {"spectrum": "hap", "reuse": 1},
        "services.fembb": {"traffic": {"model": "always"}, "drop_penalty": 0},
        "reward.link_value": {"model": "paper"},
        "metrics": [],
    }
    assert load_scenario("paper", defaults).fingerprint() == load_scenario().fingerprint()


def test_a_new_tier_on_its_own_spectrum_changes_no_other_draw():
    pairs = zip(problems("paper", {"tiers.sbs": SBS}, steps=3), problems(steps=3), strict=True)
    for more, plain in pairs:
        np.testing.assert_array_equal(more.sinr_db[:, :5], plain.sinr_db)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"tiers.sbs.count": 3}, r"tiers.sbs: unknown key.*needs `like`"),
        ({"tiers.happ.count": 3}, "did you mean 'hap'"),
        ({"services.mmtc.share": 0}, r"services.mmtc: unknown key.*needs `like`"),
        ({"tiers.sbs.like": "mb"}, "tiers.sbs.like: cannot be 'mb'; did you mean 'mbs'"),
        ({"tiers.sbs.like": "sbs"}, "tiers.sbs.like: makes a loop: sbs -> sbs"),
        ({"tiers.a.like": "b", "tiers.b.like": "a"}, "like: makes a loop: a -> b -> a"),
        ({"tiers.hap.like": "lap"}, "tiers.hap.like: only a new tier"),
        ({"tiers.lap.spectrum": "mbs"}, r"tiers.lap.carrier_hz: is 2e\+09, but tiers.mbs"),
        ({"tiers.sbs": SBS | {"spectrum": "mbs", "bbu_hz": 1e6}}, "tiers.sbs.bbu_hz: is"),
        ({"tiers.hap.reuse": 0}, "tiers.hap.reuse: should be greater"),
        ({"services.mmtc.like": "fembb"}, "must sum to 1.*mmtc.share = 0.6"),
        ({f"tiers.t{i}.like": "hap" for i in range(29)}, "33 tiers are over the limit, 32"),
        ({f"services.s{i}.like": "fembb" for i in range(30)}, "33 services are over the limit"),
        ({"tiers": {"x" * 41: {"like": "hap"}}}, "cannot be a name"),
    ],
)
def test_mistakes_name_the_key(overrides, message):
    with pytest.raises(ScenarioError, match=message):
        load_scenario("paper", overrides)


def test_the_most_tiers_and_services_work():
    overrides = {f"tiers.t{i}.like": "hap" for i in range(28)}
    overrides |= {f"services.s{i}": {"like": "fembb", "share": 0} for i in range(28)}
    overrides |= MMTC | {"services.mmtc.barred_tiers": ["t27"]}
    problem = next(problems("paper", overrides))
    assert not problem.eligible[problem.service == 31, -1].any()
    assert problem.eligible[problem.service == 31, -2].all()


@pytest.mark.parametrize("name", ["copy", "json", "model_config", "_x", "=1+1", "$a_b$", "小区"])
def test_any_name_works(name):
    overrides = {
        "tiers": {name: {"like": "hap"}},
        "services": {name: {"like": "fembb", "share": 0}},
    }
    env = itntn_env.ITNTNEnv(overrides)
    env.reset(seed=0)
    assert env.problem.tier_names[-1] == env.problem.service_names[-1] == name
    assert load_scenario(env.scenario.to_dict()) == env.scenario


@pytest.mark.parametrize(
    ("overrides", "notice"),
    [
        ({"tiers.hap.count": 2}, "tiers.hap.ring_radius_m"),
        ({"tiers.lap.count": 3}, "tiers.lap.ring_radius_m"),
        ({"tiers.lap": {"count": 3, "reuse": 2}}, "2 nodes stand on one spot"),
        ({"tiers.b": {"like": "hap", "spectrum": "hap"}}, "those of hap stand on one spot"),
        ({"tiers.b": {"like": "mbs", "spectrum": "mbss"}}, "share a band, did you mean 'mbs'"),
        ({"tiers.hap": {"count": 2, "reuse": 2}}, None),
        ({"tiers.hap": {"count": 2, "ring_radius_m": 1500}}, None),
    ],
)
def test_interference_that_is_unlikely_to_be_meant_gets_a_notice(overrides, notice, caplog):
    load_scenario("paper", overrides)
    assert notice in caplog.text if notice else not caplog.text


def test_two_shells_on_one_spectrum_get_a_notice(caplog):
    load_scenario("constellation", {"tiers.meo": {"like": "leo", "height_m": 8e6}})
    assert not caplog.text
    load_scenario("constellation", {"tiers.meo": {"like": "leo", "spectrum": "leo"}})
    assert "tiers.meo: its slots share channels with those of leo" in caplog.text


def test_a_tier_that_is_like_a_removed_one_is_said_to_be_empty(caplog):
    load_scenario("constellation", {"tiers.femto": {"like": "mbs", "count": 1}})
    assert not caplog.text
    load_scenario("constellation", {"tiers.femto": {"like": "mbs"}})
    assert "tiers.femto has no nodes, like mbs" in caplog.text
