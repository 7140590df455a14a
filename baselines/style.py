"""How policies and metrics look in every figure and table.

Policies differ in marker and line as well as in colour, so a figure survives greyscale.
"""

import zlib
from collections.abc import Iterable
from typing import Any, NamedTuple

Dashes = str | tuple[float, tuple[float, ...]]


class PolicyStyle(NamedTuple):
    color: str
    marker: str
    linestyle: Dashes

    def line(self) -> dict[str, Any]:
        """Keywords for `Axes.plot`. Markers are hollow, so curves that coincide stay visible."""
        return {**self._asdict(), "markerfacecolor": "none", "markersize": 6, "linewidth": 1.4}


# The first seven colours are Okabe and Ito's, which colour-blind readers can tell apart.
_POLICY_STYLES = {
    "ga": PolicyStyle("#0072B2", "o", "-"),
    "ga-soop": PolicyStyle("#56B4E9", "D", (0, (5, 1.5, 1, 1.5))),
    "ilp": PolicyStyle("#000000", "s", (0, (5, 2.5))),
    "price": PolicyStyle("#009E73", "x", (0, (1, 1.5))),
    "greedy": PolicyStyle("#D55E00", "^", (0, (3, 1.2))),
    "rua": PolicyStyle("#E69F00", "v", (0, (4, 1.5, 1, 1.5, 1, 1.5))),
    "agent": PolicyStyle("#CC79A7", "*", (0, (9, 1.5))),
    "agent-vehicles": PolicyStyle("#882255", "P", (0, (9, 1.5, 2, 1.5))),
    "hysteresis": PolicyStyle("#44AA99", "H", (0, (6, 1, 2, 1))),
    "lookahead": PolicyStyle("#332288", ">", (0, (2, 2))),
    "clairvoyant": PolicyStyle("#777777", "+", (0, (1, 3))),
}
_SPARE_COLORS = ("#AA3377", "#117733", "#8C510A", "#6A3D9A", "#999933", "#E7298A", "#008B9B")
_SPARE_MARKERS = ("p", "<", "X", "h", "d")
_SPARE_DASHES: tuple[Dashes, ...] = (
    (0, (12, 2)),
    (0, (7, 1.5, 3, 1.5)),
    (0, (1, 1, 1, 4)),
    (0, (6, 5)),
    (0, (3, 1, 3, 4)),
)


def policy_styles(policies: Iterable[str]) -> dict[str, PolicyStyle]:
    """A style for each policy of one figure.

    Our policies have fixed styles, which `ga:population=100` borrows when it is the figure's only
    `ga`. Any other style follows from the name, and moves only to avoid another in the figure.
    """
    names = list(dict.fromkeys(policies))
    families = [name.partition(":")[0] for name in names]
    styles = {}
    for name, family in zip(names, families, strict=True):
        if family in _POLICY_STYLES and (name == family or families.count(family) == 1):
            styles[name] = _POLICY_STYLES[family]
    for name in sorted(set(names) - set(styles)):
        styles[name] = _spare_style(name, list(styles.values()))
    return {name: styles[name] for name in names}


def _spare_style(name: str, taken: list[PolicyStyle]) -> PolicyStyle:
    start = zlib.crc32(name.encode(errors="replace"))

    def least_used(choices: tuple[Any, ...]) -> Any:
        first = start % len(choices)
        in_turn = choices[first:] + choices[:first]
        return min(in_turn, key=lambda choice: sum(choice in style for style in taken))

    return PolicyStyle(*map(least_used, (_SPARE_COLORS, _SPARE_MARKERS, _SPARE_DASHES)))


def policy_label(policy: str, *, ceiling: bool) -> str:
    """A policy's name in a table or legend. A planner is marked, since nobody could deploy it."""
    return f"{policy} (ceiling)" if ceiling else policy


class MetricStyle(NamedTuple):
    label: str
    decimals: int


METRIC_STYLES = {
    "reward": MetricStyle("Reward per TTI", 3),
    "reward_vs_ilp": MetricStyle("Reward / ILP reward", 4),
    "spectral_efficiency": MetricStyle("Spectral efficiency (bit/s/Hz)", 3),
    "acceptance": MetricStyle("Acceptance ratio", 3),
    "acceptance_eurllc": MetricStyle("euRLLC acceptance ratio", 3),
    "acceptance_ldhmc": MetricStyle("LDHMC acceptance ratio", 3),
    "acceptance_fembb": MetricStyle("feMBB acceptance ratio", 3),
    "handoff_probability": MetricStyle("Handoff probability", 3),
    "proven_gap": MetricStyle("Proven gap to the optimum", 5),
    "decision_ms": MetricStyle("Decision time (ms per TTI)", 3),
    "reward_bound": MetricStyle("Upper bound on reward per TTI", 3),
    "reward_bound_vs_ilp": MetricStyle("Upper bound / ILP reward", 4),
    "rate_objective_bps": MetricStyle("Weighted sum rate (bit/s)", 0),
    "radius_objective": MetricStyle("Cell-radius objective", 3),
}

_KEY_LABELS = {"users.count": "Number of users", "tiers.mbs.count": "Number of macro stations"}
_UNITS = {
    "_dbm_per_hz": "dBm/Hz",
    "_bps": "bit/s",
    "_db": "dB",
    "_dbi": "dBi",
    "_dbm": "dBm",
    "_deg": "degrees",
    "_hz": "Hz",
    "_m": "m",
    "_mps": "m/s",
    "_s": "s",
    "_w": "W",
}


def axis_label(name: str) -> str:
    """The label, with its unit, of an axis that shows a metric or a scenario key."""
    if name in METRIC_STYLES:
        return METRIC_STYLES[name].label
    for suffix, unit in _UNITS.items():
        if name.endswith(suffix):
            return f"{literal(name.removesuffix(suffix))} ({unit})"
    return _KEY_LABELS.get(name, literal(name))


def literal(text: str) -> str:
    """Text that Matplotlib draws as typed. It reads $…$ as maths, and hides a legend's _entry."""
    text = text.replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text
