"""The tables and figures that a results folder gets once all its episodes are played."""

import logging
from pathlib import Path

from baselines.common.files import write_atomically, write_csv
from baselines.evaluation.results import Results
from baselines.evaluation.storage.recorded_ttis import RecordedTTIs
from baselines.reporting.captions import captions_file, table_captions
from baselines.reporting.figures import save_figures
from baselines.reporting.latex import latex_table, narrow_latex_table
from baselines.reporting.user_figures import save_user_figures

logger = logging.getLogger(__name__)

_MAX_DRAWN_POINTS = 12


def save_report(
    results: Results, folder: Path, *, figures: bool, recorded: RecordedTTIs | None
) -> None:
    write_csv(results.episodes, folder / "episodes.csv")
    write_csv(results.summary, folder / "summary.csv")
    write_atomically(folder / "summary.json", results.to_json() + "\n")
    write_atomically(folder / "summary.tex", latex_table(results))
    write_atomically(folder / "summary-narrow.tex", narrow_latex_table(results))
    captions = table_captions(results)
    if figures:
        captions |= save_figures(results, folder)
    if recorded:
        if len(results.points) > _MAX_DRAWN_POINTS:
            logger.warning("--record draws only the first %d points", _MAX_DRAWN_POINTS)
        for point in range(min(len(results.points), _MAX_DRAWN_POINTS)):
            users = {label: recorded.summary(point, label) for label in results.policies}
            captions |= save_user_figures(results, point, users, folder)
    write_atomically(folder / "captions.tex", captions_file(results, captions))
