"""The environment inside your own code: your policy, scored beside the optimum of each TTI.

Run it with `python examples/own_policy.py`, or put the policy in the evaluator's table:

    python -m baselines.evaluate --policies ilp greedy examples.own_policy:best_links_first
"""

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

import baselines
from itntn_env import Problem


def best_links_first(problem: Problem) -> NDArray[np.int64]:
    """Take the links in order of value per BBU, while their nodes have room."""
    action = np.zeros(problem.users, np.int64)
    free_bbus = problem.capacity.copy()
    users, nodes = np.nonzero(problem.value > 0)
    bbus = problem.bbus_needed[users, nodes]
    for link in np.argsort(-problem.value[users, nodes] / bbus):
        if action[users[link]] == 0 and bbus[link] <= free_bbus[nodes[link]]:
            action[users[link]] = nodes[link] + 1
            free_bbus[nodes[link]] -= bbus[link]
    return action


if __name__ == "__main__":
    env = gym.make("itntn_env:ITNTN-v0", overrides={"users.count": 60, "episode.steps": 20})
    ilp = baselines.make("ilp")
    env.reset(seed=0)
    earned, optimum, truncated = 0.0, 0.0, False
    while not truncated:
        problem = env.get_wrapper_attr("problem")
        optimum += problem.score(ilp(problem)).reward
        _, reward, _, truncated, info = env.step(best_links_first(problem))
        earned += float(reward)
    print(f"earned {earned:.1f} of the optimum's {optimum:.1f} ({earned / optimum:.1%})")
