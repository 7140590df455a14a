"""A Stable-Baselines3 policy as an agent, which PyTorch runs."""

from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.policies import BasePolicy

from agents.agent import Agent, SequentialAgent
from agents.layout import Layout, recognise
from agents.memory import Memory
from agents.wrappers import assignment_for
from itntn_env import Problem, observe
from itntn_env.arrays import Flags, Integers, Observations
from itntn_env.turns import Turns


def policy_agent(policy: BasePolicy) -> Agent:
    layout = recognise(policy.observation_space, policy.action_space)
    if layout.view == "ITNTN-Sequential-v0":
        return _TurnAgent(policy, layout)
    bids = isinstance(policy.action_space, spaces.Box)
    return (_BidAgent if bids else _WholeAgent)(policy, layout)


class _PolicyAgent(Agent):
    """A recurrent policy keeps its memory through an episode, and a masked one gets its masks."""

    fixed_sizes: ClassVar[tuple[str, ...]] = ("users", "nodes")

    def __init__(self, policy: BasePolicy, layout: Layout) -> None:
        super().__init__({}, layout.users, layout.nodes)
        self.policy, self.layout = policy, layout
        self.reset()

    def reset(self, seed: int | None = None) -> None:
        self._memory: Memory[Any] = Memory()

    def __call__(self, problem: Problem) -> Integers:
        self._state = self._memory.recall(problem)
        action = super().__call__(problem)
        self._memory.keep(problem, self._state)
        return action

    def predict(self, observation: Observations, masks: Flags | None = None) -> Any:
        is_masked = isinstance(self.policy, MaskableActorCriticPolicy)
        more: dict[str, Any] = {"action_masks": masks} if is_masked else {}
        action, self._state = self.policy.predict(
            observation[: self.layout.size], self._state, deterministic=True, **more
        )
        return action


class _WholeAgent(_PolicyAgent):
    def decide(self, problem: Problem) -> Integers:
        masks = np.column_stack([np.ones(problem.users, bool), problem.eligible])
        return self.predict(observe(problem), masks.ravel())


class _BidAgent(_PolicyAgent):
    def decide(self, problem: Problem) -> Integers:
        observation = observe(problem)
        return assignment_for(self.predict(observation), observation, **self.sizes)


class _TurnAgent(_PolicyAgent, SequentialAgent):
    fixed_sizes = ("nodes",)

    def choose(self, turns: Turns) -> int:
        return int(self.predict(turns.observation(), turns.masks()))
