import subprocess
import sys

import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from pettingzoo.test import parallel_api_test, parallel_seed_test

from itntn_env import ITNTNEnv, observation_views, observe_users
from itntn_env.errors import ActionError
from itntn_env.parallel_env import parallel_env


@pytest.mark.filterwarnings("error")
def test_pettingzoo_accepts_it():
    parallel_api_test(parallel_env("small"), num_cycles=50)
    parallel_seed_test(lambda: parallel_env("small"))


@pytest.mark.parametrize("config", ["paper", "3gpp", "vehicles"])
def test_the_same_decisions_earn_the_same_reward(config):
    whole, env = (make(config, {"episode.steps": 4}) for make in (ITNTNEnv, parallel_env))
    whole.action_space.seed(0)
    whole.reset(seed=7)
    env.reset(seed=7)
    ended = False
    while env.agents:
        action = whole.action_space.sample()
        outcome = whole.problem.score(action)
        seen, rewards, _, truncated, infos = env.step(dict(zip(env.agents, action, strict=True)))
        state, reward, _, ended, _ = whole.step(action)
        assert sum(rewards.values()) == pytest.approx(reward)
        assert [each != 0 for each in rewards.values()] == list(outcome.served_by > 0)
        assert [info["refusal"] for info in infos.values()] == list(outcome.refusal)
        assert set(truncated.values()) == {ended}
        assert all(env.observation_space(agent).contains(seen[agent]) for agent in seen)
        np.testing.assert_array_equal(env.state(), state)
    assert ended


def test_an_agent_sees_its_own_links_and_its_place():
    env = parallel_env("small")
    seen = env.reset(seed=0)[0]["user_4"]
    views = observation_views(env.state(), 6, 5)
    np.testing.assert_array_equal(seen["observation"][5:10], views.value[4])
    assert seen["observation"][-1] == pytest.approx(0.8)
    assert seen["action_mask"].tolist() == [1, *env.problem.eligible[4]]


@pytest.mark.parametrize("config", ["small", "constellation"])
def test_a_problem_alone_gives_what_the_agents_see(config):
    env = parallel_env(config, {"episode.steps": 3})
    seen, _ = env.reset(seed=0)
    while env.agents:
        rows = observe_users(env.problem)
        np.testing.assert_array_equal(rows, [seen[agent]["observation"] for agent in env.agents])
        assert rows.dtype == np.float32
        seen, *_ = env.step({agent: seen[agent]["action_mask"][1:].argmax() + 1 for agent in seen})


def test_mistakes_are_explained():
    env = parallel_env("small")
    with pytest.raises(ResetNeeded):
        env.step({})
    env.reset(seed=0)
    idle = dict.fromkeys(env.agents, 0)
    for actions, reason in [
        ({"user_0": 1}, "'user_1' has no action"),
        (idle | {"drone": 1}, "'drone' is not an agent"),
        (idle | {"user_3": 9}, r"action\[3\] is 9"),
        ([0] * 6, "map each agent"),
    ]:
        with pytest.raises(ActionError, match=reason):
            env.step(actions)
    assert env.problem.tti == 0


@pytest.mark.slow
def test_without_pettingzoo_it_says_what_to_install():
    script = "import sys; sys.modules['pettingzoo'] = None; import itntn_env.parallel_env"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "needs the 'pettingzoo' extra" in done.stderr
