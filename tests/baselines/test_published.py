"""The headline results of the paper: means over 10, 20, ..., 100 users."""

import numpy as np
import pytest

import baselines
from tests.reference import problems


@pytest.fixture(scope="module")
def sweep():
    counts = range(10, 101, 10)
    return [p for n in counts for p in problems("paper", {"users.count": n}, seeds=range(20))]


@pytest.mark.parametrize(
    ("name", "efficiency", "tolerance", "acceptance"),
    [
        ("ga", 10.79, 0.02, 0.87),
        ("ilp", 10.79, 0.02, 0.86),
        ("greedy", 10.28, 0.06, 0.85),
        ("rua", 10.25, 0.06, 0.84),
    ],
)
def test_efficiency_and_acceptance_agree(sweep, name, efficiency, tolerance, acceptance):
    policy = baselines.make(name)
    policy.reset(0)
    metrics = [problem.score(policy(problem)).metrics for problem in sweep]
    ours = {key: np.mean([each[key] for each in metrics]) for key in metrics[0]}
    assert ours["spectral_efficiency"] == pytest.approx(efficiency, rel=tolerance)
    assert ours["acceptance"] == pytest.approx(acceptance, abs=0.05)
