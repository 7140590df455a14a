"""Lets ``env.spec.to_json()`` write arguments that are a `Scenario`, a path or NumPy's."""

import json
from dataclasses import fields, replace
from typing import Any

from gymnasium.envs.registration import EnvSpec

from itntn_env.scenario.layers import plain
from itntn_env.scenario.schema import Scenario


class _ScenarioSpec(EnvSpec):
    """It keeps its arguments as they were given, and turns them into plain data only for JSON."""

    def to_json(self) -> str:
        kwargs = {
            key: value.to_dict() if isinstance(value, Scenario) else plain(value)
            for key, value in self.kwargs.items()
        }
        return EnvSpec.to_json(replace(self, kwargs=kwargs))


def _is_plain(arguments: dict[str, Any]) -> bool:
    try:
        json.dumps(arguments)
    except (TypeError, ValueError):
        return False
    return True


class JsonSpec:
    """A base for environments, which takes over the ``spec`` that ``gymnasium.make`` sets."""

    _spec: EnvSpec | None = None

    @property
    def spec(self) -> Any:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is not None and not _is_plain(spec.kwargs):
            spec = _ScenarioSpec(**{f.name: getattr(spec, f.name) for f in fields(spec) if f.init})
        self._spec = spec
