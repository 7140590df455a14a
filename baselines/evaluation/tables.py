"""The summary as a table, for the terminal and for LaTeX."""

import math

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from baselines.evaluation.experiment import describe_point, describe_value
from baselines.evaluation.intervals import Interval
from baselines.evaluation.results import Results
from baselines.style import METRIC_STYLES

# Left to the CSV and JSON files. A bound that matters is given in a note.
_DETAILS = {"rate_objective_bps", "radius_objective", "reward_bound", "reward_bound_vs_ilp"}
_LATEX_HEADINGS = {
    "reward": "Reward",
    "reward_vs_ilp": "Reward / ILP",
    "spectral_efficiency": "SE (bit/s/Hz)",
    "acceptance": "Acceptance",
    "handoff_probability": "Handoff prob.",
    "decision_ms": "Time (ms)",
}
_LATEX_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "\n": " "}
    # After a line break, LaTeX would read these as its options.
    | {"[": "{[}", "]": "{]}", "*": "{*}"}
    | {"±": r"$\pm$", "×": r"$\times$", "–": "--"}
)
_MAX_LABEL_WIDTH = 38
_GAP = 2

Column = list[str]  # a heading, then a cell for each point and policy


def print_table(results: Results, console: Console | None = None) -> None:
    """Print the means and their intervals, in as many blocks as the terminal's width needs."""
    console = console or Console()
    labels = _label_columns(results)
    metrics = [metric for metric in results.metrics if metric not in _DETAILS]
    room = console.width - sum(min(_width(column), _MAX_LABEL_WIDTH) + _GAP for column in labels)
    blocks: list[list[Column]] = [[]]
    for column in _metric_columns(results, metrics):
        if blocks[-1] and sum(_width(c) + _GAP for c in blocks[-1]) + _width(column) > room:
            blocks.append([])
        blocks[-1].append(column)

    def show(content: Table | str) -> None:
        if isinstance(content, str) and not console.encoding.startswith("utf"):
            content = _ascii(content)
        console.print(content, markup=False, highlight=False, emoji=False)

    show(_caption(results))
    for block in blocks:
        show("")
        show(_terminal_table(labels, block, len(results.policies), console.encoding))
    if notes := _notes(results):
        show("\n" + "\n".join(notes))


