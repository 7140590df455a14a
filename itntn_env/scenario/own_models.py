"""Users' own mobility and path-loss models, registered by name from their code."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

import numpy as np

from itntn_env.arrays import Floats
from itntn_env.errors import ScenarioError, suggest
from itntn_env.scenario.section import BadKeyError

Model = TypeVar("Model", bound=Callable[..., Any])


@dataclass(frozen=True)
class LinkGeometry:
    """What a path-loss model is given. The arrays are users × the nodes of one tier."""

    ground_distance_m: Floats
    distance_m: Floats
    elevation_deg: Floats
    height_m: float
    carrier_hz: float


class Mobility(Protocol):
    """Moves the mobile users of one environment. Positions are mobile users × 2.

    Draw only from ``rng``, so that a seed repeats the episode. ``reset(positions_m, rng)`` is
    optional: it starts an episode, and may return other start positions.
    """

    def step(self, positions_m: Floats, tti_s: float, rng: np.random.Generator) -> Floats:
        """The positions one TTI later."""


@dataclass
class Registry:
    """The names that a scenario's ``model`` key can take, for one kind of model."""

    kind: str
    built_in: tuple[str, ...]
    leading_arguments: int  # those that the simulator passes, before the scenario's parameters
    models: dict[str, Callable[..., Any]] = field(default_factory=dict)

    def register(self, name: str) -> Callable[[Model], Model]:
        if not isinstance(name, str) or name in self.built_in:
            raise ScenarioError(f"a {self.kind} model needs a name of its own, not {name!r}")

        def add(model: Model) -> Model:
            self.models[name] = model
            return model

        return add

    def find(self, name: str) -> Callable[..., Any]:
        if name not in self.models:
            hint = suggest(name, [*self.built_in, *self.models])
            raise ScenarioError(
                f"unknown {self.kind} model '{name}'; {hint} "
                "(for your own model, import its module first, or pass --import MODULE)"
            )
        return self.models[name]

    def check(self, name: str, parameters: Mapping[str, Any]) -> None:
        """Refuse an unknown model, or parameters that its signature does not take."""
        try:
            signature = inspect.signature(self.find(name))
        except ScenarioError as error:
            raise BadKeyError("model", str(error)) from None
        settable = list(signature.parameters.values())[self.leading_arguments :]
        names = [each.name for each in settable]
        takes_any = any(each.kind is each.VAR_KEYWORD for each in settable)
        for key, value in parameters.items():
            if key not in names and not takes_any:
                raise BadKeyError(key, f"unknown parameter of '{name}'; {suggest(key, names)}")
            if isinstance(value, float) and not np.isfinite(value):
                raise BadKeyError(key, f"should be a finite number, not {value}")
        try:
            signature.bind(*[None] * self.leading_arguments, **parameters)
        except TypeError as error:
            raise BadKeyError("model", f"'{name}' is {error}") from None


MOBILITY = Registry("mobility", ("random_walk", "gauss_markov", "trace"), leading_arguments=0)
PATH_LOSS = Registry(
    "path-loss", ("macro", "air_to_ground", "satellite", "tr38811"), leading_arguments=1
)


def register_mobility(name: str) -> Callable[[Model], Model]:
    """Decorate a `Mobility` class, whose keyword arguments come from the scenario."""
    return MOBILITY.register(name)


def register_path_loss(name: str) -> Callable[[Model], Model]:
    """Decorate a function from a `LinkGeometry`, and the scenario's keywords, to loss in dB."""
    return PATH_LOSS.register(name)


def checked_result(result: Any, shape: tuple[int, ...], source: str) -> Floats:
    """What a user's model returned, refused unless it is finite and has the right shape."""
    try:
        array = np.asarray(result, dtype=np.float64)
    except (TypeError, ValueError):
        raise ScenarioError(f"{source} returned {type(result).__name__}, not numbers") from None
    if array.shape != shape:
        raise ScenarioError(f"{source} returned shape {array.shape}, where {shape} is needed")
    if not np.isfinite(array).all():
        raise ScenarioError(f"{source} returned NaN or infinity")
    return array
