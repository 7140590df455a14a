"""Why a claim does not hold: a suspected cause, and an experiment that changes only that.

The changes are for diagnosis. No figure or verdict uses them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from baselines.evaluation import Experiment, Interval, Results
from baselines.reproduction.claims import Claim, Finding
from baselines.reproduction.experiments import Size, paper_experiments

UNTESTED = "No cause has been tested for this claim."


@dataclass(frozen=True)
class Cause:
    name: str
    claims: tuple[str, ...]  # ids, or their beginnings
    reason: str
    change: str
    policies: tuple[str, ...]
    overrides: Mapping[str, Any] = field(default_factory=dict)
    measure: str | None = None  # in place of the claim's

    def covers(self, claim: Claim) -> bool:
        return any(f"{claim.id}.".startswith(f"{start}.") for start in self.claims)

    def run_name(self, claim: Claim) -> str:
        return f"cause-{claim.experiment}-{self.name}"

    def experiment(self, claim: Claim, size: Size) -> Experiment:
        """The claim's own experiment with the one change."""
        base = paper_experiments(size)[claim.experiment]
        overrides = {**base.overrides, **self.overrides}
        return replace(
            base, overrides=overrides, policies=self.policies, episodes=size.cause_episodes
        )

    def explain(self, finding: Finding, results: Results) -> str:
        claim = replace(finding.claim, measure=self.measure or finding.claim.measure)
        changed = claim.measured(results)
        effect = _effect(claim, finding.ours, changed)
        return f"{self.reason}. {self.change}: {changed:.3f}, {effect}."


CAUSES = (
    Cause(
        "rate-scale",
        ("alpha.handoffs",),
        reason="The paper gives no scale for the rate term, and ours lets it win before alpha 0.5",
        change="With a rate scale of 36 Mbit/s, half as large again",
        overrides={"reward.rate_scale_bps": 36e6},
        policies=("ga",),
    ),
    Cause(
        "lap-position",
        ("users.efficiency_lead", "users.handoffs.rua"),
        reason="Our central LAP offers its narrow BBUs to many users; the paper gives no position",
        change="With the LAP 2.5 km off centre",
        overrides={"tiers.lap.ring_radius_m": 2500},
        policies=("ga", "greedy", "rua"),
    ),
    Cause(
        "macro-position",
        ("users.fembb.ga",),
        reason="Our macro cells reach users whom the LAP does not; the paper gives no positions",
        change="With the macro stations 1 km from the centre",
        overrides={"tiers.mbs.ring_radius_m": 1000},
        policies=("ga",),
    ),
    Cause(
        "travel",
        ("users.handoffs.greedy", "macro.handoffs.greedy"),
        reason="Our users seldom cross a cell edge; the paper gives no speed or TTI length",
        change="With a TTI of 5 s",
        overrides={"episode.tti_s": 5},
        policies=("ga", "greedy"),
    ),
    Cause(
        "shared-band",
        ("macro.efficiency_rises",),
        reason="Each macro station adds its band to the denominator, and no rate to speak of",
        change="With the band that they share counted once",
        measure="slope_with_one_macro_band",
        policies=("ga",),
    ),
    Cause(
        "satellite-shadowing",
        ("macro.efficiency_lead", "overload.efficiency_lead"),
        reason="Our ga gains by giving the satellite to the users with the best shadowing",
        change="With no shadowing on satellite links",
        overrides={"tiers.leo.path_loss.shadowing_db": 0},
        policies=("ga", "greedy", "rua"),
    ),
    Cause(
        "priorities",
        ("macro.acceptance.ilp", "overload.acceptance_lead.ilp"),
        reason="Our priority weights pay ilp to move euRLLC users from macro stations to the HAP",
        change="With the other two services weighted 0.99",
        overrides={"services.ldhmc.priority": 0.99, "services.fembb.priority": 0.99},
        policies=("ga", "ilp"),
    ),
    Cause(
        "mobile-alpha",
        ("overload.alike.ga", "overload.alike.ilp"),
        reason="At alpha 0 a satellite BBU earns about twice as much from LDHMC as from feMBB",
        change="With alpha 1 for both",
        overrides={"services.ldhmc.alpha": 1},
        policies=("ga", "ilp"),
    ),
)


def cause_of(claim: Claim) -> Cause | None:
    return next((cause for cause in CAUSES if cause.covers(claim)), None)


def cause_experiments(findings: list[Finding], size: Size) -> dict[str, Experiment]:
    """The experiments that the claims which do not hold call for."""
    return {
        cause.run_name(claim): cause.experiment(claim, size)
        for claim, ours, _ in findings
        if not claim.holds(ours) and (cause := cause_of(claim))
    }


def with_cause(finding: Finding, results: Mapping[str, Results]) -> Finding:
    if finding.claim.holds(finding.ours):
        return finding
    if (cause := cause_of(finding.claim)) is None:
        return finding._replace(cause=UNTESTED)
    return finding._replace(cause=cause.explain(finding, results[cause.run_name(finding.claim)]))


def _effect(claim: Claim, before: Interval, after: Interval) -> str:
    """The experiment may refute the suspicion, and then the table says so."""
    if claim.holds(after):
        return "within tolerance"
    too_high = before.mean > claim.high
    if after.mean < claim.low if too_high else after.mean > claim.high:
        return "past the published value"
    moved = before.mean - after.mean if too_high else after.mean - before.mean
    return "nearer but still outside" if moved > after.ci95 else "which does not confirm it"
