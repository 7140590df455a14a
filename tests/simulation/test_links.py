"""The attenuated rate, decorrelation in metres and seconds, and scintillation by latitude."""

import numpy as np
import pytest

import itntn_env
from itntn_env import load_scenario
from itntn_env.errors import ScenarioError
from tests import reference
from tests.reference import CALM, lone_user, problems

ATTENUATED = {"channel.rate": {"model": "attenuated"}}


@itntn_env.register_mobility("eastward")
class Eastward:
    def __init__(self, speed_mps):
        self.speed_mps = speed_mps

    def step(self, positions_m, tti_s, rng):
        return positions_m + np.array([self.speed_mps * tti_s, 0])


def test_worked_example_of_the_attenuated_rate():
    """The SINRs are 27.598, −27.598, 82.763, 72.540 and 19.977 dB."""
    problem = lone_user([1500, 400], "fembb", CALM | ATTENUATED | {"tiers.mbs.radius_m": 9000})
    capped = 0.6 * np.log2(1001)  # 5.98 bit/s/Hz
    expected = np.array([5.5023, 0, capped, capped, 3.9904]) * problem.bbu_hz
    assert problem.rate_per_bbu_bps[0] == pytest.approx(expected, rel=1e-4)
    assert problem.mean_rate_per_bbu_bps[0] == pytest.approx(expected, rel=1e-4)
    assert problem.sinr_db[0, 2] == pytest.approx(82.763, abs=1e-3)
    assert problem.in_range[0].all()
    assert problem.eligible[0].tolist() == [True, False, True, True, True]
    assert problem.peak_rate_bps == pytest.approx(2e6 * 0.6 * np.log2(1 + 10**1.9977), rel=1e-4)


def test_no_link_of_physical_carries_more_than_256_qam():
    for problem in problems("physical", steps=5):
        assert (problem.rate_per_bbu_bps / problem.bbu_hz).max() < 6


def shadowing_over(seconds, tti_s, decorrelation, speed_mps):
    """The draws of many links, at the start and some time later."""
    overrides = {
        "users.count": 3000,
        "area": {"user_radius_m": 100},
        "episode.tti_s": tti_s,
        "channel.decorrelation": decorrelation,
        "services.fembb.mobile": True,
        "services": {"eurllc": {"share": 0}, "ldhmc": {"share": 0}, "fembb": {"share": 1}},
        "mobility": {"model": "eastward", "speed_mps": speed_mps},
    }
    env = itntn_env.ITNTNEnv("physical", overrides)
    env.reset(seed=1)
    first = reference.draws_of(env)
    for _ in range(round(seconds / tti_s)):
        env.step(np.zeros(3000, int))
    return first, reference.draws_of(env)


@pytest.mark.parametrize("tti_s", [1, 5, 20])
@pytest.mark.parametrize(
    ("decorrelation", "speed_mps", "expected"),
    [
        ({"distance_m": 50}, 2, np.exp(-40 / 50)),
        ({"distance_m": None, "time_s": 60}, 2, np.exp(-20 / 60)),
        ({"distance_m": 100, "time_s": 60}, 3, np.exp(-60 / 100 - 20 / 60)),
        ({"distance_m": 50}, 0, 1),
    ],
)
def test_the_correlation_20_s_apart_is_the_same_at_any_step(
    tti_s, decorrelation, speed_mps, expected
):
    first, last = shadowing_over(20, tti_s, decorrelation, speed_mps)
    for kind, nodes in ((0, [0, 1, 3, 4]), (1, [3, 4])):  # shadowing, and line of sight
        pair = first[kind][:, nodes].ravel(), last[kind][:, nodes].ravel()
        assert np.corrcoef(pair)[0, 1] == pytest.approx(expected, abs=0.035)
        assert pair[1].std() == pytest.approx(1, abs=0.03)


def test_a_problem_gives_each_users_correlation():
    problem = next(problems("physical", {"channel.decorrelation.time_s": 10}))
    moved_m = np.linalg.norm(problem.user_velocities_mps, axis=1)
    assert problem.shadowing_correlation == pytest.approx(np.exp(-moved_m / 50 - 0.1))
    assert (next(problems("3gpp")).shadowing_correlation == 0.5).all()


@pytest.mark.parametrize(
    ("origin", "carrier_hz", "saved_db"),
    [
        ({"lat": -33.9, "lon": 18}, 2e9, 2.199),
        ({"lat": -20, "lon": 18}, 2e9, 0),
        ({"x_m": 0, "y_m": 0}, 2e9, 0),
        (None, 2e9, 0),
        ({"lat": 48, "lon": 11}, 20e9, 0),  # this one arises in the troposphere
    ],
)
def test_scintillation_auto_follows_the_latitude(origin, carrier_hz, saved_db):
    overrides = {"area.origin": origin, "tiers.leo.carrier_hz": carrier_hz}
    auto = next(problems("physical", overrides))
    always = next(problems("physical", overrides | {"tiers.leo.path_loss.scintillation": True}))
    assert auto.sinr_db[:, 4] - always.sinr_db[:, 4] == pytest.approx(saved_db, abs=1e-3)


def test_each_kind_of_correlation_replaces_the_inherited_other():
    assert load_scenario("physical").channel.shadowing_correlation is None
    counted = load_scenario("physical", {"channel.shadowing_correlation": 0.3})
    assert counted.channel.decorrelation is None
    both = load_scenario("physical", {"channel.decorrelation.time_s": 9})
    assert both.channel.decorrelation.model_dump() == {"distance_m": 50, "time_s": 9}
    with pytest.raises(ScenarioError, match=r"channel\.decorrelation: cannot stand beside"):
        load_scenario({"channel": {"shadowing_correlation": 0.3, "decorrelation": {"time_s": 9}}})


@pytest.mark.parametrize(
    ("config", "overrides", "notice"),
    [
        ("constellation", {"episode.tti_s": 0.25}, "set it to 0.997439"),
        ("vehicles", {"episode.tti_s": 0.5}, "mobility.memory"),
        ({"extends": "3gpp", "episode": {"tti_s": 2}}, {}, "channel.shadowing_correlation: 0.5"),
        ("constellation", {"channel.decorrelation.distance_m": 50}, "give a time_s"),
        ("disaster", {"episode.steps": 50}, "never happens"),
        ("carnival", {"reward.link_value.model": "paper"}, "worse link"),
        ("constellation", {"episode.tti_s": 1, "channel.shadowing_correlation": 0.9}, None),
        ("constellation", {"episode.tti_s": 5}, None),
        ("physical", {"episode.tti_s": 9}, None),
        ("paper", {"episode.tti_s": 9}, None),
        *((preset, {}, None) for preset in itntn_env.preset_names()),
    ],
)
def test_notices(config, overrides, notice, caplog):
    load_scenario(config, overrides)
    assert notice in caplog.text if notice else not caplog.text
