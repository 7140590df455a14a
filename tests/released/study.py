"""A user's folder of results, training runs and models, and the commands that made it."""

import shutil

import baselines
import itntn_env
from tests.released.scenarios import INPUTS
from tests.released.storage import RECORDED, V0_1

STUDY = RECORDED[V0_1] / "study"
# Stands in the stored text files for the folder that the study was made in.
FOLDER_MARK = "/STUDY"
OWN_FILES = ("my_study.py", "town.yaml", "trace.csv")
TEXT_SUFFIXES = (".json", ".jsonl", ".yaml", ".csv")

_QUICK = (
    "--param checkpoints=2 --param baselines=[greedy] --param width=8 --param n_envs=4"
    " --param validation.episodes=2 --param validation.steps=2"
    " --param test.episodes=2 --param test.steps=2"
)
_FEW_VEHICLES = "--config vehicles --set users.count=6 --set episode.steps=4"
# The flags of `agents.train`, and the timesteps that each run has had.
TRAINING = {
    "runs/ppo": (f"--config small --algo ppo --param batch_size=8 {_QUICK}", 32),
    "runs/dqn": (
        f"--config small --algo dqn --param learning_starts=16 --param batch_size=8 {_QUICK}",
        64,
    ),
    "runs/hybrid": (f"{_FEW_VEHICLES} --algo hybrid --param batch_size=8 {_QUICK}", 32),
}
# The flags of `baselines.evaluate`. Each folder has had two episodes.
EVALUATION = {
    "results/sweep": "--config small --sweep users.count=4,6 --policies ga ilp price greedy",
    "results/own": "--config town.yaml --import my_study"
    " --policies my_study:best_link runs/ppo mlp.zip",
}
EXTENSION = "--episodes 3 --policies rua"
AGENTS = (*TRAINING, "runs/ppo/best.zip", "runs/dqn/best.zip", "mlp.zip")


def training_flags(out, timesteps=None):
    flags, spent = TRAINING[out]
    return f"{flags} --timesteps {timesteps or spent} --out {out}".split()


def evaluation_flags(out, more=""):
    return f"{EVALUATION[out]} --steps 3 --episodes 2 --jobs 1 --json --out {out} {more}".split()


def copy_inputs(folder):
    for name in OWN_FILES:
        shutil.copy(INPUTS / name, folder)


def replace_in_text_files(folder, old, new):
    for path in folder.rglob("*"):
        if path.suffix in TEXT_SUFFIXES:
            path.write_bytes(path.read_bytes().replace(old.encode(), new.encode()))


def actions_of(agent):
    """What a stored agent does in a short episode."""
    env, policy, actions = itntn_env.ITNTNEnv("small"), baselines.make(agent), []
    env.reset(seed=0)
    for _ in range(5):
        actions.append(policy(env.problem).tolist())
        env.step(actions[-1])
    return actions
