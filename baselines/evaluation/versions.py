"""The versions of the software that a run's numbers depend on."""

import platform
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path

from baselines.evaluation.user_code import OUR_PACKAGES, digest

_DISTRIBUTIONS = ("itntn-env", "gymnasium", "numpy", "numba", "scipy", "gurobipy", "torch")


def installed_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in _DISTRIBUTIONS:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    # A clone can be edited without its version moving.
    return versions | {"itntn-env source": _source_digest(*OUR_PACKAGES)}


def _source_digest(*packages: str, leaving_out: str = "") -> str:
    root = Path(__file__).parents[2]
    paths = (path for package in packages for path in (root / package).rglob("*.py"))
    return digest(
        {p.relative_to(root).as_posix(): p for p in paths if p.parent.name != leaving_out}
    )


# Taken at import, since a later edit does not reach the simulator that this process has loaded.
SIMULATOR_DIGEST = _source_digest("itntn_env", leaving_out="rendering")


def describe_changes(old: Mapping[str, str], new: Mapping[str, str]) -> str:
    """As in "numpy 2.1.0, not 2.2.0". Empty when all that both have is alike."""
    return "; ".join(
        f"{name} {old[name]}, not {new[name]}"
        for name in old
        if new.get(name, old[name]) != old[name]
    )
