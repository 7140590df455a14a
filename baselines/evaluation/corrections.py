"""Which episodes of a folder from release 0.1 still stand.

Such a folder has digests of the user's files, but none of the code that was loaded.
"""

import zipfile
from collections.abc import Sequence
from pathlib import Path

from baselines.evaluation.plan import Plan
from baselines.evaluation.user_code import module_files, policy_files
from baselines.registry import parse_spec
from itntn_env import Scenario
from itntn_env.simulation.network import reaches_below_horizon


def policy_doubt(name: str, plan: Plan, imports: Sequence[str]) -> str | None:
    """Why a policy's saved episodes cannot be kept, if they cannot."""
    if name in plan.callables:
        return "its code cannot be checked"
    spec = parse_spec(name)
    watched = policy_files(name)
    if spec.kind == "import" and not watched:
        return "its code cannot be checked against the saved episodes"
    if spec.kind == "path" and _is_recurrent(Path(spec.target)):
        return "its memory was cleared in every TTI of the saved episodes"
    for module in imports:
        watched |= module_files(module)
    for model in plan.model_code:
        module = getattr(model.target, "__module__", None) or ""
        if not (files := module_files(module)) or not files.keys() <= watched.keys():
            return f"{model.description} cannot be checked against the saved episodes"
    return None


def scenario_doubt(scenario: Scenario) -> str | None:
    """Why the saved episodes of a scenario cannot be kept, if they cannot."""
    if reaches_below_horizon(scenario):
        return "a satellite could reach users from below their horizon"
    return None


def _is_recurrent(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return b"lstm_actor." in archive.read("policy.pth")  # among the weights' names
    except (OSError, KeyError, zipfile.BadZipFile):
        return False
