"""`info_keys`, and the arguments that other libraries pass to an environment."""

import json

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

import itntn_env
from itntn_env.parallel_env import parallel_env

KEYS = ["acceptance", "handoff_probability"]
VIEWS = {"ITNTN-v0": "small", "ITNTN-Sequential-v0": "small", "ITNTN-Control-v0": "carnival"}


def assert_same(*steps):
    """NumPy cannot compare the arrays of arrays in which final observations come."""
    for *_, info in steps:
        info["final_obs"] = list(info.get("final_obs", ()))
    np.testing.assert_equal(*steps)


@pytest.mark.parametrize("view", VIEWS)
def test_info_has_exactly_the_keys_asked_for(view):
    env = gym.make(view, config=VIEWS[view], info_keys=KEYS)
    env.action_space.seed(0)
    infos = [env.reset(seed=0)[1], *(env.step(env.action_space.sample())[-1] for _ in range(12))]
    assert all(list(info) == KEYS for info in infos)
    assert {type(value) for info in infos for value in info.values()} == {np.float64}
    assert np.isnan([*infos[0].values(), infos[1]["handoff_probability"]]).all()
    assert np.isfinite(list(infos[12].values())).all()


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_the_vector_form_gives_what_gymnasiums_own_does(mode):
    arguments = {"config": "small", "overrides": {"episode.steps": 2}, "info_keys": KEYS}
    ours = gym.make_vec("ITNTN-v0", 2, autoreset_mode=mode, **arguments)
    theirs = gym.make_vec("ITNTN-v0", 2, "sync", {"autoreset_mode": mode}, **arguments)
    np.testing.assert_equal(ours.reset(seed=0)[1], theirs.reset(seed=0)[1])
    for _ in range(5):
        assert_same(*(env.step(np.ones((2, 6), int)) for env in (ours, theirs)))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["acceptence"], "did you mean 'acceptance'"),
        (["jain_fairness"], "list it under"),
        (["blocked"], "needs a scenario with calls"),
        (["blocking_probability"], "by the evaluator"),
        ("acceptance", "should be a list"),
    ],
)
def test_a_key_that_cannot_be_given_is_refused(keys, message):
    with pytest.raises(itntn_env.InputError, match=message):
        gym.make("ITNTN-v0", info_keys=keys)


def test_options_of_a_reset_get_a_warning():
    envs = [gym.make(view, config=config) for view, config in VIEWS.items()]
    for env in (*envs, gym.make_vec("ITNTN-v0", 2), parallel_env("small")):
        with pytest.warns(UserWarning, match=r"tiers\.mbs\.count.*overrides"):
            env.reset(options={"tiers.mbs.count": 1})


def test_max_episode_steps_of_a_vector_environment():
    with pytest.warns(UserWarning, match=r"episode\.steps"):
        gym.make_vec("ITNTN-v0", 2, max_episode_steps=500)
    envs = gym.make_vec("ITNTN-v0", 1, overrides={"episode.steps": 2}, max_episode_steps=-1)
    envs.reset(seed=0)
    assert [envs.step(np.zeros((1, 80), int))[3][0] for _ in range(2)] == [False, True]


def test_a_spec_with_numpy_or_an_enum_is_written_as_json():
    overrides = {"users.count": np.int64(9), "tiers.mbs.positions_m": np.zeros((1, 2))}
    envs = gym.make_vec("ITNTN-v0", 2, overrides=overrides, autoreset_mode=AutoresetMode.SAME_STEP)
    theirs = gym.make_vec("ITNTN-v0", 2, "sync", overrides=overrides)
    for env in (gym.make("ITNTN-v0", overrides=overrides), envs, theirs):
        assert json.loads(env.spec.to_json())["kwargs"]["overrides"]["users.count"] == 9
    again = gym.make_vec(gym.envs.registration.EnvSpec.from_json(envs.spec.to_json()))
    assert again.autoreset_mode is AutoresetMode.SAME_STEP
    spec = gym.make("ITNTN-v0").spec
    assert gym.envs.registration.EnvSpec.from_json(spec.to_json()) == spec == gym.spec("ITNTN-v0")
    assert spec != theirs.spec


def test_serving_nobody_is_not_fair():
    env = gym.make("ITNTN-v0", overrides={"metrics": ["jain_fairness"]})
    env.reset(seed=0)
    assert env.step(np.zeros(80, int))[-1]["jain_fairness"] == 0
