"""The same simulator as a PettingZoo parallel environment, with one agent a user."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded

from itntn_env.arrays import Observations
from itntn_env.env import ITNTNEnv
from itntn_env.errors import ActionError, MissingExtraError
from itntn_env.observation import observe
from itntn_env.problem import Problem
from itntn_env.scenario.loading import Config
from itntn_env.user_observation import user_rows

try:
    from pettingzoo import ParallelEnv
except ModuleNotFoundError as error:
    raise MissingExtraError("the parallel environment", "pettingzoo") from error

ByAgent = dict[str, Any]


class ITNTNParallelEnv(ParallelEnv):  # type: ignore[misc]
    """Every user of `ITNTNEnv` is an agent, ``user_0`` and so on, and all choose at once.

    ## Action space
    ``Discrete(nodes + 1)``: 0 to go unserved, or k to ask for node k. A node that is asked for
    more than it has serves the users in index order.

    ## Observation space
    A ``Dict``. ``action_mask`` marks the eligible choices. ``observation`` is flat: the user's own
    row of each part of `ObservationViews`, the parts that describe the network, and last the user's
    place in the order of service, from 0 to 1. With orbits or calls, the user's entries of
    `ExtensionViews` and then the nodes' follow. `observe_users` gives these rows from a
    `Problem`, and `state` gives the observation of `ITNTNEnv`.

    ## Reward
    The value of the user's own link if it is served, or 0, less the penalty if its call is dropped.
    They sum to the reward of `ITNTNEnv`. An own objective cannot be split among users, so every
    agent then gets the whole of that shared reward.

    ## Episode end
    All agents are truncated together, after ``episode.steps`` TTIs.

    ## Info
    The TTI's metrics, and the user's ``served_by`` and ``refusal``, as in `Outcome`.

    ## Arguments
    Those of `ITNTNEnv`.
    """

    metadata = ITNTNEnv.metadata | {"name": "itntn_v0", "is_parallelizable": True}

    def __init__(
        self,
        config: Config = "paper",
        overrides: Mapping[str, Any] | None = None,
        render_mode: str | None = None,
    ) -> None:
        self._whole = whole = ITNTNEnv(config, overrides, render_mode)
        self.scenario, self.render_mode = whole.scenario, render_mode
        self._users, self._nodes = whole.scenario.users.count, whole.scenario.node_count
        self.possible_agents = [f"user_{user}" for user in range(self._users)]
        self.agents: list[str] = []
        assert isinstance(whole.observation_space, spaces.Box)
        self.state_space = state = whole.observation_space
        low = user_rows(state.low, self._users, self._nodes, place=0)[0]
        high = user_rows(state.high, self._users, self._nodes, place=1)[0]
        seen = spaces.Dict(
            observation=spaces.Box(low, high),
            action_mask=spaces.MultiBinary(self._nodes + 1),
        )
        self.observation_spaces = dict.fromkeys(self.possible_agents, seen)
        self.action_spaces: dict[str, spaces.Space[Any]] = {
            agent: spaces.Discrete(self._nodes + 1) for agent in self.possible_agents
        }

    def observation_space(self, agent: str) -> spaces.Dict:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[ByAgent, ByAgent]:
        state, _ = self._whole.reset(seed=seed)
        self.agents = list(self.possible_agents)
        return self._observations(state), {agent: {} for agent in self.agents}

    def step(self, actions: ByAgent) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        agents = self.agents
        if not agents:
            raise ResetNeeded("call reset() before using step(): no episode is running")
        if not isinstance(actions, Mapping):
            raise ActionError("the actions should map each agent's name to its choice")
        if odd := actions.keys() ^ set(agents):
            name = min(odd, key=str)
            raise ActionError(
                f"{name!r} {'is not an agent' if name in actions else 'has no action'}"
            )
        outcome = self.problem.score([actions[agent] for agent in agents])
        served_by = outcome.served_by
        state, reward, _, truncated, metrics = self._whole.step(
            [actions[agent] for agent in agents]
        )
        shared = self.scenario.has_own_objective
        rewards = np.full(self._users, reward) if shared else outcome.user_rewards
        if truncated:
            self.agents = []
        fates = zip(agents, served_by.tolist(), outcome.refusal.tolist(), strict=True)
        return (
            self._observations(state),
            dict(zip(agents, rewards.tolist(), strict=True)),
            dict.fromkeys(agents, False),
            dict.fromkeys(agents, truncated),
            {agent: metrics | {"served_by": node, "refusal": why} for agent, node, why in fates},
        )

    @property
    def problem(self) -> Problem:
        """The TTI that the next actions decide."""
        return self._whole.problem

    def state(self) -> Observations:
        return observe(self.problem)

    def render(self) -> Any:
        return self._whole.render()

    def close(self) -> None:
        self._whole.close()

    def _observations(self, state: Observations) -> ByAgent:
        masks = self._whole.action_masks().reshape(self._users, -1).astype(np.int8)
        rows = user_rows(state, self._users, self._nodes)
        return {
            agent: {"observation": row, "action_mask": mask}
            for agent, row, mask in zip(self.possible_agents, rows, masks, strict=True)
        }


parallel_env = ITNTNParallelEnv  # PettingZoo's usual name for the constructor
