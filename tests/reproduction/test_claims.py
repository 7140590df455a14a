"""Tolerances, verdicts and measures, against cases worked out by hand."""

import math
import re
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from baselines.evaluation import Interval
from baselines.reproduction import causes, measures
from baselines.reproduction.claims import Finding, load_claims
from baselines.reproduction.experiments import GA_SETTINGS, GENERATIONS, PAPER_POLICIES, ga_spec
from baselines.reproduction.sensitivity import VARIANTS
from itntn_env import load_scenario

CLAIMS = {claim.id: claim for claim in load_claims()}
ROOT = Path(__file__).parents[2]


def sweep(values, **metrics):
    """Results of two like seeds, with each metric given point by point."""
    return SimpleNamespace(
        keys=["x"],
        points=[{"x": value} for value in values],
        samples=lambda policy, metric, point: [metrics[metric][point]] * 2,
    )


def searches(parameter, curves):
    specs = [ga_spec(parameter, value) for value in GA_SETTINGS[parameter]]
    histories = dict(zip(specs, curves, strict=True))
    return SimpleNamespace(fitness_history=lambda spec: np.array([histories[spec]] * 2))


@pytest.mark.parametrize(
    ("claim", "low", "high"),
    [
        ("users.efficiency.ga", 10.5742, 11.0058),
        ("users.efficiency.rua", 9.635, 10.865),
        ("users.acceptance.ilp", 0.81, 0.91),
        ("macro.efficiency_lead.greedy", 0.615, 2.46),
        ("macro.efficiency_gap.ilp", -0.8, 0.8),
        ("macro.efficiency_rises", 0, math.inf),
    ],
)
def test_accepted_ranges(claim, low, high):
    assert (CLAIMS[claim].low, CLAIMS[claim].high) == pytest.approx((low, high))


@pytest.mark.parametrize(
    ("ours", "verdict"),
    [
        (Interval(0.86, 0.01), "yes"),
        (Interval(0.905, 0.01), "yes (borderline)"),
        (Interval(0.805, 0.01), "no (borderline)"),
        (Interval(0.5, 0.01), "no"),
        (Interval(math.nan, math.nan), "no"),
    ],
)
def test_verdicts(ours, verdict):
    assert CLAIMS["users.acceptance.ilp"].verdict(ours) == verdict


def test_measures_of_a_sweep():
    results = sweep([10, 20, 30, 40], m=[2, 6, 9.8, 10])
    assert measures.mean(results, "ga", "m", up_to=20) == (4, 0)
    assert measures.slope(results, "ga", "m").mean == pytest.approx(0.278)
    assert measures.change_percent(results, "ga", "m").mean == 400
    assert measures.saturation_point(results, "ga", "m", share=0.95).mean == 30
    assert measures.halfway_point(results, "ga", "m").mean == 15
    falling = sweep([10, 20, 30], m=[1, 0.96, 0.8])
    assert measures.last_point_above(falling, "ga", "m", level=0.95).mean == 20


def test_measures_of_a_front():
    front = sweep(range(4), rate_objective_bps=[1, 2, 5, 11], radius_objective=[9, 4, 6, 1])
    assert measures.undominated_share(front, "ga", slack=0.01).mean == 0.75  # (5, 6) beats (2, 4)
    assert measures.share_at_the_ends(front, "ga", end=0.2).mean == 0.75  # 5 is in the middle


def test_the_shared_band_is_counted_once():
    # A sum rate of 1 Gbit/s over 61.8 MHz aloft and 1.8 MHz for each macro station.
    results = sweep([1, 3], m=[1e3 / 63.6, 1e3 / 67.2])
    results.scenarios = [load_scenario("paper", {"tiers.mbs.count": count}) for count in (1, 3)]
    assert measures.slope_with_one_macro_band(results, "ga", "m").mean == pytest.approx(0)


