"""The tables of claims and of sensitivity: CSV, Markdown and the terminal."""

import math
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table

from baselines.common.code_pages import encodable
from baselines.common.files import write_atomically
from baselines.evaluation import Interval, write_csv
from baselines.reporting.markdown import markdown_table
from baselines.reproduction.claims import Claim, Finding
from baselines.reproduction.sensitivity import UNCHANGED

_HEADINGS = ("Fig.", "Claim", "Published", "Accepted", "Ours", "Holds")
_BORDERLINE = "Borderline: the interval reaches across a limit of the tolerance."
_CAUSES = (
    "Each claim that does not hold is measured again, with one suspected cause changed. "
    "No figure or verdict uses these changes."
)
_SENSITIVITY = (
    "The first row gives the means of the users experiment, on fewer episodes than the claims. "
    "Each other row gives the change from it, on the same seeds. Efficiency is in bit/s/Hz. "
    "Priorities and penalties are in the order euRLLC, LDHMC, feMBB."
)
_SENSITIVITY_COLUMNS = {
    "Efficiency, ga": ("ga", "spectral_efficiency", 2),
    "Efficiency, ilp": ("ilp", "spectral_efficiency", 2),
    "Efficiency, greedy": ("greedy", "spectral_efficiency", 2),
    "Efficiency, rua": ("rua", "spectral_efficiency", 2),
    "Acceptance, ga": ("ga", "acceptance", 3),
    "Handoffs, ga": ("ga", "handoff_probability", 3),
    "Handoffs, greedy": ("greedy", "handoff_probability", 3),
}


def save_claims(findings: Sequence[Finding], caption: str, stem: Path) -> None:
    rows = [
        {"id": claim.id, "figure": claim.figure, "claim": claim.text, "published": claim.published}
        | {"accepted_from": claim.low, "accepted_to": claim.high, **ours._asdict()}
        | {"holds": claim.verdict(ours), "cause": cause}
        for claim, ours, cause in findings
    ]
    write_csv(pd.DataFrame(rows), f"{stem}.csv")
    table = markdown_table(_HEADINGS, map(_cells, findings))
    parts = [f"{_score(findings)} {caption}", table, _BORDERLINE]
    if causes := [(str(f.claim.figure), f.claim.text, f.cause) for f in findings if f.cause]:
        parts += [_CAUSES, markdown_table(("Fig.", "Claim", "Likely cause, and its test"), causes)]
    write_atomically(Path(f"{stem}.md"), "\n\n".join(parts) + "\n")


def print_claims(findings: Sequence[Finding], caption: str) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading in _HEADINGS:
        if heading != "Accepted":  # left to the files, so that 80 columns are enough
            table.add_column(heading, no_wrap=heading != "Claim")

    def printable(text: str) -> str:
        return encodable(text, console.encoding)

    for finding in findings:
        figure, text, published, _, ours, verdict = _cells(finding)
        cells = (figure, text, published, printable(ours), verdict.replace(" (borderline)", "*"))
        table.add_row(*cells, style="yellow" if finding.cause else None)
    console.print(table)
    console.print(f"* {_BORDERLINE}\n")
    for claim, _, cause in findings:
        if cause:
            console.print(printable(f"Fig. {claim.figure}, {claim.text}: {cause}"))
    console.print(f"\n{_score(findings)} {caption}")


def save_sensitivity(table: pd.DataFrame, stem: Path) -> None:
    """The Markdown has the main columns: means in its first row, and changes in the others."""
    write_csv(table, f"{stem}.csv")
    cells = table.set_index(["variant", "policy", "metric"])
    rows = []
    for variant in table["variant"].unique():
        column, sign = ("mean", "") if variant == UNCHANGED else ("change", "+z")
        numbers = [
            f"{cells.at[(variant, policy, metric), column]:{sign}.{decimals}f}"
            for policy, metric, decimals in _SENSITIVITY_COLUMNS.values()
        ]
        rows.append((variant, *numbers))
    markdown = markdown_table(("Variant", *_SENSITIVITY_COLUMNS), rows)
    write_atomically(Path(f"{stem}.md"), f"{_SENSITIVITY}\n\n{markdown}\n")


def _score(findings: Sequence[Finding]) -> str:
    held = sum(claim.holds(ours) for claim, ours, _ in findings)
    return f"{held} of {len(findings)} claims hold."


def _cells(finding: Finding) -> tuple[str, ...]:
    claim, ours, _ = finding
    return (
        str(claim.figure),
        claim.text,
        str(claim.published),
        _accepted(claim),
        _number(ours),
        claim.verdict(ours),
    )


def _accepted(claim: Claim) -> str:
    if claim.high == math.inf:
        return f"from {claim.low:.4g}"
    if claim.low == -math.inf:
        return f"up to {claim.high:.4g}"
    return f"{claim.low:.4g} to {claim.high:.4g}"


def _number(ours: Interval) -> str:
    return format(ours, "z.3f" if abs(ours.mean) < 1 else ".2f")
