"""Your own mobility model: the mobile users drive round the centre.

python -m baselines.evaluate --import examples.own_mobility \
    --set "mobility={model: ring_road, speed_mps: 40}"
"""

import numpy as np
from numpy.typing import NDArray

import itntn_env

Positions = NDArray[np.float64]  # mobile users × 2, in metres


@itntn_env.register_mobility("ring_road")
class RingRoad:
    def __init__(self, speed_mps: float = 30.0) -> None:
        self.speed_mps = speed_mps

    def reset(self, positions_m: Positions, rng: np.random.Generator) -> None:
        self.direction = rng.choice([-1, 1], size=len(positions_m))

    def step(self, positions_m: Positions, tti_s: float, rng: np.random.Generator) -> Positions:
        places = positions_m @ [1, 1j]
        places *= np.exp(1j * self.direction * self.speed_mps * tti_s / np.maximum(abs(places), 1))
        return np.column_stack([places.real, places.imag])
