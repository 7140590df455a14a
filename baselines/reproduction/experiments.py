"""The paper's experiments, declared for the evaluator. All stand on the ``paper`` scenario."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from baselines.evaluation import Experiment
from itntn_env import load_scenario

PAPER_POLICIES = ("ga", "ilp", "greedy", "rua")
COMPARISONS = ("users", "macro", "overload")  # the experiments that a user's policy joins

# The paper's text gives the crossover values. The others are ours, round its 0.1 and 50.
GA_SETTINGS: dict[str, tuple[float, ...]] = {
    "crossover": (0.2, 0.4, 0.6, 0.8, 1.0),
    "mutation": (0.1, 0.2, 0.3, 0.4, 0.5),
    "population": (25, 50, 100, 200),
}
GENERATIONS = 400


class Size(NamedTuple):
    """How much to simulate. Episodes are many and short, since the drop of users varies most."""

    episodes: int
    steps: int
    # These two repeat a whole sweep many times over, so they get fewer.
    cause_episodes: int
    sensitivity_episodes: int

    def caption(self) -> str:
        text = (
            f"Ours are means of {self.episodes} episodes of {self.steps} TTIs, with 95% intervals."
        )
        return text if self == FULL else f"{text} That is too few to trust the verdicts."


FULL = Size(episodes=80, steps=10, cause_episodes=30, sensitivity_episodes=8)
QUICK = Size(episodes=6, steps=2, cause_episodes=2, sensitivity_episodes=2)


def ga_spec(parameter: str, value: float) -> str:
    """The GA with one setting changed, and no early stop."""
    return f"ga:{parameter}={value},generations={GENERATIONS},patience={GENERATIONS}"


def paper_experiments(size: Size, added_policies: Sequence[str] = ()) -> dict[str, Experiment]:
    base = Experiment(
        config=load_scenario("paper"),  # read once, and not at every point
        policies=tuple(dict.fromkeys([*PAPER_POLICIES, *added_policies])),
        episodes=size.episodes,
        steps=size.steps,
    )
    only_ldhmc = {"services.eurllc.share": 0, "services.ldhmc.share": 1, "services.fembb.share": 0}
    return {
        "convergence": replace(
            base,
            policies=[ga_spec(name, v) for name, values in GA_SETTINGS.items() for v in values],
            steps=1,
            keep_fitness_history=True,
        ),
        "alpha": replace(
            base,
            overrides={"users.count": 20, **only_ldhmc},
            sweep={"services.ldhmc.alpha": [step / 19 for step in range(20)]},
            policies=["ga"],
        ),
        "users": replace(base, sweep={"users.count": range(10, 101, 10)}),
        "macro": replace(base, sweep={"tiers.mbs.count": range(1, 7)}),
        "overload": replace(
            base, config=load_scenario("overload"), sweep={"users.count": range(80, 201, 20)}
        ),
    }
