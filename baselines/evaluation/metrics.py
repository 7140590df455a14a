"""Which metrics an experiment has, and which of them its tables show."""

from collections.abc import Iterable, Sequence

from baselines.reporting.metrics import ADDED, SUITE
from itntn_env import Scenario, metrics
from itntn_env.errors import InputError, ScenarioError, suggest
from itntn_env.scenario.own_models import METRIC

_OTHER_COLUMNS = ("point", "policy", "run", "spec", "seed", "solver", "optimal", "ceiling")
# The order of the result files' columns. Metrics that are not named here follow.
_ORDER = (
    "reward",
    "reward_vs_ilp",
    "spectral_efficiency",
    "acceptance",
    "acceptance_",
    "blocking_probability",
    "drop_probability",
    "handoff_probability",
    "proven_gap",
    "decision_ms",
    "reward_bound",
    "reward_bound_vs_ilp",
)
_MOST_SHOWN = 6  # more would not fit one table of 100 columns
_FIRST_TO_GO = ("handoff_probability", "decision_ms", "acceptance", "spectral_efficiency")


def metric_names(scenarios: Iterable[Scenario]) -> list[str]:
    """Every metric that an episode of these scenarios may have."""
    names = dict.fromkeys([*(name for each in scenarios for name in metrics.names(each)), *ADDED])

    def place(name: str) -> int:
        family = "acceptance_" if name.startswith("acceptance_") else name
        return _ORDER.index(family) if family in _ORDER else len(_ORDER)

    return sorted(names, key=place)


def main_metrics(scenarios: Sequence[Scenario], present: Sequence[str]) -> list[str]:
    """What tables and figures show unless others are asked for. Listed metrics always stay."""
    if any(scenario.has_calls for scenario in scenarios):
        service = ["blocking_probability", "drop_probability"]
    else:
        service = ["spectral_efficiency", "acceptance"]
    listed = dict.fromkeys(name for scenario in scenarios for name in scenario.metrics)
    names = ["reward", "reward_vs_ilp", *service, "handoff_probability", *listed, "decision_ms"]
    shown = [name for name in names if name in present]
    spare = [name for name in _FIRST_TO_GO if name in shown][: max(len(shown) - _MOST_SHOWN, 0)]
    return [name for name in shown if name not in spare]


def check_own_metrics(scenario: Scenario) -> None:
    for name in scenario.metrics:
        if name in (*ADDED, *SUITE, *_OTHER_COLUMNS):
            raise ScenarioError(
                f"metrics: the evaluator has a column '{name}'; register yours by another name"
            )


def check_chosen(chosen: Sequence[str], known: Sequence[str]) -> None:
    if isinstance(chosen, str) or not chosen:
        raise InputError(f"metrics must be a list of names such as 'reward', not {chosen!r}")
    for name in chosen:
        if name not in known:
            if name == "jain_fairness" or name in METRIC.models:
                raise InputError(
                    f"the scenario does not measure '{name}': list it, as in "
                    f"--set 'metrics=[{name}]'"
                )
            hint = "separate names by spaces" if "," in name else suggest(name, known)
            raise InputError(f"unknown metric '{name}': {hint}")
