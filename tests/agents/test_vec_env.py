from unittest import mock

import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv

from agents.sb3 import NativeVecEnv, SharedPolicy
from itntn_env.rendering.display import Display
from itntn_env.sequential_env import SequentialEnv
from tests.agents.support import make_learner

SHORT = {"config": "small", "overrides": {"episode.steps": 3}}


def test_the_adapter_equals_sb3s_own_vectorisation():
    ours, theirs = NativeVecEnv(3, **SHORT), make_vec_env("ITNTN-v0", 3, env_kwargs=SHORT)
    for env in (ours, theirs):
        env.seed(5)
    np.testing.assert_equal(ours.reset(), theirs.reset())
    rng, ends = np.random.default_rng(0), 0
    for _ in range(7):
        np.testing.assert_equal(ours.env_method("action_masks"), theirs.env_method("action_masks"))
        actions = rng.integers(6, size=(3, 6))
        step, expected = ours.step(actions), theirs.step(actions)
        for info in (*step[3], *expected[3]):
            ends += info.get("episode", {}).pop("t", None) is not None  # the time that it took
        np.testing.assert_equal(step, expected)
    assert ends == 12
    assert ours.get_attr("problem", 1)[0].tti == 1


def test_sb3_logs_the_mean_return():
    model = PPO(
        SharedPolicy, NativeVecEnv(2, **SHORT), n_steps=3, batch_size=6, n_epochs=1, gamma=0
    )
    model.set_logger(logger := mock.Mock())
    model.learn(6)
    logged = dict(call.args for call in logger.record.call_args_list)
    assert logged["rollout/ep_rew_mean"] == pytest.approx(model.rollout_buffer.rewards.sum() / 2)
    assert logged["rollout/ep_len_mean"] == 3


def test_ppo_bootstraps_from_the_last_observation_of_a_truncated_episode():
    def rewards(gamma):
        env = NativeVecEnv(2, **SHORT)
        model = PPO(
            SharedPolicy, env, gamma=gamma, n_steps=3, batch_size=6, learning_rate=0, seed=0
        )
        seen = []
        model.learn(6, callback=lambda names, _: seen.append(names.get("infos")) or True)
        last = np.stack([info["terminal_observation"] for info in seen[-1]])
        values = model.policy.predict_values(torch.from_numpy(last)).detach().numpy().ravel()
        return model.rollout_buffer.rewards, values

    (plain, _), (discounted, values) = rewards(0), rewards(0.5)
    assert values.min() > 0
    np.testing.assert_allclose(discounted - plain, [[0, 0], [0, 0], 0.5 * values], atol=1e-5)


@pytest.mark.parametrize("independent", [True, False])
def test_only_independent_ttis_end_for_good(independent):
    env = make_learner("ppo", n_envs=32, independent_ttis=independent).env
    env.reset()
    *_, ended, infos = env.step(np.zeros((32, 6), int))
    assert ended.any()
    assert ended.all() == independent
    assert infos[ended.argmax()]["TimeLimit.truncated"] != independent


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ITNTN-v0", "ITNTN-Sequential-v0"])
def test_make_vec_env_draws_nothing_until_asked(monkeypatch, name):
    monkeypatch.delenv("DISPLAY", raising=False)
    env = make_vec_env(name, env_kwargs=SHORT)
    assert env.render_mode == "rgb_array"
    with monkeypatch.context() as patch:
        patch.delattr(Display, "show")
        env.reset()
        env.step(np.array([env.action_space.sample()]))
    assert env.render().std() > 0


@pytest.mark.slow
def test_maskable_ppo_trains_in_subprocesses():
    env = make_vec_env("itntn_env:ITNTN-v0", 1, env_kwargs=SHORT, vec_env_cls=SubprocVecEnv)
    try:
        model = MaskablePPO("MlpPolicy", env, n_steps=16, batch_size=16, n_epochs=1).learn(16)
    finally:
        env.close()
    masks = model.rollout_buffer.action_masks.reshape(16, 6, 6)
    actions = model.rollout_buffer.actions.reshape(16, 6, 1).astype(int)
    assert not masks.all()
    assert np.take_along_axis(masks, actions, axis=2).all()


@pytest.mark.filterwarnings("error")
def test_sb3_accepts_the_sequential_environment():
    check_env(SequentialEnv("small"))
