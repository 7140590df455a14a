"""Imports run one way between the folders."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
VIEWS = tuple(f"itntn_env.{name}env" for name in ("", "vector_", "sequential_", "parallel_"))
ABOVE = ("baselines", "agents", "benchmarks")
FORBIDDEN = {
    "itntn_env/data": ("itntn_env.scenario", "itntn_env.simulation", "itntn_env.rendering", *VIEWS),
    "itntn_env/scenario": ("itntn_env.simulation", "itntn_env.rendering", *VIEWS),
    "itntn_env/simulation/kernels": ("itntn_env.scenario", "itntn_env.data", "itntn_env.problem"),
    "itntn_env/simulation": ("itntn_env.rendering", *VIEWS),
    "itntn_env/rendering": VIEWS,
    "itntn_env": ABOVE,
    "agents/networks": ("agents.sb3", "agents.training", "agents.agent", "torch"),
    "agents/sb3": ("agents.training", "agents.loading"),
    "baselines/optimization": ("baselines.evaluation", "baselines.reporting", "agents"),
    "baselines/evaluation": ("baselines.reproduction", "baselines.scoring", "baselines.reporting"),
}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("folder", FORBIDDEN)
def test_a_folder_imports_nothing_from_those_above_it(folder):
    front_door = ROOT / "baselines/evaluation/__init__.py"  # it imports each name at its first use
    paths = [path for path in (ROOT / folder).rglob("*.py") if path != front_door]
    prefixes = tuple(f"{name}." for name in FORBIDDEN[folder])
    assert paths
    assert [(p.name, n) for p in paths for n in imported(p) if f"{n}.".startswith(prefixes)] == []
