"""The paper's claims, read from ``published.yaml``, and the verdict on a measurement of one."""

from collections.abc import Iterator
from dataclasses import dataclass
from importlib.resources import files
from typing import Any, NamedTuple

import yaml

from baselines.evaluation import Interval, Results
from baselines.reproduction import measures


@dataclass(frozen=True)
class Claim:
    id: str  # experiment.topic, and .policy if the paper gives a value for each
    experiment: str
    figure: int
    text: str
    published: float | str
    low: float
    high: float
    policy: str
    measure: str
    given: dict[str, Any]

    def measured(self, results: Results) -> Interval:
        return getattr(measures, self.measure)(results, self.policy, **self.given)

    def holds(self, ours: Interval) -> bool:
        return self.low <= ours.mean <= self.high

    def verdict(self, ours: Interval) -> str:
        """By the mean, and borderline when the 95% interval reaches across a limit."""
        borderline = any(abs(ours.mean - limit) < ours.ci95 for limit in (self.low, self.high))
        return ("yes" if self.holds(ours) else "no") + (" (borderline)" if borderline else "")


class Finding(NamedTuple):
    claim: Claim
    ours: Interval
    cause: str = ""  # why it does not hold


def load_claims() -> list[Claim]:
    data = yaml.safe_load(files("baselines.reproduction").joinpath("published.yaml").read_bytes())
    return [
        claim
        for experiment, entries in data["claims"].items()
        for entry in entries
        for claim in _claims_of(entry, experiment, data["tolerances"])
    ]


def _claims_of(entry: dict[str, Any], experiment: str, tolerances: Any) -> Iterator[Claim]:
    in_words = "says" in entry
    for policy, published in ({"ga": entry["says"]} if in_words else entry["values"]).items():
        low, high = (
            entry["accept"]
            if in_words
            else accepted_range(published, **tolerances[entry["tolerance"]])
        )
        yield Claim(
            id=f"{experiment}.{entry['id']}" + ("" if in_words else f".{policy}"),
            experiment=experiment,
            figure=entry["figure"],
            text=entry["text"].format(policy=policy),
            published=published,
            low=low,
            high=high,
            policy=policy,
            measure=entry["measure"],
            given=entry.get("given", {}),
        )


def accepted_range(
    value: float,
    absolute: float = 0,
    relative: float = 0,
    factor: float = 1,
    up_to_factor: float = 0,
) -> tuple[float, float]:
    if up_to_factor:
        return -up_to_factor * abs(value), up_to_factor * abs(value)
    slack = absolute + relative * abs(value)
    low, high = sorted((value / factor, value * factor))
    return round(low - slack, 10), round(high + slack, 10)
