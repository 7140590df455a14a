"""A user's own Stable-Baselines3 zip as a policy."""

from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from sb3_contrib.ars.policies import ARSPolicy
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.save_util import load_from_zip_file

from agents.agent import Agent, SequentialAgent, SharedAgent
from agents.bidding import BiddingAgent
from agents.memory import Memory
from agents.networks.user_features import ELIGIBLE
from agents.sb3.backend import plain_weights
from agents.sb3.bidding_policy import BiddingPolicy
from agents.sb3.policies import MaskableSharedPolicy, SharedPolicy
from agents.wrappers import RULE_WEIGHTS, assignment_for
from itntn_env import Problem, observe
from itntn_env.arrays import Flags, Integers, Observations
from itntn_env.errors import PolicyError
from itntn_env.observation import observation_size
from itntn_env.turns import Turns, turn_size

# Acting needs no schedules. They may be pickled functions, which load in one Python version only.
_UNUSED = ("learning_rate", "lr_schedule", "clip_range", "clip_range_vf", "exploration_schedule")


def load_zip(path: Path) -> Agent:
    """Any algorithm's policy will do, if it was trained on one of our Gymnasium views."""
    try:
        policy, normalised = _read_policy(path)
    except Exception as error:  # unpickling can fail in any way
        raise PolicyError(
            f"{path} is damaged, or is not a model that this Stable-Baselines3 can load "
            f"({type(error).__name__}: {error})"
        ) from error
    if normalised:
        raise PolicyError(
            f"{path} was trained under VecNormalize, whose statistics are not in the zip; "
            "wrap the model and its statistics in a package.module:callable of your own"
        )
    if isinstance(policy, SharedPolicy | MaskableSharedPolicy):
        return SharedAgent(plain_weights(policy.actor), *policy.sizes)
    if isinstance(policy, BiddingPolicy):
        return BiddingAgent(plain_weights(policy.layers), 0, 0)
    if agent := _agent_for_spaces(policy):
        return agent
    raise PolicyError(
        f"{path} was not trained on ITNTN-v0, ITNTN-Sequential-v0 or BidAction as they stand: its "
        f"observations have shape {policy.observation_space.shape}, and its actions are "
        f"{policy.action_space!s:.60}"
    )


def _agent_for_spaces(policy: BasePolicy) -> Agent | None:
    """The spaces tell which view a model was trained on, and with how many users and nodes."""
    actions, seen = policy.action_space, policy.observation_space
    if not isinstance(seen, spaces.Box) or len(seen.shape) != 1:
        return None
    (size,) = seen.shape
    if isinstance(actions, spaces.Discrete):
        nodes = int(actions.n) - 1
        fits = size in (turn_size(nodes), turn_size(nodes, extended=True))
        return _SequentialZipAgent(policy, 0, nodes) if fits else None
    # Only the block for orbits and calls ends with a number that can be negative.
    extended = bool(seen.low[-1] < 0)
    kind: type[_ZipAgent] = _BidZipAgent
    if isinstance(actions, spaces.MultiDiscrete):
        kind, users, nodes = _WholeZipAgent, actions.nvec.size, int(actions.nvec.max()) - 1
    elif not isinstance(actions, spaces.Box) or actions != spaces.Box(-1, 1, actions.shape):
        return None
    elif len(actions.shape) == 2:
        users, nodes = actions.shape
    elif actions.low.size > RULE_WEIGHTS:
        nodes = actions.low.size - RULE_WEIGHTS
        none, one = (observation_size(count, nodes, extended) for count in (0, 1))
        users = max((size - none) // (one - none), 1)
    else:
        return None
    fits = size in (observation_size(users, nodes), observation_size(users, nodes, extended=True))
    return kind(policy, users, nodes) if fits else None


def _read_policy(path: Path) -> tuple[BasePolicy, bool]:
    """The policy, and whether the observations that it learned from were normalised."""
    with path.open("rb") as file:
        data, state, _ = load_from_zip_file(
            file, custom_objects=dict.fromkeys(_UNUSED), device="cpu"
        )
    if data is None:
        raise ValueError("it has no 'data' entry")
    arguments = [data["observation_space"], data["action_space"]]
    if not issubclass(data["policy_class"], ARSPolicy):  # which has no learning rate
        arguments.append(lambda _: 0.0)
    # PPO and A2C keep this one setting apart from the policy's others.
    settings = data["policy_kwargs"] | ({"use_sde": True} if data.get("use_sde") else {})
    policy = data["policy_class"](*arguments, **settings)
    policy.load_state_dict(state["policy"])
    seen = data.get("_last_obs")
    kept_raw_copy = seen is not None and data.get("_last_original_obs") is not None
    return policy, kept_raw_copy and _is_outside(seen, policy)


def _is_outside(observations: Any, policy: BasePolicy) -> bool:
    if isinstance(policy, BiddingPolicy):  # whose space has no bounds
        return not np.isin(observations[..., ELIGIBLE], (0, 1)).all()
    space = policy.observation_space
    return isinstance(space, spaces.Box) and not all(map(space.contains, observations))


class _ZipAgent(Agent):
    """A recurrent policy keeps its memory through an episode, and a masked one gets its masks."""

    fixed_sizes: ClassVar[tuple[str, ...]] = ("users", "nodes")

    def __init__(self, policy: BasePolicy, users: int, nodes: int) -> None:
        super().__init__({}, users, nodes)
        self.policy = policy
        self.reset()

    @property
    def inputs(self) -> int:
        return int(spaces.flatdim(self.policy.observation_space))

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
            observation[: self.inputs], self._state, deterministic=True, **more
        )
        return action


class _WholeZipAgent(_ZipAgent):
    def decide(self, problem: Problem) -> Integers:
        masks = np.column_stack([np.ones(problem.users, bool), problem.eligible])
        return self.predict(observe(problem), masks.ravel())


class _BidZipAgent(_ZipAgent):
    def decide(self, problem: Problem) -> Integers:
        observation = observe(problem)
        return assignment_for(self.predict(observation), observation, **self.sizes)


class _SequentialZipAgent(_ZipAgent, SequentialAgent):
    fixed_sizes = ("nodes",)

    def choose(self, turns: Turns) -> int:
        return int(self.predict(turns.observation(), turns.masks()))
