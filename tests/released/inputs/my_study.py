"""A user's own module, with a policy and a model."""

import numpy as np

import itntn_env


@itntn_env.register_path_loss("my_study_loss")
def loss(link):
    return 40 + 30 * np.log10(link.distance_m)


def best_link(problem):
    return np.where(problem.eligible.any(axis=1), problem.value.argmax(axis=1) + 1, 0)
