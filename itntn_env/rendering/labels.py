"""Labels beside their points, each on a side where it covers no other."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.text import Annotation

# The first that is free is taken.
_SIDES = np.array([(1, 1), (1, 0), (0, 1), (1, -1), (-1, 0), (0, -1), (-1, -1), (-1, 1)])


def new_label(axes: Axes, text: str = "", at: Any = (0, 0), **style: Any) -> Annotation:
    centred: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "center"}
    return axes.annotate(text, at, (0, 0), in_layout=False, **centred, **style)


def spread(
    axes: Axes, labels: Sequence[Annotation], points: ArrayLike, gap_pt: float
) -> list[bool]:
    """Move each label clear of the `points` and of earlier labels. Tell which ones found room."""
    px_per_pt, frame = axes.figure.dpi / 72, axes.bbox.get_points()
    gap_px, found_room = gap_pt * px_per_pt, []
    points_px = axes.transData.transform(np.reshape(points, (-1, 2)))
    taken = np.stack([points_px - 0.7 * gap_px, points_px + 0.7 * gap_px], axis=1)
    for label in labels:
        half_px = np.array(label.get_window_extent().size) / 2 + 1
        offsets_px = _SIDES * (half_px + gap_px / np.linalg.norm(_SIDES, axis=1, keepdims=True))
        centres_px = axes.transData.transform(label.xy) + offsets_px
        boxes = np.stack([centres_px - half_px, centres_px + half_px], axis=1)
        outside = 4 * half_px.prod() - _shared_area(boxes, frame[None])
        covered = (_shared_area(boxes, taken) + outside).round()
        side = covered.argmin()
        label.xyann = tuple(offsets_px[side] / px_per_pt)
        found_room.append(bool(covered[side] == 0))
        if found_room[-1]:
            taken = np.vstack([taken, boxes[side][None]])
    return found_room


def _shared_area(boxes: Any, others: Any) -> Any:
    """Of each box with all the others. A box is its lower left corner, then its upper right."""
    low = np.maximum(boxes[:, None, 0], others[:, 0])
    high = np.minimum(boxes[:, None, 1], others[:, 1])
    return (high - low).clip(0).prod(axis=2).sum(axis=1)
