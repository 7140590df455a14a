"""Fitting text, such as a name that a user chose, into a frame."""

from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

DPI = 100


def width_px(text: str, size_pt: float, *, bold: bool = False) -> float:
    font = FontProperties(size=size_pt, weight="bold" if bold else "normal")
    width_pt, _, _ = text_to_path.get_text_width_height_descent(text, font, ismath=False)
    return 1.04 * width_pt * DPI / 72  # letters that are fitted to pixels come out a little wider


def shortened(text: str, room_px: float, size_pt: float, *, bold: bool = False) -> str:
    """The middle is left out, since names tend to differ at either end."""
    fitted, keep = text, len(text) // 2
    while keep > 1 and width_px(fitted, size_pt, bold=bold) > room_px:
        keep -= 1
        fitted = f"{text[:keep]}…{text[-keep:]}"
    return fitted
