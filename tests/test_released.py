"""ITNTN-v0 as released. A change that fails here alters users' results: it needs a new -vN."""

import numpy as np
import pytest

import itntn_env


@pytest.mark.parametrize(
    ("config", "size", "episode_return", "observation_sum"),
    [
        ("paper", 2751, 345.498882, 1417.2773),
        ("overload", 4791, 542.959330, 2421.0497),
        ("3gpp", 2751, 377.591007, 1326.3382),
        ("vehicles", 1883, -15.794154, 572.7196),
    ],
)
def test_a_seeded_episode_stays_the_same(config, size, episode_return, observation_sum):
    env = itntn_env.ITNTNEnv(config)
    env.reset(seed=0)
    users = np.arange(env.problem.users)
    steps = [env.step((users + tti) % (env.problem.nodes + 1)) for tti in range(20)]
    assert env.observation_space.shape == (size,)
    assert sum(step[1] for step in steps) == pytest.approx(episode_return, abs=1e-5)
    assert steps[-1][0] @ np.linspace(1, 2, size) == pytest.approx(observation_sum, abs=1e-3)
