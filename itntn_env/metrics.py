"""The names of a TTI's metrics, in the order in which the kernels store them."""

from itntn_env.arrays import Floats

METRICS = (
    "reward",
    "acceptance",
    "acceptance_eurllc",
    "acceptance_ldhmc",
    "acceptance_fembb",
    "spectral_efficiency",
    "handoff_probability",
    "rate_objective_bps",
    "radius_objective",
)


def named(row: Floats) -> dict[str, float]:
    """A row of metrics by name. Those with nobody to count, stored as NaN, are left out."""
    pairs = zip(METRICS, row.tolist(), strict=True)
    return {name: value for name, value in pairs if value == value}
