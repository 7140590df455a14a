"""Short training runs."""

import contextlib
import shlex
from unittest import mock

from agents import train
from agents.training.defaults import load_hyperparameters
from agents.training.learner import learner_class
from itntn_env import load_scenario

SB3_ALGORITHMS = ("ppo", "a2c", "maskable-ppo", "dqn")
QUICK = shlex.split(
    "--config small --param checkpoints=4 --param baselines=[greedy] --param n_envs=32"
    " --param validation.episodes=8 --param validation.steps=1"
    " --param test.episodes=3 --param test.steps=4"
)
# Makes the packages of the extras look uninstalled.
WITHOUT_EXTRAS = (
    "import sys; sys.modules.update(dict.fromkeys("
    "['torch', 'stable_baselines3', 'sb3_contrib', 'tensorboard', 'pettingzoo']))\n"
)


def run_training(out, flags="", *, quick=QUICK, figure=False):
    """Drawing the learning curve takes longer than these runs, so most skip it."""
    with contextlib.nullcontext() if figure else mock.patch("agents.training.report.save_figure"):
        return train.main([*quick, "--out", str(out), *shlex.split(flags)])


def make_learner(algo, config="small", seed=0, **overrides):
    scenario = load_scenario(config)
    settings = load_hyperparameters(scenario, overrides={"algo": algo, **overrides})
    return learner_class(settings)(scenario, settings, seed)
