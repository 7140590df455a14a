"""Notices about scenarios that are valid, but are unlikely to be what their author meant."""

import logging
from collections import Counter

from itntn_env.scenario.schema import Scenario

logger = logging.getLogger(__name__)


def give_notices(scenario: Scenario) -> None:
    """Warn of nodes that jam each other, which lowers every rate with no other sign."""
    spots: dict[tuple[object, ...], str] = {}
    for name, tier in scenario.tiers:
        if tier.orbits is not None:
            if tier.count > tier.reuse:
                logger.warning(
                    "tiers.%s: %d slots share %d channel%s, so satellites that serve the area jam "
                    "each other; set tiers.%s.reuse to %d to give each its own",
                    *(name, tier.count, tier.reuse, "s" * (tier.reuse > 1), name, tier.count),
                )
            continue
        places = [
            (tier.spectrum or name, index % tier.reuse, x_m, y_m, tier.height_m)
            for index, (x_m, y_m) in enumerate(scenario.ground_positions_m(name))
        ]
        others = {spots[place] for place in places if place in spots}
        stacked = max(Counter(places).values(), default=0)
        if stacked > 1 or others:
            who = f"its nodes and those of {min(others)}" if others else f"{stacked} nodes"
            logger.warning(
                "tiers.%s: %s stand on one spot and jam each other; spread them with "
                "tiers.%s.ring_radius_m or positions_m, or give them separate channels with reuse",
                *(name, who, name),
            )
        spots |= dict.fromkeys(places, name)
