"""Lets ``env.spec.to_json()`` write a ``config`` that is a `Scenario` or a path."""

import os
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


class JsonSpec:
    """A base for environments, which takes over the ``spec`` that ``gymnasium.make`` sets."""

    _spec: EnvSpec | None = None

    @property
    def spec(self) -> Any:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is not None and isinstance(spec.kwargs.get("config"), Scenario | os.PathLike):
            spec = _ScenarioSpec(**{f.name: getattr(spec, f.name) for f in fields(spec) if f.init})
        self._spec = spec
