"""What goes into a paper fits one column of it."""

import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from baselines.evaluation import Experiment, run_experiment
from baselines.reporting import user_figures
from baselines.reporting.latex import escape, narrow_latex_table

ODD = r"A&B_{x} $5% #1 ~^\ <λ> --[*]"
# The widths of the IEEE template. Its type is narrower than this class's, so it leaves more room.
PAPER = r"""\documentclass[twocolumn]{article}
\usepackage[textwidth=516pt,columnsep=12pt]{geometry}
\usepackage{booktabs,graphicx}
\input{captions.tex}
\begin{document}
\begin{table*}\footnotesize\caption{\resultcaption{summary.tex}}\input{summary.tex}\end{table*}
\begin{figure*}\includegraphics{comparison.pdf}\end{figure*}
\begin{table}\input{summary-narrow.tex}\end{table}
\begin{table}\input{default.tex}\end{table}
FIGURES
\end{document}
"""

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A recorded sweep with awkward names, its folder, and the figures of its users."""
    folder, figures = tmp_path_factory.mktemp("study"), {}
    experiment = Experiment(
        sweep={"tiers.hap.height_m": [18_000, 20_000]},
        policies={ODD: ["greedy", "rua"], "W" * 30: "greedy"},
        episodes=2,
        steps=3,
    )
    save = user_figures.save_figure

    def keep(figure, stem):
        figures[stem.name] = figure
        save(figure, stem, formats=["pdf"] * (stem.name == "tier-load-point-0"))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(user_figures, "save_figure", keep)
        results = run_experiment(
            experiment,
            out=folder,
            record=True,
            tradeoff=("handoffs", "throughput_bps"),
            progress=False,
        )
    return results, folder, figures


def test_each_metric_has_a_pdf_of_a_columns_width(study):
    results, folder, _ = study
    assert len(results.metrics) > 10
    for metric in results.metrics:
        box = re.search(
            rb"MediaBox \[ 0 0 ([\d.]+)", (folder / f"figures/{metric}.pdf").read_bytes()
        )
        assert 245 < float(box[1]) <= 252 * 72 / 72.27


def test_the_users_figures_show_the_record(study):
    _, folder, figures = study
    rows = pd.read_csv(folder / "ttis.csv.gz").query("point == 0 and policy != @ODD")
    for name, values in (("sinr", rows["sinr_db"].dropna()), ("rate", rows["rate_bps"] / 1e6)):
        figure = figures[f"{name}-distribution-point-0"]
        x, shares = figure.axes[0].lines[1].get_data()
        assert x == pytest.approx(np.quantile(values, shares, method="inverted_cdf"), rel=1e-5)
    scenario = study[0].scenarios[0]
    used = rows.query("tier == 'mbs'").groupby(["tti", "seed"])["bbus"].sum().groupby("tti").mean()
    load = figures["tier-load-point-0"].axes[0].lines[1].get_ydata()
    assert load == pytest.approx(
        used.to_numpy() / scenario.tiers.mbs.bbus / scenario.tiers.mbs.count
    )


def test_every_figure_and_table_has_a_caption(study):
    _, folder, figures = study
    text = (folder / "captions.tex").read_text(encoding="utf-8")
    captions = dict(re.findall(r"caption of (\S+)\\endcsname{%\n(.*)}", text))
    files = {path.relative_to(folder).as_posix() for path in folder.rglob("*.pdf")}
    assert files | {"summary.tex", "summary-narrow.tex"} <= captions.keys()
    assert "figures/tradeoff.pdf" in files
    assert all("2 episodes of 3 TTIs" in caption for caption in captions.values())
    assert "HAP height (m): 18000" in captions["figures/rate-distribution-point-0.pdf"]
    assert not any(figure.get_suptitle() for figure in figures.values())


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_tables_figures_and_captions_compile_in_an_ieee_column(study):
    _, folder, _ = study
    default = run_experiment(Experiment(policies=["ilp", "greedy"], steps=2), progress=False)
    (folder / "default.tex").write_text(table := narrow_latex_table(default))
    assert table.count(r"\toprule") == 1
    floats = (
        rf"\begin{{figure}}\includegraphics{{{name}}}\caption{{\resultcaption{{{name}}}}}\end{{figure}}"
        for stem in ("throughput_bps", "tier-load-point-0", "over-time-point-1", "tradeoff")
        for name in [f"figures/{stem}.pdf"]
    )
    (folder / "paper.tex").write_text(PAPER.replace("FIGURES", "\n".join(floats)))
    command = ["pdflatex", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout
    assert "Overfull" not in done.stdout


def test_dashes_are_printed_as_typed():
    assert escape("a--b – c") == "a-{}-b -- c"
