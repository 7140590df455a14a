"""The native vector environment, against Gymnasium's own vectorisation of the single one."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

import itntn_env

SHORT = {"episode.steps": 3, "users.count": 12}


def twins(mode=AutoresetMode.NEXT_STEP, config="paper", overrides=SHORT, threads=1):
    common = {"num_envs": 5, "config": config, "overrides": overrides}
    native = gym.make_vec("ITNTN-v0", autoreset_mode=mode, threads=threads, **common)
    plain = gym.make_vec(
        "ITNTN-v0", vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode}, **common
    )
    assert isinstance(native, itntn_env.ITNTNVectorEnv)
    assert native.metadata["autoreset_mode"] is mode
    assert data_equivalence(native.reset(seed=7), plain.reset(seed=7), exact=True)
    native.action_space.seed(0)
    return native, plain


def assert_step_alike(native, plain, steps):
    for _ in range(steps):
        actions = native.action_space.sample()
        assert data_equivalence(native.step(actions), plain.step(actions), exact=True)
        np.testing.assert_array_equal(native.action_masks(), plain.call("action_masks"))


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("config", ["overload", "vehicles"])
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_each_copy_repeats_the_single_environment(mode, config, threads):
    native, plain = twins(mode, config, threads=threads)
    assert (native.observation_space, native.action_space) == (
        plain.observation_space,
        plain.action_space,
    )
    assert_step_alike(native, plain, 9)
    assert_step_alike(copy.deepcopy(native), plain, 3)
    native.close()


@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_some_copies_can_be_reset_alone(mode):
    native, plain = twins(mode)
    assert_step_alike(native, plain, 1)
    mask = np.array([True, False, False, True, False])
    resets = [env.reset(options={"reset_mask": mask}) for env in (native, plain)]
    assert data_equivalence(*resets, exact=True)
    assert_step_alike(native, plain, 2 if mode is AutoresetMode.DISABLED else 7)


def test_with_autoreset_disabled_an_ended_copy_must_be_reset():
    native, plain = twins(AutoresetMode.DISABLED)
    assert_step_alike(native, plain, 3)
    with pytest.raises(ResetNeeded, match="disabled"):
        native.step(native.action_space.sample())


def test_results_may_be_kept():
    native, _ = twins()
    kept = native.step(native.action_space.sample())
    before = copy.deepcopy(kept)
    for _ in range(5):
        native.step(native.action_space.sample())
    assert data_equivalence(kept, before, exact=True)


def test_unseeded_copies_differ_and_problems_match_observations():
    native = gym.make_vec("ITNTN-v0", num_envs=3)
    observations, _ = native.reset()
    assert len(np.unique(observations, axis=0)) == 3
    np.testing.assert_array_equal([itntn_env.observe(p) for p in native.problems], observations)


def test_gymnasiums_vector_wrappers_work():
    native = gym.wrappers.vector.RecordEpisodeStatistics(twins()[0])
    native.reset(seed=0)
    steps = [native.step(native.action_space.sample()) for _ in range(3)]
    np.testing.assert_allclose(steps[-1][4]["episode"]["r"], sum(step[1] for step in steps))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"num_envs": 0}, "num_envs"),
        ({"num_envs": 10**9}, "over the limit"),
        ({"threads": 1.5}, "threads"),
        ({"autoreset_mode": "same"}, "did you mean 'SameStep'"),
        ({"render_mode": "human"}, "rgb_array"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        gym.make_vec("ITNTN-v0", **arguments)


def test_bad_calls_are_named():
    native = gym.make_vec("ITNTN-v0", num_envs=2, config="small")
    with pytest.raises(ResetNeeded):
        native.step(np.zeros((2, 6), int))
    with pytest.raises(ValueError, match="list of 2"):
        native.reset(seed=[1, 2, 3])
    native.reset(seed=[1, None])
    with pytest.raises(ValueError, match=r"action\[1, 0\] is 9"):
        native.step([[0] * 6, [9] * 6])


def test_a_time_limit_carries_over_from_a_spec():
    native = gym.make_vec(gym.make("ITNTN-v0", config="small", max_episode_steps=2).spec, 2)
    native.reset(seed=0)
    assert [native.step(np.zeros((2, 6), int))[3].all() for _ in range(2)] == [False, True]
