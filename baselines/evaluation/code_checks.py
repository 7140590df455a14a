"""Whether the code behind saved results is still the code that would run."""

import contextlib
import hashlib
import importlib
import json
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from baselines.evaluation.loaded_code import LoadedCode, loaded_code
from baselines.evaluation.user_code import OUR_PACKAGES, Files, digest, module_files
from itntn_env import Scenario
from itntn_env.scenario.own_models import OwnFunction

UNCHECKED = "unchecked"

# Bytecode, and so a digest, can be compared only within one version of Python.
_PYTHON = f"py{sys.version_info.major}.{sys.version_info.minor}"
# What running did to caches and counters, which is no change of code. It maps a subject, a part
# and that part's digest after a run to its digest before, or to None if the part is new.
_LEFT_BY_RUNS: dict[tuple[str, str, str], str | None] = {}


class Subject:
    """A policy or a model, and the code that stands behind it when a run starts."""

    def __init__(self, description: str, target: Any, package: str = "") -> None:
        self.description, self.target, self.package = description, target, package
        code = loaded_code(target, package)
        parts = {
            name: _LEFT_BY_RUNS.get((description, name, part), part)
            for name, part in code.parts.items()
        }
        self.code = code._replace(parts={name: part for name, part in parts.items() if part})

    def files(self) -> Files:
        """The sources of the user's modules that it reaches."""
        return {
            relative: path
            for module in sorted(self.code.modules)
            for relative, path in module_files(module).items()
        }

    def digest(self) -> str:
        if self.code.unchecked:
            return f"{UNCHECKED}: {self.code.unchecked[0]}"
        data = sorted(digest({path.name: path}) for path in self.code.files)
        return f"{_PYTHON}:{combine(self.code.parts, digest(self.files()), data)}"


def imported_parts(code: LoadedCode) -> dict[str, str]:
    """The parts that another process would take from files, and not from this process."""
    return {
        name: part
        for name, part in code.parts.items()
        if (module := name.partition(":")[0]) in code.modules or module.startswith(OUR_PACKAGES)
    }


def combine(*values: Any) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:16]


def model_subjects(scenarios: Iterable[Scenario]) -> list[Subject]:
    """Each model with the parameters of all its uses, since those may name files."""
    uses: dict[str, list[OwnFunction]] = {}
    for own in (own for scenario in scenarios for own in scenario.own_models()):
        uses.setdefault(f"the {own.kind} model '{own.name}'", []).append(own)
    return [
        Subject(what, [own[0].function, *(e.parameters for e in own)], package_of(own[0].function))
        for what, own in uses.items()
    ]


def package_of(function_or_class: Any) -> str:
    return (getattr(function_or_class, "__module__", None) or "").partition(".")[0]


@contextlib.contextmanager
def running(subjects: Sequence[Subject]) -> Iterator[None]:
    """Note what a run in this process does to its own state, so that it can be resumed here."""
    try:
        yield
    finally:
        for subject in subjects:
            for name, part in loaded_code(subject.target, subject.package).parts.items():
                if (before := subject.code.parts.get(name)) != part:
                    _LEFT_BY_RUNS[subject.description, name, part] = before


def scenario_code(scenarios: Iterable[Scenario], imports: Sequence[str] = ()) -> dict[str, str]:
    """A digest of each own model that the scenarios use, and of each imported module's files."""
    for name in imports:
        importlib.import_module(name)
    modules = {f"the imported module '{name}'": digest(module_files(name)) for name in imports}
    return modules | {each.description: each.digest() for each in model_subjects(scenarios)}


def compare_code(earlier: Mapping[str, str], now: Mapping[str, str]) -> tuple[list[str], list[str]]:
    """The descriptions of what has changed, and of what cannot be checked."""
    changed: list[str] = []
    unchecked: list[str] = []
    for description, new in now.items():
        old = earlier.get(description, UNCHECKED)
        if new.startswith(UNCHECKED) or old.rpartition(":")[0] != new.rpartition(":")[0]:
            unchecked.append(description)
        elif old != new:
            (unchecked if old == UNCHECKED else changed).append(description)
    return changed, unchecked
