"""The versions of the software that a run's numbers depend on."""

import platform
from collections.abc import Mapping
from importlib import metadata

from baselines.evaluation.storage.digests import SOURCE_DIGEST

_DISTRIBUTIONS = ("itntn-env", "gymnasium", "numpy", "numba", "scipy", "gurobipy", "torch")


def installed_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in _DISTRIBUTIONS:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    # A clone can be edited without its version moving.
    return versions | {"itntn-env source": SOURCE_DIGEST}


def describe_changes(old: Mapping[str, str], new: Mapping[str, str]) -> str:
    """As in "numpy 2.1.0, not 2.2.0". Empty when all that both have is alike."""
    return "; ".join(
        f"{name} {old[name]}, not {new[name]}"
        for name in old
        if new.get(name, old[name]) != old[name]
    )
