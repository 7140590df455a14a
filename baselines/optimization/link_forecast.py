"""What a user can expect of a link that it keeps: for how long, and at how many BBUs."""

from typing import NamedTuple

import numpy as np

from itntn_env import Problem
from itntn_env.arrays import Flags, Floats, Integers
from itntn_env.simulation.kernels.compiling import compiled

HORIZON_TTIS = 32
TYPICAL_AGE_TTIS = 6  # given to a link that is already good when it is first seen

_EARTH_RADIUS_M = 6_371_000.0
_EARTH_GM_M3_PER_S2 = 3.986004418e14
_SETTING_SCALE_S = 100.0  # exposure grows e-fold when the elevation's sine falls by 1 in this time
_OUTAGE_SHARE = 0.35  # of its mean rate, below which a link is in outage
_LOWEST_EFFICIENCY = 0.02  # bit/s/Hz


class Sky(NamedTuple):
    """Each node in this TTI and in the next `HORIZON_TTIS`. A fixed node has 1, 0 and 1."""

    sine_of_elevation: Floats  # seen from the area's centre
    efficiency_gain: Floats  # bit/s/Hz more than now, as the range changes
    exposure: Floats  # in proportion to the chance that a link falls into outage


def forecast_sky(problem: Problem) -> Sky:
    """Follow each satellite along a circular orbit, from its position and its elevation rate."""
    sine, efficiency_gain, exposure = np.ones((3, problem.nodes, HORIZON_TTIS + 1))
    efficiency_gain[:] = 0
    if (moving := problem.satellite_ids > 0).any():
        east_m, north_m, up_m = problem.node_positions_m[moving].T[..., None]
        across_m, over_centre_m = np.hypot(east_m, north_m), up_m + _EARTH_RADIUS_M
        orbit_m, range_m = np.hypot(across_m, over_centre_m), np.hypot(across_m, up_m)
        climb_mps = np.radians(problem.elevation_rate_deg_per_s[moving, None]) * across_m
        climb_mps /= 1 + _EARTH_RADIUS_M * up_m / range_m**2
        # On a circle round the Earth's centre, any one coordinate is a sine wave in time.
        turn_rad_per_s = np.sqrt(_EARTH_GM_M3_PER_S2 / orbit_m**3)
        angle = turn_rad_per_s * problem.tti_s * np.arange(HORIZON_TTIS + 1)
        over_centre_m = over_centre_m * np.cos(angle) + climb_mps / turn_rad_per_s * np.sin(angle)
        up_m = np.minimum(over_centre_m, orbit_m) - _EARTH_RADIUS_M
        ranges_m = np.sqrt(orbit_m**2 - _EARTH_RADIUS_M**2 - 2 * _EARTH_RADIUS_M * up_m)
        sine[moving] = sines = np.clip(up_m / ranges_m, 0, 1)
        efficiency_gain[moving] = 2 * np.log2(range_m / ranges_m)
        # Buildings hide a low satellite more often than a high one, and above all a setting one.
        fall = -np.diff(sines, append=sines[:, -1:]) * (_SETTING_SCALE_S / problem.tti_s)
        exposure[moving] = (1.02 - sines) * np.exp(fall.clip(-2, 2))
    return Sky(sine, efficiency_gain, exposure)


class OutageRecord:
    """For how long each link has been good, and how often each tier's links fall into outage."""

    def __init__(self, problem: Problem) -> None:
        self.age_ttis = np.full(problem.eligible.shape, -1)  # 0 in outage, and −1 out of range
        self._satellite_ids, self._exposure = problem.satellite_ids, np.zeros(problem.nodes)
        self._outages, self._exposed = np.zeros((2, problem.nodes))

    def update(self, problem: Problem, sky: Sky) -> Floats:
        """Add a TTI. Returns the chance that a good link fails, shaped like ``sky.exposure``."""
        before = np.where(problem.satellite_ids == self._satellite_ids, self.age_ttis, -1)
        is_good = problem.rate_per_bbu_bps > _OUTAGE_SHARE * problem.mean_rate_per_bbu_bps
        at_risk = (before > 0) & problem.in_range
        self._outages += (at_risk & ~is_good).sum(axis=0)
        self._exposed += at_risk.sum(axis=0) * self._exposure
        age_ttis = np.where(before < 0, TYPICAL_AGE_TTIS, before + 1) * is_good
        self.age_ttis = np.where(problem.in_range, age_ttis, -1)
        self._satellite_ids, self._exposure = problem.satellite_ids, sky.exposure[:, 0]
        # The small numbers stand for a guess of one in ten, until outages have been seen.
        outages = np.bincount(problem.tier, self._outages) + 0.1
        rate = outages / (np.bincount(problem.tier, self._exposed) + 1)
        return rate[problem.tier, None] * sky.exposure


class Outlook(NamedTuple):
    """What `staying_values` reads."""

    # (users, nodes)
    usable: Flags
    value: Floats  # in each TTI to come
    efficiency: Floats  # bit/s/Hz now
    mean_efficiency: Floats
    demand: Floats  # the BBUs needed at 1 bit/s/Hz
    dwell_ttis: Floats
    age_ttis: Integers
    # (users,)
    has_calls: Flags
    alternative: Floats  # what a call earns in a TTI once it has left the link
    discount: Floats
    # (nodes,)
    bbu_price: Floats
    # (nodes, TTIs)
    efficiency_gain: Floats
    outage_chance: Floats


@compiled
def staying_values(outlook: Outlook, new_link_risk: float, memory: float) -> Floats:
    """Users × nodes: what keeping each link after this TTI earns over leaving it.

    It is a sum over the TTIs for which the link is best kept, of

        discount^t × P(the link is still good) × (value − price × BBUs needed − alternative).

    The chance of an outage goes as 1 + ``new_link_risk`` / the link's age. The efficiency returns
    to its mean, keeping the share ``memory`` of the difference in each TTI. A user who is always
    on can wait through a bad TTI, so its link is never lost and never earns less than 0.
    """
    users, nodes = outlook.value.shape
    values = np.zeros((users, nodes))
    typical_risk = 1 + new_link_risk / TYPICAL_AGE_TTIS
    for user in range(users):
        for node in range(nodes):
            if not outlook.usable[user, node]:
                continue
            mean = outlook.mean_efficiency[user, node]
            deviation, weight, total = outlook.efficiency[user, node] - mean, 1.0, 0.0
            for passed in range(int(min(outlook.dwell_ttis[user, node], HORIZON_TTIS))):
                weight, deviation = weight * outlook.discount[user], deviation * memory
                efficiency = mean + deviation + outlook.efficiency_gain[node, passed + 1]
                # Rounding up to whole BBUs adds half a BBU on average.
                bbus = outlook.demand[user, node] / max(efficiency, _LOWEST_EFFICIENCY) + 0.5
                gain = outlook.value[user, node] - outlook.bbu_price[node] * max(bbus, 1.0)
                if outlook.has_calls[user]:
                    age_ttis = max(outlook.age_ttis[user, node] + passed, 0.5)
                    risk = (1 + new_link_risk / age_ttis) / typical_risk
                    weight *= max(1 - risk * outlook.outage_chance[node, passed], 0.0)
                    total += weight * (gain - outlook.alternative[user])
                else:
                    total += weight * max(gain, 0.0)
                values[user, node] = max(values[user, node], total)
    return values
