"""Compare policies on the same TTIs: declare an `Experiment`, run it, and read its `Results`.

experiment = Experiment(sweep={"users.count": [40, 80]}, policies=["ga", "ilp"])
results = run_experiment(experiment, out="results/users")
results.ratio("ga", "ilp", "spectral_efficiency")
"""

from baselines.evaluation.experiment import Experiment
from baselines.evaluation.figures import draw_band, draw_curves, save_figure
from baselines.evaluation.files import write_csv
from baselines.evaluation.intervals import Interval, mean_interval
from baselines.evaluation.results import Results
from baselines.evaluation.runner import run_experiment, run_experiments
from baselines.evaluation.tables import print_table

__all__ = [
    "Experiment",
    "Interval",
    "Results",
    "draw_band",
    "draw_curves",
    "mean_interval",
    "print_table",
    "run_experiment",
    "run_experiments",
    "save_figure",
    "write_csv",
]
