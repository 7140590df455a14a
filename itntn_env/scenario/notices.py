"""Notices about scenarios that are valid, but are unlikely to be what their author meant."""

import logging
from collections import Counter
from collections.abc import Iterator

from itntn_env.errors import suggest
from itntn_env.scenario import models, own_models
from itntn_env.scenario.layers import Layer
from itntn_env.scenario.schema import Scenario

logger = logging.getLogger(__name__)

_OF_LAYERS = "notices of its layers"


def give_notices(scenario: Scenario, layers: list[Layer] | None = None) -> None:
    """Warn of what would otherwise show no sign but in the numbers.

    A scenario remembers what its `layers` showed, so that its notices can be given again.
    """
    if layers is not None:
        scenario.derived[_OF_LAYERS] = list(_inherited_correlations(scenario, layers))
    for notice in scenario.derived.get(_OF_LAYERS, ()):
        logger.warning("%s", notice)
    _warn_of_frozen_sky(scenario)
    _warn_of_late_outages(scenario)
    _warn_of_paper_value(scenario)
    _warn_of_displaced_model(scenario)
    _warn_of_empty_tiers(scenario)
    _warn_of_unshared_spectrum(scenario)
    _warn_of_stacked_nodes(scenario)
    _warn_of_shared_slots(scenario)
    _warn_of_shared_satellites(scenario)


def _inherited_correlations(scenario: Scenario, layers: list[Layer]) -> Iterator[str]:
    """A correlation from one TTI to the next was chosen for the TTI of the file that gave it."""
    tti_s, per_tti = scenario.episode.tti_s, {}
    if any(tier.is_shadowed for _, tier in scenario.tiers if tier.has_nodes):
        per_tti["channel", "shadowing_correlation"] = scenario.channel.shadowing_correlation or 0
    if isinstance(scenario.mobility, models.GaussMarkov) and scenario.mobile_user_count:
        per_tti["mobility", "memory"] = scenario.mobility.memory
    for (section, key), correlation in per_tti.items():
        if not 0 < correlation < 1:
            continue
        before_s = latest_s = None
        for layer in layers:
            if layer.holds(("episode", "tti_s")) and isinstance(layer.data["episode"], dict):
                latest_s = layer.data["episode"]["tti_s"]
            if layer.holds((section, key)) or layer.holds((section, "model")):
                before_s = latest_s
        if isinstance(before_s, int | float) and 0 < before_s != tti_s:
            yield (
                f"{section}.{key}: {correlation:g} is the correlation from one TTI to the next, "
                f"and was given for TTIs of {before_s:g} s. With episode.tti_s at {tti_s:g} s "
                "things change at another pace, and so do the handoffs a second. To keep the "
                f"pace, set it to {correlation ** (tti_s / before_s):.6g}"
                + ", or give channel.decorrelation in metres and seconds"
                * (section == "channel")
            )


def _warn_of_late_outages(scenario: Scenario) -> None:
    last_s = (scenario.episode.steps - 1) * scenario.episode.tti_s
    if late := [each for each in scenario.outages if each.start_range_s[0] > last_s * (1 + 1e-9)]:
        logger.warning(
            "outages: one of tier %s starts at %g s, after the last TTI at %g s, and so never "
            "happens; raise episode.steps, or lower its start_s",
            *(late[0].tier, late[0].start_range_s[0], last_s),
        )


def _warn_of_frozen_sky(scenario: Scenario) -> None:
    fall = scenario.channel.decorrelation
    orbiting = any(tier.orbits and tier.count and tier.is_shadowed for _, tier in scenario.tiers)
    if fall is not None and fall.time_s is None and orbiting:
        logger.warning(
            "channel.decorrelation: with no time_s, a standing user's shadowing and line-of-sight "
            "draws stay the same while a satellite crosses the sky, so give a time_s too"
        )


def _warn_of_paper_value(scenario: Scenario) -> None:
    if scenario.has_controls and scenario.reward.link_value == models.BuiltInLinkValue():
        logger.warning(
            "reward.link_value: 'paper' can pay more for a worse link, since that holds more BBUs, "
            "so a controller may gain by weakening links; consider {model: demand}"
        )


def _warn_of_displaced_model(scenario: Scenario) -> None:
    mobility = scenario.mobility
    if isinstance(mobility, models.OwnMobility) and mobility.model in own_models.MOBILITY.newer:
        logger.warning(
            "mobility.model: '%s' is your registered model here, and not the built-in one of that "
            "name; register yours by another name to have both",
            mobility.model,
        )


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
