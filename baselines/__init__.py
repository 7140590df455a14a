"""The paper's baselines, and the commands that compare them. Build a policy with `make`."""

from baselines.policy import Planner, Policy
from baselines.registry import make

__all__ = ["Planner", "Policy", "make"]
