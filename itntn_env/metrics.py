"""The metrics of a TTI. Each is declared once here, and `kernels/metrics.py` works it out."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from itntn_env.arrays import Floats
    from itntn_env.scenario.schema import Scenario


class Metric(NamedTuple):
    """A key of ``info``, and how to show it."""

    name: str
    label: str
    decimals: int = 3
    probability: bool = False  # whether it lies between 0 and 1


BUILT_IN: list[Metric] = []


def _declare(name: str, label: str, decimals: int = 3, *, probability: bool = False) -> int:
    """Add a metric, and give its column in the row of numbers that the simulator fills."""
    BUILT_IN.append(Metric(name, label, decimals, probability))
    return len(BUILT_IN) - 1


REWARD = _declare("reward", "Reward per TTI")
ACCEPTANCE = _declare("acceptance", "Acceptance ratio", probability=True)
SPECTRAL_EFFICIENCY = _declare("spectral_efficiency", "Spectral efficiency (bit/s/Hz)")
HANDOFF_PROBABILITY = _declare("handoff_probability", "Handoff probability", probability=True)
RATE_OBJECTIVE = _declare("rate_objective_bps", "Weighted sum rate (bit/s)", 0)
RADIUS_OBJECTIVE = _declare("radius_objective", "Cell-radius objective")
THROUGHPUT = _declare("throughput_bps", "Throughput (bit/s)", 0)
HANDOFFS = _declare("handoffs", "Handoffs per TTI")
# These three are reported only for a scenario with calls.
ARRIVALS = _declare("arrivals", "New calls per TTI")
BLOCKED = _declare("blocked", "Blocked calls per TTI")
DROPPED = _declare("dropped", "Dropped calls per TTI")
# This one is reported only when the scenario's `metrics` key lists it.
JAIN_FAIRNESS = _declare("jain_fairness", "Jain's fairness index", probability=True)
# Each service's acceptance follows, and then the user's own metrics.
FIRST_SERVICE_ACCEPTANCE = len(BUILT_IN)

SERVICE_LABELS = {"eurllc": "euRLLC", "ldhmc": "LDHMC", "fembb": "feMBB"}
ACCEPTANCE_PREFIX = "acceptance_"


def is_built_in(name: str) -> bool:
    return name.startswith(ACCEPTANCE_PREFIX) or any(name == each.name for each in BUILT_IN)


def _columns(services: tuple[str, ...], calls: bool, listed: tuple[str, ...]) -> dict[str, int]:
    built_in = {metric.name: column for column, metric in enumerate(BUILT_IN)}
    own = [name for name in listed if not is_built_in(name)]
    by_service = [ACCEPTANCE_PREFIX + name for name in services]
    every = built_in | {name: len(BUILT_IN) + i for i, name in enumerate([*by_service, *own])}
    usual = list(built_in)[: JAIN_FAIRNESS if calls else ARRIVALS]
    usual[ACCEPTANCE + 1 : ACCEPTANCE + 1] = by_service
    return {name: every[name] for name in (*usual, *listed)}


PAPER_COLUMNS = _columns(tuple(SERVICE_LABELS), calls=False, listed=())
METRICS = tuple(PAPER_COLUMNS)


def columns(scenario: Scenario) -> dict[str, int]:
    """The metrics that a scenario reports, in order, each with its column."""
    return _columns(scenario.service_names, scenario.has_calls, scenario.metrics)


def names(scenario: Scenario) -> tuple[str, ...]:
    """The keys that ``info`` can hold under a scenario."""
    return tuple(columns(scenario))


def describe(name: str) -> Metric:
    """How to show any key of ``info``. A user's own metric is labelled with its name."""
    if name.startswith(ACCEPTANCE_PREFIX):
        service = name.removeprefix(ACCEPTANCE_PREFIX)
        return Metric(name, f"{SERVICE_LABELS.get(service, service)} acceptance ratio", 3, True)
    return next((metric for metric in BUILT_IN if metric.name == name), Metric(name, name))


def named(row: Floats, column_of: dict[str, int] = PAPER_COLUMNS) -> dict[str, float]:
    """A row of metrics by name. Those with nobody to count are stored as NaN, and left out."""
    values, found = row.tolist(), {}
    for name, column in column_of.items():
        value = values[column]
        if value == value:
            found[name] = value
    return found
