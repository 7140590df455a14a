"""Seeded episodes in every view, each as a mapping from a name to an array.

The recorder plays these with the released code, and the tests play them with today's. They use
only the documented interface, so that both can run them.
"""

from collections import defaultdict
from functools import partial

import gymnasium as gym
import numpy as np

import baselines
import itntn_env
from itntn_env.parallel_env import parallel_env
from itntn_env.turns import turn_views
from tests.released.scenarios import PRESETS, SCENARIOS, scenario

# Comparing every number of every TTI would take megabytes. The other TTIs keep weighted sums.
WHOLE_TTIS = (0, 2)

PROBLEM_FIELDS = (
    *("users", "nodes", "tti", "tti_s", "rate_scale_bps", "peak_rate_bps", "handoff_penalty"),
    *("capacity", "tier", "radius_m", "radius_ratio", "bbu_hz", "node_positions_m"),
    *("service", "last_node", "mobile", "min_rate_bps", "priority", "alpha", "rejection_penalty"),
    *("user_positions_m", "user_velocities_mps", "in_range", "barred", "eligible", "handoff"),
    *("bbus_needed", "sinr_db", "rate_per_bbu_bps", "mean_rate_per_bbu_bps", "dwell_ttis", "value"),
)
OUTCOME_FIELDS = ("reward", "served_by", "bbus", "first_bbu", "rate_bps", "handoff", "refusal")
SNAPSHOT_FIELDS = (
    *("ttis_scored", "user_positions_m", "service", "served_by", "handoff_from", "bbus_used"),
)


class Log:
    """Values by name. Those added under one name are stacked, in order."""

    def __init__(self):
        self._values = defaultdict(list)

    def add(self, **values):
        for name, value in values.items():
            self._values[name].append(np.array(value))

    def add_fields(self, prefix, source, names):
        self.add(**{f"{prefix}.{name}": getattr(source, name) for name in names})

    def add_mapping(self, prefix, mapping, when):
        """A key may be absent at some steps, so the steps that have it are kept too."""
        for key, value in mapping.items():
            self.add(**{f"{prefix}.{key}": value, f"{prefix}.{key}.when": when})

    def add_box(self, name, space):
        self.add(**{f"{name}.low": space.low, f"{name}.high": space.high})
        self.add(**{f"{name}.dtype": str(space.dtype)})

    def arrays(self):
        return {name: np.stack(values) for name, values in self._values.items()}


