"""Record the released behaviour that the tests in this folder compare with.

    git worktree add ../released 8a4ce1b
    python -m tests.released.record ../released

The recordings are made once. A change that fails against them is mended, and never recorded.
"""

import argparse
import subprocess
import sys
from pathlib import Path

from tests.released import storage

COMMIT = "8a4ce1b"


def use_checkout(checkout):
    """Make the packages come from an unchanged checkout of the released commit."""

    def git(*arguments):
        return subprocess.check_output(["git", "-C", checkout, *arguments], text=True)

    if not git("rev-parse", "HEAD").startswith(COMMIT) or git("status", "--porcelain", "-uno"):
        sys.exit(f"{checkout} is not an unchanged checkout of {COMMIT}")
    sys.path.insert(0, str(checkout))
    for package in ("itntn_env", "baselines", "agents"):
        assert Path(__import__(package).__file__).is_relative_to(checkout)


# Each of these imports the packages only when it runs, which is after `use_checkout`.
def record_episodes():
    from tests.released.episodes import EPISODES
    from tests.released.scenarios import SCENARIOS, describe

    storage.write_episodes({name: play() for name, play in EPISODES.items()})
    storage.write_json("scenarios.json", {name: describe(name) for name in SCENARIOS})


PARTS = {"episodes": record_episodes}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("checkout", type=Path, help=f"a checkout of {COMMIT}")
    parser.add_argument("--only", choices=PARTS, help="record one part")
    arguments = parser.parse_args()
    use_checkout(arguments.checkout.resolve())
    for name in [arguments.only] if arguments.only else PARTS:
        print(f"recording the {name}")
        PARTS[name]()


if __name__ == "__main__":
    main()
