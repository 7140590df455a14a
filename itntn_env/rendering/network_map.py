"""The map: coverage, nodes by tier, users by service, links and handoffs."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D

from itntn_env.arrays import Flags, Floats, Integers
from itntn_env.problem import ProblemConstants
from itntn_env.rendering.looks import HANDOFF_COLOR, MUTED_COLOR, SERVICE_LOOKS, TIER_LOOKS
from itntn_env.rendering.view import View
from itntn_env.simulation.snapshot import Snapshot

MAX_USERS_DRAWN = 3000  # served, and as many unserved; more would only blacken the map
_KM = 1e3
_FAN_RADIUS = 0.055  # of the view's half-width
_HANDOFF_RING: dict[str, Any] = {"marker": "o", "ls": "", "mfc": "none", "mec": HANDOFF_COLOR}


class NetworkMap:
    """Draws on the axes that it is given, in kilometres. Call `look_at`, then `update`.

    Attributes:
        moving: The artists that `update` changes or covers, from the bottom up.
    """

    def __init__(self, axes: Axes, network: ProblemConstants) -> None:
        self._axes, self._network = axes, network
        self._ground_km = self._drawn_at_km = network.node_positions_m[:, :2] / _KM
        self._tiers = {tier: TIER_LOOKS[tier] for tier in np.unique(network.tier).tolist()}
        self.moving: list[Artist] = []
        axes.set(aspect="equal", xlabel="East (km)", ylabel="North (km)")
        for tier in self._tiers:
            self._draw_coverage(tier)

        self._unserved = [
            self._layer(f"unserved {look.name}", ls="", marker=look.marker, c=look.color, mfc="w")
            for look in SERVICE_LOOKS
        ]
        self._links = {
            tier: self._layer(f"links {look.name}", c=look.color, lw=0.8, alpha=0.6)
            for tier, look in reversed(self._tiers.items())
        }
        self._old_links = self._layer("old links", c=HANDOFF_COLOR, lw=1, ls=(0, (2, 2)))
        self._served = [
            self._layer(f"served {look.name}", ls="", marker=look.marker, c=look.color, mew=0)
            for look in SERVICE_LOOKS
        ]
        self._nodes = {
            tier: self._layer(f"nodes {look.name}", ls="", **self._node_marker(tier))
            for tier, look in self._tiers.items()
        }
        self._handoffs = self._layer("handoffs", mew=1.5, **_HANDOFF_RING)
        self._note = axes.text(0.01, 0.01, "", size=8, c=MUTED_COLOR, transform=axes.transAxes)
        self._note.set(va="bottom", bbox={"fc": "w", "ec": "none", "pad": 1})
        self.moving.append(self._note)

    def look_at(self, view: View) -> None:
        self._view = view
        x_km, y_km, half_km = (length_m / _KM for length_m in view)
        self._axes.set(xlim=(x_km - half_km, x_km + half_km), ylim=(y_km - half_km, y_km + half_km))
        self._drawn_at_km = self._ground_km + _FAN_RADIUS * half_km * _fan(self._ground_km)
        for tier, layer in self._nodes.items():
            layer.set_data(self._drawn_at_km[self._network.tier == tier].T)

    def update(self, snapshot: Snapshot) -> None:
        at_km, node = snapshot.user_positions_m / _KM, snapshot.served_by - 1
        # Before the first decision nobody has been refused, so nobody is drawn hollow.
        refused = (node < 0) & (snapshot.ttis_scored > 0)
        solid, hollow = _evenly_thinned(~refused), _evenly_thinned(refused)
        solid_pt = _marker_size_pt(len(solid))
        hollow_pt = _marker_size_pt(len(solid) + len(hollow))
        for service, (served, unserved) in enumerate(
            zip(self._served, self._unserved, strict=True)
        ):
            served.set(data=at_km[solid[snapshot.service[solid] == service]].T, ms=solid_pt)
            unserved.set(data=at_km[hollow[snapshot.service[hollow] == service]].T, ms=hollow_pt)
            unserved.set_markeredgewidth(hollow_pt / 6)

        linked = solid[node[solid] >= 0]
        for tier, layer in self._links.items():
            users = linked[self._network.tier[node[linked]] == tier]
            layer.set_data(_segments(at_km[users], self._drawn_at_km[node[users]]))
        moved = linked[snapshot.handoff_from[linked] > 0]
        left_km = self._drawn_at_km[snapshot.handoff_from[moved] - 1]
        self._old_links.set_data(_segments(at_km[moved], left_km))
        self._handoffs.set(data=at_km[moved].T, ms=2.3 * solid_pt)

        on_map = self._view.contains(snapshot.user_positions_m)
        shown = on_map[solid].sum() + on_map[hollow].sum()
        self._note.set_text(f"{shown:,} of {len(node):,} users shown" if shown < len(node) else "")

    def legend_entries(self, *, decisions: bool) -> list[Line2D]:
        """Tiers with their coverage radii, then services, then what a decision adds."""
        entries = []
        for tier, look in self._tiers.items():
            radius_km = self._network.radius_m[self._network.tier == tier][0] / _KM
            marker: dict[str, Any] = self._node_marker(tier) | {"ms": 0.8 * look.size_pt}
            label = f"{look.name}, {radius_km:g} km"
            entries.append(Line2D([], [], ls=look.coverage_line, lw=1, label=label, **marker))
        entries += [
            Line2D([], [], ls="", marker=look.marker, c=look.color, ms=5, label=f"{look.name} user")
            for look in SERVICE_LOOKS
        ]
        if decisions:
            entries += [
                Line2D([], [], ls="", marker="o", c=MUTED_COLOR, mfc="w", ms=5, label="Unserved"),
                Line2D([], [], ms=10, mew=1.5, label="Handoff", **_HANDOFF_RING),
            ]
        return entries

    def _layer(self, name: str, **style: Any) -> Line2D:
        (line,) = self._axes.plot([], [], gid=name, **style)
        self.moving.append(line)
        return line

    def _node_marker(self, tier: int) -> dict[str, Any]:
        look, count = TIER_LOOKS[tier], np.count_nonzero(self._network.tier == tier)
        size_pt = look.size_pt * float(np.clip((12 / count) ** 0.25, 0.25, 1))
        return {"marker": look.marker, "c": look.color, "mec": "k", "mew": 0.6, "ms": size_pt}

    def _draw_coverage(self, tier: int) -> None:
        look, nodes = TIER_LOOKS[tier], self._network.tier == tier
        diameters_km = 2 * self._network.radius_m[nodes] / _KM
        faintness = min(1, 8 / len(diameters_km))  # many circles would bury the users
        circles = EllipseCollection(
            diameters_km,
            diameters_km,
            0,
            units="xy",
            offsets=self._ground_km[nodes],
            offset_transform=self._axes.transData,
            facecolors="none",
            edgecolors=to_rgba(look.color, max(faintness, 0.2)),
            linestyles=look.coverage_line,
            linewidths=1.1 if faintness == 1 else 0.6,
        )
        self._axes.add_collection(circles, autolim=False)


def _fan(ground_km: Floats) -> Floats:
    """Unit offsets that part the nodes above one spot, as a LAP, HAP and satellite often are."""
    sharing = defaultdict(list)
    for node, spot in enumerate(ground_km.round(3).tolist()):
        sharing[tuple(spot)].append(node)
    offsets = np.zeros_like(ground_km)
    for nodes in sharing.values():
        if len(nodes) > 1:
            angles = math.tau * np.arange(1, len(nodes) + 1) / len(nodes)
            offsets[nodes] = np.column_stack([np.sin(angles), np.cos(angles)])
    return offsets


def _evenly_thinned(chosen: Flags) -> Integers:
    users = np.flatnonzero(chosen)
    if len(users) <= MAX_USERS_DRAWN:
        return users
    return users[np.arange(MAX_USERS_DRAWN) * len(users) // MAX_USERS_DRAWN]


def _marker_size_pt(users: int) -> float:
    return float(np.clip(5.5 * (100 / max(users, 1)) ** 0.25, 2, 5.5))


def _segments(starts: Floats, ends: Floats) -> Floats:
    """x and y of one line, broken between segments: far quicker to draw than many lines."""
    return np.stack([starts, ends, np.full_like(starts, np.nan)], axis=1).reshape(-1, 2).T
