"""Users' own mobility and path-loss models."""

import numpy as np
import pytest

import itntn_env
from itntn_env.errors import ScenarioError
from tests.env.test_vector_env import SHORT, assert_step_alike, twins
from tests.reference import problems


@itntn_env.register_path_loss("my_free_space")
def free_space(link, extra_db=0.0):
    return 20 * np.log10(link.distance_m * link.carrier_hz / 1e6) - 27.55 + extra_db


@itntn_env.register_path_loss("my_constant")
def constant(link, result):
    return np.full(link.distance_m.shape, np.nan) if result == "nan" else result


@itntn_env.register_mobility("my_drift")
class Drift:
    def __init__(self, speed_mps=50.0):
        self.speed_mps = speed_mps

    def reset(self, positions_m, rng):
        self.east = rng.choice([-1, 1], len(positions_m))

    def step(self, positions_m, tti_s, rng):
        positions_m[:, 0] += self.east * self.speed_mps * tti_s
        return positions_m


itntn_env.register_mobility("my_stepless")(lambda: None)

OWN_LOSS = {"tiers.leo.path_loss": {"model": "my_free_space", "extra_db": 23, "shadowing_db": 4}}


def test_an_own_copy_of_a_built_in_loss_gives_the_same_episode():
    pairs = zip(problems("paper", OWN_LOSS, steps=4), problems("paper", steps=4), strict=True)
    for own, built_in in pairs:
        np.testing.assert_allclose(own.sinr_db, built_in.sinr_db, rtol=1e-9)
        np.testing.assert_allclose(own.value, built_in.value, rtol=1e-9)


def test_an_own_mobility_moves_only_mobile_users_and_keeps_them_inside():
    overrides = {"mobility": {"model": "my_drift", "speed_mps": 400}, "episode.tti_s": 2}
    first, second, *_, last = problems("paper", overrides, steps=15)
    moved_m = second.user_positions_m - first.user_positions_m
    np.testing.assert_allclose(abs(moved_m), first.mobile[:, None] * [800, 0], atol=1e-9)
    np.testing.assert_allclose(second.user_velocities_mps, moved_m / 2)
    np.testing.assert_allclose(np.hypot(*last.user_positions_m[last.mobile].T), 5000)


def test_own_models_run_in_the_vector_environment():
    overrides = SHORT | OWN_LOSS | {"mobility.model": "my_drift"}
    assert_step_alike(*twins(config="vehicles", overrides=overrides, threads=2), steps=9)


@pytest.mark.parametrize(
    ("key", "model", "message"),
    [
        ("mobility", {"model": "my_stepless"}, r"'my_stepless' needs step\("),
        ("mobility", {"model": "os.path"}, "unknown mobility model 'os.path'.*--import"),
        ("mobility", {"model": "my_drift", "speed": 1}, "mobility.speed: .*'speed_mps'"),
        ("mobility", {"model": "my_drift", "speed_mps": np.nan}, "speed_mps: should be a finite"),
        ("tiers.leo.path_loss", {"model": "my_constant"}, "missing a required argument: 'result'"),
        ("tiers.leo.path_loss", {"model": "my_constant", "result": 3}, r"returned shape \(\)"),
        ("tiers.leo.path_loss", {"model": "my_constant", "result": "x"}, "not numbers"),
        ("tiers.leo.path_loss", {"model": "my_constant", "result": "nan"}, "NaN or infinity"),
    ],
)
def test_mistakes_name_the_model(key, model, message):
    with pytest.raises(ScenarioError, match=message):
        itntn_env.ITNTNEnv("paper", {key: model}).reset()


def test_a_built_in_name_cannot_be_taken():
    with pytest.raises(ValueError, match="a name of its own"):
        itntn_env.register_path_loss("macro")


def test_a_parameter_of_none_is_kept():
    given = itntn_env.load_scenario({"mobility": {"model": "my_drift", "speed_mps": None}})
    left_out = itntn_env.load_scenario({"mobility": {"model": "my_drift"}})
    assert itntn_env.load_scenario(given.to_dict()).mobility.parameters == {"speed_mps": None}
    assert given.fingerprint() != left_out.fingerprint()