def _action(users, nodes, tti):
    """Every user keeps its choice for two TTIs, so there are stays, handoffs and refusals."""
    return (np.arange(users) + tti // 2) % (nodes + 1)


def _weighted_sum(observation):
    return observation @ np.linspace(1, 2, observation.shape[-1])


def single(name):
    """A whole episode, then the start of the one that an unseeded reset gives."""
    env, log = gym.make("itntn_env:ITNTN-v0", config=scenario(name)), Log()
    core = env.unwrapped
    log.add_box("observation_space", env.observation_space)
    log.add(choices=env.action_space.nvec)

    def add_whole(observation):
        log.add(observation=observation, observation_dtype=str(observation.dtype))
        log.add(observed=np.allclose(itntn_env.observe(core.problem), observation, atol=1e-6))
        log.add(masks=core.action_masks(), node_positions_m=core.node_positions_m)
        log.add_fields("problem", core.problem, PROBLEM_FIELDS)

    observation, _ = env.reset(seed=7)
    users, nodes = core.problem.users, core.problem.nodes
    for tti in range(core.scenario.episode.steps):
        action = _action(users, nodes, tti)
        if tti in WHOLE_TTIS:
            add_whole(observation)
            outcome = core.problem.score(action)
            log.add_fields("outcome", outcome, OUTCOME_FIELDS)
            log.add_mapping("outcome.metrics", outcome.metrics, tti)
        observation, reward, terminated, truncated, info = env.step(action)
        log.add(reward=reward, terminated=terminated, truncated=truncated)
        log.add(observation_sum=_weighted_sum(observation))
        log.add_mapping("info", info, tti)
        if tti in WHOLE_TTIS:
            log.add_fields("snapshot", core.snapshot(), SNAPSHOT_FIELDS)
            log.add_mapping("snapshot.mean_metrics", core.snapshot().mean_metrics, tti)
    add_whole(observation)

    for _ in range(2):
        log.add(unseeded_sum=_weighted_sum(env.reset()[0]))
        for tti in range(3):
            observation, reward, *_ = env.step(_action(users, nodes, tti))
            log.add(unseeded_sum=_weighted_sum(observation), unseeded_reward=reward)
    log.add(unseeded_observation=observation)
    return log.arrays()


def observation_parts():
    """Which part of the observation each name stands for."""
    env, log = itntn_env.ITNTNEnv(scenario("other-keys")), Log()
    env.reset(seed=1)
    users, nodes = env.problem.users, env.problem.nodes
    views = itntn_env.observation_views(env.step(_action(users, nodes, 0))[0], users, nodes)
    log.add(names=views._fields, services=itntn_env.SERVICES, tiers=itntn_env.TIERS)
    log.add_fields("views", views, views._fields)
    return log.arrays()


def vector(name, mode):
    """Three copies, through an episode's end, a partial reset and an unseeded one."""
    config = scenario(name, {"episode.steps": 3, "users.count": 8})
    envs = gym.make_vec("itntn_env:ITNTN-v0", num_envs=3, config=config, autoreset_mode=mode)
    log = Log()
    log.add_box("observation_space", envs.observation_space)
    log.add(choices=envs.single_action_space.nvec, action_shape=envs.action_space.shape)
    log.add(observations=envs.reset(seed=3)[0])
    for step in range(6):
        actions = [_action(8, config.node_count, step + 2 * copy) for copy in range(3)]
        observations, rewards, terminated, truncated, info = envs.step(np.array(actions))
        log.add(sums=_weighted_sum(observations), masks=envs.unwrapped.action_masks())
        log.add(rewards=rewards, terminated=terminated, truncated=truncated)
        if "final_obs" in info:
            ended = info["_final_obs"]
            log.add(final_sums=_weighted_sum(np.stack(info.pop("final_obs")[ended])).sum())
            log.add_mapping("final_info", info.pop("final_info"), step)
        log.add_mapping("info", info, step)
        if step == 0:
            second = np.array([False, True, False])
            log.add(sums=_weighted_sum(envs.reset(options={"reset_mask": second})[0]))
        elif mode == "Disabled" and truncated.any():
            log.add(sums=_weighted_sum(envs.reset(options={"reset_mask": truncated})[0]))
    log.add(observations=envs.reset()[0])
    log.add(value=[problem.value for problem in envs.unwrapped.problems])
    envs.close()
    return log.arrays()


def sequential(name):
    config = scenario(name, {"episode.steps": 3, "users.count": 8})
    env, log = gym.make("itntn_env:ITNTN-Sequential-v0", config=config), Log()
    log.add_box("observation_space", env.observation_space)
    log.add(choices=env.action_space.n, observation=env.reset(seed=5)[0])
    for step in range(3 * 8):
        log.add(masks=env.unwrapped.action_masks(), user=env.unwrapped.user)
        choice = _action(8, config.node_count, 2 * (step // 8))[step % 8]
        observation, reward, terminated, truncated, info = env.step(choice)
        log.add(observation=observation, reward=reward, terminated=terminated, truncated=truncated)
        log.add_mapping("info", info, step)
    observation, _ = env.reset()
    views = turn_views(observation)
    log.add(observation=observation, names=views._fields)
    log.add_fields("views", views, views._fields)
    return log.arrays()


def pettingzoo(name):
    config = scenario(name, {"episode.steps": 3, "users.count": 8})
    env, log = parallel_env(config=config), Log()
    agents = env.possible_agents
    log.add_box("observation_space", env.observation_space(agents[0])["observation"])
    log.add_box("state_space", env.state_space)
    log.add(agents=agents, choices=env.action_space(agents[0]).n)

    def in_order(by_agent):
        return [by_agent[agent] for agent in agents]

    def add_observations(observations):
        for part in ("observation", "action_mask"):
            log.add(**{part: [each[part] for each in in_order(observations)]})
        log.add(state_sum=_weighted_sum(env.state()))

    add_observations(env.reset(seed=9)[0])
    for tti in range(3):
        actions = dict(zip(agents, _action(8, config.node_count, 2 * tti), strict=True))
        observations, rewards, terminated, truncated, infos = env.step(actions)
        add_observations(observations)
        log.add(rewards=in_order(rewards), agents_left=len(env.agents))
        log.add(terminated=in_order(terminated), truncated=in_order(truncated))
        for agent in agents:
            log.add_mapping("info", infos[agent], tti)
    add_observations(env.reset()[0])
    return log.arrays()


def policy_actions(name, spec):
    env, policy, log = itntn_env.ITNTNEnv(scenario(name)), baselines.make(spec), Log()
    for seed in (0, 11):
        env.reset(seed=seed)
        policy.reset(seed=seed)
        for _ in range(4):
            action = policy(env.problem)
            log.add(action=action, reward=env.step(action)[1])
    return log.arrays()


_IN_OTHER_VIEWS = ("small", "vehicles", "trace-random-start", "own-mobility")
EPISODES = {
    "observation-parts": observation_parts,
    **{f"single/{name}": partial(single, name) for name in SCENARIOS},
    **{f"vector/{name}": partial(vector, name, "NextStep") for name in _IN_OTHER_VIEWS},
    **{f"vector/{mode}": partial(vector, "3gpp", mode) for mode in ("SameStep", "Disabled")},
    **{f"sequential/{name}": partial(sequential, name) for name in _IN_OTHER_VIEWS},
    **{f"pettingzoo/{name}": partial(pettingzoo, name) for name in _IN_OTHER_VIEWS},
    **{
        f"{spec}/{name}": partial(policy_actions, name, spec)
        for spec in ("ga", "ga-soop", "greedy", "rua")
        for name in (*PRESETS, "trace")
    },
}