def _terminal_table(labels: list[Column], block: list[Column], group: int, encoding: str) -> Table:
    def cell(text: str) -> Text:
        return Text(text if encoding.startswith("utf") else _ascii(text))

    rule = box.SIMPLE_HEAD if encoding.startswith("utf") else None
    table = Table(box=rule, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for column in labels:
        table.add_column(cell(column[0]), overflow="fold", max_width=_MAX_LABEL_WIDTH)
    for column in block:
        table.add_column(cell(column[0]), justify="right", overflow="fold", no_wrap=True)
    rows = zip(*(column[1:] for column in labels + block), strict=True)
    for number, row in enumerate(rows):
        if number and group > 1 and number % group == 0:
            table.add_row()
        table.add_row(*map(cell, row))
    return table


def _ascii(text: str) -> str:
    signs = str.maketrans({"±": "+-", "×": "x", "–": "-"})
    return text.translate(signs).encode("ascii", "replace").decode()


def latex_table(results: Results) -> str:
    """A `tabular` of the main metrics, for `\\input`. It needs the booktabs package."""
    metrics = [metric for metric in _LATEX_HEADINGS if metric in results.metrics]
    labels = _label_columns(results)
    numbers = [
        [_LATEX_HEADINGS[name], *cells] for name, *cells in _metric_columns(results, metrics)
    ]
    heading, *rows = (
        " & ".join(cell.translate(_LATEX_ESCAPES) for cell in row) + r" \\"
        for row in zip(*labels, *numbers, strict=True)
    )
    lines = [f"% {_ascii(line)}" for line in _caption(results).splitlines()]
    lines += [r"% Needs \usepackage{booktabs}."]
    lines += [
        rf"\begin{{tabular}}{{{'l' * len(labels)}{'r' * len(numbers)}}}",
        r"\toprule",
        heading,
    ]
    group = len(results.policies)
    for number, row in enumerate(rows):
        starts_group = number == 0 or (group > 1 and number % group == 0)
        lines += [r"\midrule", row] if starts_group else [row]
    lines.append(r"\bottomrule")
    across = rf"\multicolumn{{{len(labels) + len(numbers)}}}{{p{{0.9\linewidth}}}}"
    for note in _notes(results):
        lines.append(rf"{across}{{\footnotesize {note.translate(_LATEX_ESCAPES)}}} \\")
    return "\n".join([*lines, r"\end{tabular}", ""])


def _width(column: Column) -> int:
    return max(map(cell_len, column))


def _label_columns(results: Results) -> list[Column]:
    """A column for each swept key, filled on a point's first row, and one of policies."""
    blanks = [""] * (len(results.policies) - 1)
    columns = []
    for key in results.keys:
        values = (describe_value(point[key]) if key in point else "–" for point in results.points)
        columns.append([key, *(cell for value in values for cell in (value, *blanks))])
    policies = [results.label(policy) for policy in results.policies]
    return [*columns, ["policy", *policies * len(results.points)]]


def _metric_columns(results: Results, metrics: list[str]) -> list[Column]:
    cells = {
        (row.metric, row.point, row.policy): _number(row.metric, Interval(row.mean, row.ci95))
        for row in results.summary.itertuples()
    }
    rows = [(index, policy) for index in range(len(results.points)) for policy in results.policies]
    return [[metric, *(cells.get((metric, *row), "–") for row in rows)] for metric in metrics]


def _number(metric: str, interval: Interval) -> str:
    return f"{interval:.{METRIC_STYLES[metric].decimals}f}"


def _caption(results: Results) -> str:
    seeds = results.experiment.seeds
    lengths = {scenario.episode.steps for scenario in results.scenarios}
    steps = f" of {min(lengths):,} TTI{'s' * (min(lengths) > 1)}" if len(lengths) == 1 else ""
    if len(seeds) == 1:
        return f"One episode{steps} (seed {seeds[0]}), so no intervals"
    return (
        f"Mean ± 95% interval over {len(seeds):,} episodes{steps} (seeds {seeds[0]} to {seeds[-1]})"
    )


def _notes(results: Results) -> list[str]:
    """What a reader must know before quoting a row."""
    notes = []
    for policy in results.policies:
        if policy in results.ceilings:
            notes.append(f"{policy} sees the future: it is a ceiling, not a usable policy.")
        if solvers := results.solvers(policy):
            notes.append(f"{policy} ran on {' and '.join(solvers)}.")
        if solvers or policy in results.ceilings:
            notes += _unproven_notes(results, policy)
    if "reward_vs_ilp" in results.metrics and results.episodes["reward_vs_ilp"].hasnans:
        notes.append("Ratios to ilp leave out episodes in which it proved no positive optimum.")
    return notes


def _unproven_notes(results: Results, policy: str) -> list[str]:
    notes = []
    episodes = results.episodes[results.episodes["policy"] == policy]
    for index, optimal in episodes.groupby("point")["optimal"]:
        if not (unproven := optimal.eq(False).sum()):
            continue
        where = f" at {describe_point(results.points[index])}" if results.points[index] else ""
        note = f"{policy} stopped short of a proof in {unproven} of {len(optimal)} episodes{where}"
        bound = results.mean(policy, "reward_bound", index)
        if not math.isnan(bound.mean):
            note += f"; its proven bound on the reward is {_number('reward_bound', bound)}"
        ratio = results.mean(policy, "reward_bound_vs_ilp", index)
        if not math.isnan(ratio.mean):
            note += f", or {_number('reward_bound_vs_ilp', ratio)} × ilp"
        notes.append(f"{note}.")
    return notes
