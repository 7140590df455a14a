"""Frames side by side, and as an animated GIF."""

import io
import math
from collections.abc import Iterator

import numpy as np
from PIL import Image, ImageColor

from itntn_env.rendering.display import Frame
from itntn_env.rendering.looks import HANDOFF_COLOR, SERVICE_LOOKS, TIER_LOOKS

_MAX_COLUMNS = 4
_TINTS = 12


def tiled(frames: list[Frame]) -> Frame:
    rows = math.ceil(len(frames) / _MAX_COLUMNS)
    columns = math.ceil(len(frames) / rows)
    padded = frames + [np.full_like(frames[0], 255)] * (rows * columns - len(frames))
    return np.vstack([np.hstack(padded[i : i + columns]) for i in range(0, len(padded), columns)])


def encode_gif(frames: Iterator[Frame], fps: float) -> bytes:
    """With one palette for all frames, only the pixels that change are stored."""
    palette = _palette()
    images = (
        Image.fromarray(f).quantize(palette=palette, dither=Image.Dither.NONE) for f in frames
    )
    gif = io.BytesIO()
    next(images).save(
        gif, "GIF", save_all=True, append_images=images, duration=round(1000 / fps), loop=0
    )
    return gif.getvalue()


def _palette() -> Image.Image:
    """Each colour of the map, fading to white as the edges of lines and text do."""
    names = [HANDOFF_COLOR, *(look.color for look in TIER_LOOKS + SERVICE_LOOKS)]
    colors = np.array([ImageColor.getrgb(name) for name in names])
    tints = np.linspace(colors, 255, _TINTS).round().astype(np.uint8).reshape(-1, 3)
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.unique(tints, axis=0).tobytes())
    return palette
