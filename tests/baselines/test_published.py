"""The headline results of the paper: means over 10, 20, ..., 100 users."""

import functools

import numpy as np
import pytest

import baselines
import itntn_env

pytestmark = pytest.mark.slow


@functools.cache
def mean_metrics(name):
    """Each episode has two TTIs, since a handoff needs a TTI before it."""
    policy, first, second = baselines.make(name), [], []
    for users in range(10, 101, 10):
        env = itntn_env.ITNTNEnv("paper", {"users.count": users})
        for seed in range(10):
            env.reset(seed=seed)
            policy.reset(seed)
            first.append(env.step(policy(env.problem))[-1])
            second.append(env.step(policy(env.problem))[-1])
    return {
        "efficiency": np.mean([info["spectral_efficiency"] for info in first + second]),
        "acceptance": np.mean([info["acceptance"] for info in first + second]),
        "handoffs": np.mean([info["handoff_probability"] for info in second]),
    }


@pytest.mark.parametrize(
    ("name", "efficiency", "tolerance", "acceptance"),
    [
        ("ga", 10.79, 0.02, 0.87),
        ("ilp", 10.79, 0.02, 0.86),
        ("greedy", 10.28, 0.06, 0.85),
        ("rua", 10.25, 0.06, 0.84),
    ],
)
def test_efficiency_and_acceptance_agree(name, efficiency, tolerance, acceptance):
    assert mean_metrics(name)["efficiency"] == pytest.approx(efficiency, rel=tolerance)
    assert mean_metrics(name)["acceptance"] == pytest.approx(acceptance, abs=0.05)


@pytest.mark.parametrize(("name", "published_lead"), [("greedy", 0.0481), ("rua", 0.05094)])
def test_ga_leads_a_heuristic_by_at_least_half_the_published_margin(name, published_lead):
    """The tolerances above overlap, so only this tells a heuristic from the genetic algorithm."""
    lead = mean_metrics("ga")["efficiency"] / mean_metrics(name)["efficiency"] - 1
    assert lead > published_lead / 2


def test_rua_hands_off_more_than_greedy_by_at_least_half_the_published_margin():
    """The two heuristics differ in little else."""
    excess = mean_metrics("rua")["handoffs"] - mean_metrics("greedy")["handoffs"]
    assert excess > (0.413 - 0.167) / 2
