"""Your own path-loss model: free space up to a breakpoint, and a steeper slope past it.

python -m baselines.evaluate --import examples.own_path_loss \
    --set "tiers.mbs.path_loss={model: two_slope, exponent: 3.5, shadowing_db: 6}"
"""

import numpy as np
from numpy.typing import NDArray

import itntn_env


@itntn_env.register_path_loss("two_slope")
def two_slope(
    link: itntn_env.LinkGeometry, breakpoint_m: float = 200.0, exponent: float = 4.0
) -> NDArray[np.float64]:
    """The loss in dB, users × the tier's nodes. The simulator adds `shadowing_db` itself."""
    free_space_db = 20 * np.log10(link.distance_m * link.carrier_hz / 1e6) - 27.55
    decades_past = np.log10(np.maximum(link.distance_m / breakpoint_m, 1))
    return free_space_db + 10 * (exponent - 2) * decades_past
