"""Refresh the tables of docs/benchmark.md from the suite's stored results. It plays nothing."""

import re
from pathlib import Path

from baselines.scoring.leaderboard import leaderboard
from baselines.scoring.reference import load_reference

PAGE = Path(__file__).parents[1] / "docs" / "benchmark.md"
_BLOCK = re.compile(r"(<!-- leaderboard: ([^>]*) -->).*?(<!-- end -->)", re.DOTALL)


def refreshed(page: str) -> str:
    """Each marked block gets the leaderboard of the tasks that its mark names."""

    def block(found: re.Match[str]) -> str:
        tables = leaderboard([load_reference(task) for task in found[2].split()])
        return f"{found[1]}\n{tables}\n\n{found[3]}"

    return _BLOCK.sub(block, page)


if __name__ == "__main__":
    PAGE.write_text(refreshed(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
