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
PAPER = r"""\documentclass[journal]{IEEEtran}
\usepackage{booktabs,graphicx}
\begin{document}
\begin{table}\input{summary-narrow.tex}\end{table}
\begin{table}\input{default.tex}\end{table}
\begin{figure}\includegraphics{figures/reward.pdf}\end{figure}
\begin{figure}\includegraphics{figures/tier-load-point-0.pdf}\end{figure}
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
        results = run_experiment(experiment, out=folder, record=True, progress=False)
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
        assert "HAP height (m): 18000" in figure.get_suptitle()
    scenario = study[0].scenarios[0]
    used = rows.query("tier == 'mbs'").groupby(["tti", "seed"])["bbus"].sum().groupby("tti").mean()
    load = figures["tier-load-point-0"].axes[0].lines[1].get_ydata()
    assert load == pytest.approx(
        used.to_numpy() / scenario.tiers.mbs.bbus / scenario.tiers.mbs.count
    )


@pytest.mark.skipif(not shutil.which("kpsewhich"), reason="LaTeX is not installed")
def test_tables_and_figures_compile_in_an_ieee_column(study):
    if subprocess.run(["kpsewhich", "IEEEtran.cls"], capture_output=True).returncode:
        pytest.skip("IEEEtran is not installed")
    _, folder, _ = study
    default = run_experiment(Experiment(policies=["ilp", "greedy"], steps=2), progress=False)
    (folder / "default.tex").write_text(table := narrow_latex_table(default))
    assert table.count(r"\toprule") == 1
    (folder / "paper.tex").write_text(PAPER)
    command = ["pdflatex", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout
    assert "Overfull" not in done.stdout


def test_dashes_are_printed_as_typed():
    assert escape("a--b – c") == "a-{}-b -- c"
