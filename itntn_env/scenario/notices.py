"""Notices about scenarios that are valid, but are unlikely to be what their author meant."""

import logging
from collections import Counter

from itntn_env.errors import suggest
from itntn_env.scenario.schema import Scenario

logger = logging.getLogger(__name__)


def give_notices(scenario: Scenario) -> None:
    """Warn of nodes or interference that are there, or missing, with no sign but the rates."""
    _warn_of_empty_tiers(scenario)
    _warn_of_unshared_spectrum(scenario)
    _warn_of_stacked_nodes(scenario)
    _warn_of_shared_slots(scenario)
    _warn_of_shared_satellites(scenario)


def _warn_of_empty_tiers(scenario: Scenario) -> None:
    """A new tier inherits `count: 0` from a tier that the scenario has removed."""
    for name, tier in scenario.tiers:
        if tier.like and not any(map(scenario.ground_positions_m, (name, tier.like))):
            logger.warning(
                "tiers.%s has no nodes, like %s; to give it some, set tiers.%s.count",
                *(name, tier.like, name),
            )


def _warn_of_unshared_spectrum(scenario: Scenario) -> None:
    """A mistyped name would otherwise leave the tier alone in its band."""
    spectra = {name: tier.spectrum or name for name, tier in scenario.tiers}
    for name, spectrum in spectra.items():
        others = [each for other, each in spectra.items() if other != name]
        if spectrum != name and spectrum not in others:
            logger.warning(
                "tiers.%s.spectrum: no other tier is on '%s', so none interferes with this one; "
                "if you meant to share a band, %s",
                *(name, spectrum, suggest(spectrum, others)),
            )


def _warn_of_stacked_nodes(scenario: Scenario) -> None:
    spots: dict[tuple[object, ...], str] = {}
    for name, tier in scenario.tiers:
        if tier.orbits is not None:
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


def _warn_of_shared_slots(scenario: Scenario) -> None:
    """Every satellite in orbit points its beam at the same area."""
    first_on_spectrum: dict[str, str] = {}
    for name, tier in scenario.tiers:
        if tier.orbits is None or not tier.count:
            continue
        if tier.count > tier.reuse:
            logger.warning(
                "tiers.%s: %d slots share %d channel%s, so satellites that serve the area jam "
                "each other; set tiers.%s.reuse to %d to give each its own",
                *(name, tier.count, tier.reuse, "s" * (tier.reuse > 1), name, tier.count),
            )
        if (first := first_on_spectrum.setdefault(tier.spectrum or name, name)) != name:
            logger.warning(
                "tiers.%s: its slots share channels with those of %s, so satellites that serve "
                "the area jam each other; give it a spectrum of its own to prevent that",
                *(name, first),
            )


def _warn_of_shared_satellites(scenario: Scenario) -> None:
    """A tier that is `like` one with orbits inherits them."""
    first_tier: dict[object, str] = {}
    for name, tier in scenario.tiers:
        if tier.orbits is None or not tier.count:
            continue
        held = scenario.elements.get(name)
        orbits = held.sets.tolist() if held else [(tier.orbits, tier.height_m)]
        if others := {first_tier.setdefault((each, tier.orbits.start), name) for each in orbits} - {
            name
        }:
            logger.warning(
                "tiers.%s: the same satellites serve in %s too, and so count twice; give it other "
                "tiers.%s.orbits, unless each satellite is meant to carry both radios",
                *(name, min(others), name),
            )
