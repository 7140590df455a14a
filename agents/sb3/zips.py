"""A user's own Stable-Baselines3 zip as a policy."""

from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.save_util import load_from_zip_file

from agents.agent import Agent, SequentialAgent, SharedAgent
from agents.sb3.backend import plain_weights
from agents.sb3.policies import MaskableSharedPolicy, SharedPolicy
from itntn_env import Problem, observe
from itntn_env.arrays import Flags, Integers, Observations
from itntn_env.errors import PolicyError
from itntn_env.observation import observation_size
from itntn_env.turns import Turns, turn_size

# Acting needs no schedules. They may be pickled functions, which load in one Python version only.
_UNUSED = ("learning_rate", "lr_schedule", "clip_range", "clip_range_vf", "exploration_schedule")


def load_zip(path: Path) -> Agent:
    """Any algorithm's policy will do, if it was trained on one of our two Gymnasium ids."""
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
    actions, shape = policy.action_space, policy.observation_space.shape
    if isinstance(policy, SharedPolicy | MaskableSharedPolicy):
        return SharedAgent(plain_weights(policy.actor), *policy.sizes)
    if isinstance(actions, spaces.MultiDiscrete):
        users, nodes = actions.nvec.size, int(actions.nvec.max()) - 1
        if shape == (observation_size(users, nodes),):
            return _WholeZipAgent(policy, users, nodes)
    if isinstance(actions, spaces.Discrete) and shape == (turn_size(int(actions.n) - 1),):
        return _SequentialZipAgent(policy, 0, int(actions.n) - 1)
    raise PolicyError(
        f"{path} was not trained on ITNTN-v0 or ITNTN-Sequential-v0 as they stand: its "
        f"observations have shape {shape}, and its actions are {actions!s:.60}"
    )


def _read_policy(path: Path) -> tuple[BasePolicy, bool]:
    """The policy, and whether the observations that it learned from were normalised."""
    with path.open("rb") as file:
        data, state, _ = load_from_zip_file(
            file, custom_objects=dict.fromkeys(_UNUSED), device="cpu"
        )
    if data is None:
        raise ValueError("it has no 'data' entry")
    policy = data["policy_class"](
        data["observation_space"], data["action_space"], lambda _: 0.0, **data["policy_kwargs"]
    )
    policy.load_state_dict(state["policy"])
    seen = data.get("_last_obs")
    kept_raw_copy = seen is not None and data.get("_last_original_obs") is not None
    return policy, kept_raw_copy and _is_outside(seen, policy.observation_space)


def _is_outside(observations: Any, space: spaces.Space[Any]) -> bool:
    return isinstance(space, spaces.Box) and not all(map(space.contains, observations))


class _ZipAgent(Agent):
    def __init__(self, policy: BasePolicy, users: int, nodes: int) -> None:
        super().__init__({}, users, nodes)
        self.policy = policy

    def predict(self, observation: Observations, masks: Flags) -> Any:
        """A policy that was trained with masks gets them."""
        if isinstance(self.policy, MaskableActorCriticPolicy):
            return self.policy.predict(observation, deterministic=True, action_masks=masks)[0]
        return self.policy.predict(observation, deterministic=True)[0]


class _WholeZipAgent(_ZipAgent):
    fixed_sizes = ("users", "nodes")

    def decide(self, problem: Problem) -> Integers:
        masks = np.column_stack([np.ones(problem.users, bool), problem.eligible])
        return self.predict(observe(problem), masks.ravel())


class _SequentialZipAgent(_ZipAgent, SequentialAgent):
    fixed_sizes = ("nodes",)

    def choose(self, turns: Turns) -> int:
        return int(self.predict(turns.observation(), turns.masks()))
