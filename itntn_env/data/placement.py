"""Everything that a scenario's data files say, as arrays in the area's own metres."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from itntn_env.data.schema import Origin, PositionsFile, TraceMobility
from itntn_env.data.trace import Trace


@dataclass(frozen=True)
class Placement:
    """The content of a scenario's files. It needs no file again, and compares by `digest`."""

    sites_m: dict[str, NDArray[np.float64]] = field(default_factory=dict, compare=False)
    user_positions_m: NDArray[np.float64] | None = field(default=None, compare=False)
    trace: Trace | None = field(default=None, compare=False)
    digest: str = ""


def load_placement(
    *,
    sites: Mapping[str, PositionsFile],
    users: PositionsFile | None,
    trace: TraceMobility | None,
    origin: Origin | None,
    boundary_radius_m: float,
    tti_s: float,
    steps: int,
    mobile_users: int,
) -> Placement:
    """Read a scenario's files and place them in its area."""
    raise NotImplementedError