def test_measures_of_convergence():
    generations = np.arange(GENERATIONS + 1)
    ramps = searches("population", [np.minimum(generations / n, 1) for n in (120, 90, 60, 30)])
    assert measures.generations_saved_by_doubling(ramps, "ga").mean == pytest.approx(30)
    assert measures.share_of_gain_by(ramps, "ga", generation=60).mean == 0.5
    levels = searches("mutation", [np.full(GENERATIONS + 1, level) for level in (5, 7, 3, 2, 1)])
    assert measures.fitness_lead(levels, "ga", "mutation", of=0.1).mean == -2
    assert measures.fitness_slope(levels, "ga", "mutation").mean == pytest.approx(-13)


@pytest.mark.parametrize(
    ("changed", "effect"),
    [
        (0.02, "within tolerance"),
        (0.1, "nearer but still outside"),
        (0.3, "does not confirm it"),
        (-0.2, "past the published value"),
    ],
)
def test_a_cause_is_reported_as_its_experiment_turns_out(changed, effect):
    finding = Finding(CLAIMS["alpha.handoffs.ga"], Interval(0.2, 0.01))
    results = {"cause-alpha-rate-scale": sweep([0.1], handoff_probability=[changed])}
    assert causes.with_cause(finding, results).cause.endswith(f"{effect}.")


def test_a_claim_gets_a_cause_only_when_it_fails_and_one_was_tested():
    claim = CLAIMS["users.ldhmc.ga"]
    assert causes.with_cause(Finding(claim, Interval(1, 0)), {}).cause == ""
    assert causes.with_cause(Finding(claim, Interval(0, 0)), {}).cause == causes.UNTESTED


def test_ids_are_distinct_and_every_cause_names_claims():
    assert len(CLAIMS) == len(load_claims())
    for start in (start for cause in causes.CAUSES for start in cause.claims):
        assert any(name.startswith(start) for name in CLAIMS), start


def test_every_chosen_value_of_the_preset_is_varied():
    varied = {key for overrides in VARIANTS.values() for key in overrides} | {"episode.steps"}
    path, chosen = {}, set()
    for line in (ROOT / "configs" / "paper.yaml").read_text().splitlines():
        if found := re.match(r"( {0,4})(\w+):", line):
            depth = len(found[1])
            path = {d: key for d, key in path.items() if d < depth} | {depth: found[2]}
        if re.search(r"\S +#.*chosen", line):
            chosen.add(".".join(path.values()))
    assert len(chosen) >= 10
    assert [key for key in chosen if not any(v.startswith(key) for v in varied)] == []


def test_the_docs_count_as_failed_the_claims_that_have_a_cause():
    page = (ROOT / "docs" / "reproduction.md").read_text("utf-8")
    held = [claim.experiment for claim in CLAIMS.values() if causes.cause_of(claim) is None]
    assert f"{len(held)} of the {len(CLAIMS)} claims hold" in page
    for name, count in Counter(claim.experiment for claim in CLAIMS.values()).items():
        assert re.search(rf"\| `{name}` \|.*\| {held.count(name)} of {count} \|", page), name
    for cause in causes.CAUSES:
        figures = sorted({claim.figure for claim in CLAIMS.values() if cause.covers(claim)})
        assert f"\n| {', '.join(map(str, figures))} | " in page, cause.name


@pytest.mark.parametrize("topic", ["efficiency", "acceptance", "handoffs"])
def test_the_docs_give_the_main_claims_as_they_are_published_and_judged(topic):
    page = (ROOT / "docs" / "reproduction.md").read_text("utf-8")
    row = re.search(rf"(?m)^\| {topic[:7].title()}.*", page)[0]
    cells = re.findall(r"([\d.]+) \(([\d.]+)\)", row)
    for policy, (ours, published) in zip(PAPER_POLICIES, cells, strict=True):
        claim = CLAIMS[f"users.{topic}.{policy}"]
        assert claim.published == float(published)
        assert claim.holds(Interval(float(ours), 0)) == (causes.cause_of(claim) is None)
