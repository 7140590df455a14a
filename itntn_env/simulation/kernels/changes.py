"""Which links must be worked out again in a TTI.

The links of a user who stands still often stay the same, so the state keeps them from the first
TTI of the episode, and each stage loops only over the users whose links can have changed.
`network.py` works out from the scenario when that means everyone:

- mean powers and rates, on a spectrum where satellites move (`TIER.all_means_change`);
- drawn powers and rates, also on a spectrum where shadowing is drawn again (`all_draws_change`);
- demands and values, also under calls, orbits or an own link value (`SETTINGS.all_values_change`).
"""

from itntn_env.arrays import Record
from itntn_env.simulation.kernels.compiling import inlined


@inlined
def changing_users(settings: Record, everyone: bool) -> slice:
    """All users, or else the range in which the mobile ones lie."""
    first = 0 if everyone else settings.first_mobile_user
    return slice(first, settings.users if everyone else settings.end_mobile_user)
