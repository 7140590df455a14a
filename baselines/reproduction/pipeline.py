"""The reproduction from end to end: run, judge, look for causes, then draw and tabulate."""

import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path

from baselines.evaluation import Experiment, Results
from baselines.reproduction import causes, report
from baselines.reproduction.claims import Finding, load_claims
from baselines.reproduction.experiments import COMPARISONS, Size, paper_experiments
from baselines.reproduction.sensitivity import sensitivity_experiments, sensitivity_table
from itntn_env.errors import InputError, suggest

PARTS = ("deployment", "convergence", "alpha", *COMPARISONS, "sensitivity")

Run = Callable[[Mapping[str, Experiment]], dict[str, Results]]


def reproduce(
    parts: Collection[str], size: Size, added_policies: Sequence[str], run: Run, out: Path
) -> list[Finding]:
    """Save the figures and tables of the named parts in `out`, and return their claims."""
    _check_parts(parts, added_policies)
    declared = paper_experiments(size, added_policies)
    experiments = {name: declared[name] for name in declared if name in parts}
    if "sensitivity" in parts:
        experiments |= sensitivity_experiments(size)
    _make_folder(out)
    results = run(experiments)

    claims = [claim for claim in load_claims() if claim.experiment in results]
    findings = [Finding(claim, claim.measured(results[claim.experiment])) for claim in claims]
    if probes := causes.cause_experiments(findings, size):
        _say(f"Testing the causes of claims that do not hold, in {len(probes)} experiments")
        results |= run(probes)
    findings = [causes.with_cause(finding, results) for finding in findings]
    if findings:
        # A partial table gets its own name, so that it never replaces the whole one.
        judged = list(dict.fromkeys(claim.experiment for claim in claims))
        name = "-".join(["claims", *(judged if len(judged) < len(declared) else ())])
        report.save_claims(findings, size.caption(), out / name)
    _say("Drawing the figures")
    _draw(parts, results, out)
    return findings


def _draw(parts: Collection[str], results: Mapping[str, Results], out: Path) -> None:
    # Here, so that workers, which import the command's module, do not load Matplotlib.
    from baselines.reproduction import figures

    for figure in figures.FIGURES:
        if figure.experiment in parts:
            figures.save_paper_figure(figure, results, out)
    if "sensitivity" in parts:
        table = sensitivity_table(results)
        report.save_sensitivity(table, out / "sensitivity")
        figures.save_sensitivity_figure(table, out / "sensitivity")


def _check_parts(parts: Collection[str], added_policies: Sequence[str]) -> None:
    for part in parts:
        if part not in PARTS:
            raise InputError(f"--only: unknown experiment '{part}'; {suggest(part, PARTS)}")
    if added_policies and not set(parts) & set(COMPARISONS):
        raise InputError(f"--policies joins {', '.join(COMPARISONS)}, and --only leaves those out")


def _make_folder(out: Path) -> None:
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"--out: cannot use the folder {out}: {error.strerror}") from None


def _say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)
