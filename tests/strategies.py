"""Random small scenarios, as overrides of `paper`, for the property tests."""

from hypothesis import settings
from hypothesis import strategies as st

quick = settings(max_examples=60, deadline=None, derandomize=True, database=None)


@st.composite
def scenarios(draw, most_users=12, penalties=(0, 0.3, 2)):
    def pick(*choices):
        return draw(st.sampled_from(choices))

    weights = draw(st.lists(st.integers(0, 4), min_size=3, max_size=3).filter(any))
    counts = draw(st.lists(st.integers(0, 2), min_size=4, max_size=4).filter(any))
    overrides = {
        "users.count": draw(st.integers(1, most_users)),
        "episode.tti_s": pick(0.1, 1, 60),
        "mobility": {"model": pick("random_walk", "gauss_markov")},
        "channel.noise": pick(
            {"model": "fixed", "power_dbm": -174}, {"model": "thermal", "figure_db": 5}
        ),
        "channel.shadowing_correlation": pick(0, 0.6, 1),
        "reward.radius_term": pick("per_bbu", "per_user"),
        "reward.rate_scale_bps": pick("auto", 1e6),
        "reward.handoff_penalty": pick(*penalties),
    }
    for name, weight in zip(("eurllc", "ldhmc", "fembb"), weights, strict=True):
        overrides[f"services.{name}"] = {
            "share": weight / sum(weights),
            "min_rate_bps": pick(2e5, 1e6, 8e6, 4e7),
            "mobile": draw(st.booleans()),
            "alpha": pick(0, 0.4, 1),
            "priority": pick(0, 0.8, 1),
            "barred_tiers": pick([], ["leo"], ["mbs", "hap"]),
        }
    for name, count in zip(("mbs", "lap", "hap", "leo"), counts, strict=True):
        overrides[f"tiers.{name}"] = {
            "count": count,
            "ring_radius_m": pick(300, 1500),
            "radius_m": pick(1500, 3000, 6000),
            "bbus": draw(st.integers(1, 8)),
            "antenna_gain_dbi": pick(0, 30),
        }
    return overrides
