"""Record the released behaviour that the tests in this folder compare with.

    git worktree add ../released 9b8665d
    python -m tests.released.record ../released

The recordings are made once. A change that fails against them is mended, and never recorded.
"""

import argparse
import contextlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.released import storage


def use_checkout(checkout):
    """Make the packages come from an unchanged checkout of a release, and say which it is."""

    def git(*arguments):
        return subprocess.check_output(["git", "-C", checkout, *arguments], text=True)

    release = git("rev-parse", "HEAD")[:7]
    if release not in storage.RECORDED or git("status", "--porcelain", "-uno"):
        sys.exit(f"{checkout} is not an unchanged checkout of {' or '.join(storage.RECORDED)}")
    sys.path.insert(0, str(checkout))
    for package in ("itntn_env", "baselines", "agents"):
        assert Path(__import__(package).__file__).is_relative_to(checkout)
    return release


# Each of these imports the packages only when it runs, which is after `use_checkout`.
def record_episodes(release):
    from tests.released.episodes import EPISODES
    from tests.released.scenarios import SCENARIOS, describe

    storage.write_episodes(release, {name: play() for name, play in EPISODES[release].items()})
    described = {name: describe(release, name) for name in SCENARIOS[release]}
    storage.write_json(release, "scenarios.json", described)


def record_interface(release):
    from tests.released import interface

    described = {
        "paths": {path: interface.describe(path) for path in interface.documented_paths()},
        "flags": {command: interface.flags(command) for command in interface.COMMANDS},
        "policies": {name: interface.policy_defaults(name) for name in interface.POLICIES},
    }
    storage.write_json(release, "interface.json", described)


def record_study(release):
    from stable_baselines3 import PPO

    from agents.sb3 import NativeVecEnv
    from tests.released import study

    def run(module, flags):
        """In a process of its own, so that the folder records a user's command."""
        command, variables = [sys.executable, "-m", module, *flags], {"PYTHONPATH": sys.path[0]}
        return subprocess.check_output(command, env=os.environ | variables)

    with tempfile.TemporaryDirectory() as name, contextlib.chdir(name):
        folder = Path.cwd()
        study.copy_inputs(folder)
        settings = {"n_steps": 2, "batch_size": 8, "seed": 0, "policy_kwargs": {"net_arch": [4]}}
        PPO("MlpPolicy", NativeVecEnv(4, config="small"), **settings).learn(16).save("mlp.zip")
        for out in study.TRAINING:
            run("agents.train", study.training_flags(out))
        for out in study.EVALUATION:
            run("baselines.evaluate", study.evaluation_flags(out))

        # Figures are large and never read back. TensorBoard's files are named after the computer.
        left_out = ("*.png", "*.pdf", "tensorboard", "__pycache__", *study.OWN_FILES)
        shutil.rmtree(study.STUDY, ignore_errors=True)
        shutil.copytree(folder, study.STUDY, ignore=shutil.ignore_patterns(*left_out))
        study.replace_in_text_files(study.STUDY, folder.as_posix(), study.FOLDER_MARK)

        extended = run(
            "baselines.evaluate", study.evaluation_flags("results/sweep", study.EXTENSION)
        )
        actions = {agent: study.actions_of(agent) for agent in study.AGENTS}
    storage.write_json(
        release, "study.json", {"actions": actions, "extended": json.loads(extended)["rows"]}
    )


PARTS = {"episodes": record_episodes, "interface": record_interface, "study": record_study}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("checkout", type=Path, help="a checkout of the release to record")
    parser.add_argument("--only", choices=PARTS, help="record one part")
    arguments = parser.parse_args()
    release = use_checkout(arguments.checkout.resolve())
    storage.RECORDED[release].mkdir(exist_ok=True)
    for name in [arguments.only] if arguments.only else PARTS:
        print(f"recording the {name}")
        PARTS[name](release)


if __name__ == "__main__":
    main()
