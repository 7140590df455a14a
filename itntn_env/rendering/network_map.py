"""The map: coverage and fixed nodes by tier, with the users among them."""

from collections import Counter

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.colors import to_rgba

from itntn_env.arrays import Floats
from itntn_env.problem import ProblemConstants
from itntn_env.rendering.layers import Layers
from itntn_env.rendering.styles import MUTED_COLOR, TEXT_BOX, TierStyle, is_slot, tier_styles
from itntn_env.rendering.user_layers import KM, UserLayers
from itntn_env.rendering.view import View
from itntn_env.simulation.kernels.geometry import coverage_m
from itntn_env.simulation.snapshot import Snapshot

_MAX_COUNTS_WRITTEN = 30  # beside spots that hold several nodes of a tier
_STACK_SCALES = (0.75, 1.2, 1.8, 2.4, 3.0)  # from the lowest node above a spot to the highest

Spot = tuple[float, ...]


class NetworkMap:
    """Draws on the axes that it is given, in kilometres. Call `look_at`, then `update`.

    Attributes:
        moving: The artists that `update` changes or covers, from the bottom up.
    """

    def __init__(self, axes: Axes, network: ProblemConstants) -> None:
        self._axes = axes
        axes.set(aspect="equal", xlabel="East (km)", ylabel="North (km)")
        layers = Layers(axes)
        self._users = UserLayers(layers, network)
        _draw_coverage(axes, network)
        _draw_nodes(layers, network)
        self._note = axes.text(0.01, 0.01, "", size=8, c=MUTED_COLOR, transform=axes.transAxes)
        self._note.set(va="bottom", bbox=TEXT_BOX)
        self.moving: list[Artist] = [*layers.artists, self._note]

    def look_at(self, view: View) -> None:
        self._view = view
        x_km, y_km, half_km = (length_m / KM for length_m in view)
        self._axes.set(xlim=(x_km - half_km, x_km + half_km), ylim=(y_km - half_km, y_km + half_km))

    def update(self, snapshot: Snapshot) -> None:
        drawn = self._users.update(snapshot, self._view.half_width_m)
        shown = self._view.contains(snapshot.user_positions_m[drawn]).sum()
        users = len(snapshot.service)
        self._note.set_text(f"{shown:,} of {users:,} users shown" if shown < users else "")


def _draw_coverage(axes: Axes, network: ProblemConstants) -> None:
    styles, slots = tier_styles(network), is_slot(network)
    for tier in network.tier_table:
        style, nodes = styles[tier["index"]], network.tier == tier["index"]
        # Every satellite in orbit points its beam at the area's centre.
        centres_m = np.zeros((1, 2)) if slots[nodes].any() else network.node_positions_m[nodes, :2]
        diameters_km = np.full(len(centres_m), 2 * coverage_m(tier, tier["height_m"]) / KM)
        strength = min(1, 8 / len(centres_m))  # many circles would bury the users
        circles = EllipseCollection(
            diameters_km,
            diameters_km,
            0,
            units="xy",
            offsets=centres_m / KM,
            offset_transform=axes.transData,
            facecolors="none",
            edgecolors=to_rgba(style.color, max(strength, 0.2)),
            linestyles=[style.dashes],
            linewidths=style.line_pt * (1.2 if strength == 1 else 0.7),
            gid=f"coverage {network.tier_names[tier['index']]}",
        )
        axes.add_collection(circles, autolim=False)


def _draw_nodes(layers: Layers, network: ProblemConstants) -> None:
    """Each fixed node is drawn where it is. Above one spot, a higher one is larger and behind."""
    styles, fixed = tier_styles(network), ~is_slot(network)
    highest_first = np.sort(network.tier_table, order=["height_m", "index"])["index"][::-1]
    spots = {
        tier: _spots(network.node_positions_m[fixed & (network.tier == tier)])
        for tier in highest_first.tolist()
    }
    tiers_above = Counter(spot for counts in spots.values() for spot in counts)
    still_to_draw = tiers_above.copy()
    for tier, counts in spots.items():
        if not counts:
            continue
        still_to_draw.subtract(counts.keys())
        scales = [
            _STACK_SCALES[min(still_to_draw[spot], len(_STACK_SCALES) - 1)]
            if tiers_above[spot] > 1
            else 1
            for spot in counts
        ]
        style = styles[tier]
        sizes_pt = style.size_pt * np.clip((12 / len(counts)) ** 0.25, 0.25, 1) * np.array(scales)
        markers = layers.markers(f"nodes {network.tier_names[tier]}", marker=style.marker)
        markers.set(offsets=np.array(list(counts)) / KM, sizes=sizes_pt**2, zorder=3)
        markers.set(facecolor=style.color, edgecolor="k", linewidth=0.6)
    _write_counts(layers, spots, styles)


def _write_counts(layers: Layers, spots: dict[int, Counter[Spot]], styles: list[TierStyle]) -> None:
    """Nodes of one tier on one spot hide each other, so their number is written there."""
    lines: dict[Spot, list[str]] = {}
    for tier, counts in spots.items():
        for spot, count in counts.items():
            if count > 1:
                lines.setdefault(spot, []).append(f"{styles[tier].label} ×{count}")
    for spot in list(lines)[:_MAX_COUNTS_WRITTEN]:
        at_km = (spot[0] / KM, spot[1] / KM)
        text = layers.axes.annotate(
            "\n".join(lines[spot]), at_km, (11, 7), textcoords="offset points", size=8
        )
        text.set(bbox=TEXT_BOX, clip_on=True)
        layers.artists.append(text)


def _spots(positions_m: Floats) -> Counter[Spot]:
    """How many nodes stand above each point of the ground, to the millimetre."""
    return Counter(map(tuple, positions_m[:, :2].round(3).tolist()))
