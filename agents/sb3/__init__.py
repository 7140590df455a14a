"""What your own Stable-Baselines3 code can use: the ``VecEnv`` adapters and the policies."""

from itntn_env.errors import MissingExtraError

try:
    from agents.sb3.bidding_env import BiddingVecEnv
    from agents.sb3.bidding_policy import BiddingPolicy
    from agents.sb3.policies import MaskableSharedPolicy, SharedPolicy
    from agents.sb3.vec_env import ControlVecEnv, NativeVecEnv
except ModuleNotFoundError as error:
    raise MissingExtraError("Stable-Baselines3", "agents") from error

__all__ = [
    "BiddingPolicy",
    "BiddingVecEnv",
    "ControlVecEnv",
    "MaskableSharedPolicy",
    "NativeVecEnv",
    "SharedPolicy",
]
