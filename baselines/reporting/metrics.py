"""The metrics that the evaluator and the suite add to the environment's, and how each is shown."""

from itntn_env import metrics
from itntn_env.metrics import Metric

ADDED = {
    metric.name: metric
    for metric in (
        Metric("reward_vs_ilp", "Reward / ILP reward", 4, False),
        Metric("blocking_probability", "Blocking probability", 4, True),
        Metric("drop_probability", "Drop probability", 4, True),
        Metric("proven_gap", "Proven gap to the optimum", 5, False),
        Metric("decision_ms", "Decision time (ms per TTI)", 3, False),
        Metric("reward_bound", "Upper bound on reward per TTI", 3, False),
        Metric("reward_bound_vs_ilp", "Upper bound / ILP reward", 4, False),
    )
}
SUITE = {
    metric.name: metric
    for metric in (
        Metric("reward_vs_best_rule", "Return / best rule's return", 4, False),
        Metric("reward_vs_bound", "Return / upper bound", 4, False),
    )
}
# Their unit follows the scenario's rate scale.
SCALED = ("reward", "reward_bound")


def describe(name: str) -> Metric:
    return ADDED.get(name) or SUITE.get(name) or metrics.describe(name)
