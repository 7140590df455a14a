"""How tiers and services are drawn. Each has its own shape, so a map survives greyscale."""

from typing import NamedTuple


class TierLook(NamedTuple):
    name: str
    color: str
    marker: str
    size_pt: float
    coverage_line: str


class ServiceLook(NamedTuple):
    name: str
    color: str
    marker: str


# In the order of TIERS and SERVICES.
TIER_LOOKS = (
    TierLook("Macro", "#009E73", "^", 11, "-"),
    TierLook("LAP", "#E69F00", "P", 11, "--"),
    TierLook("HAP", "#9467BD", "H", 12, "-."),
    TierLook("Satellite", "#8A8A8A", "*", 16, ":"),
)
SERVICE_LOOKS = (
    ServiceLook("euRLLC", "#D55E00", "s"),
    ServiceLook("LDHMC", "#000000", "D"),
    ServiceLook("feMBB", "#0072B2", "o"),
)
HANDOFF_COLOR = "#E6007E"
MUTED_COLOR = "#555555"
