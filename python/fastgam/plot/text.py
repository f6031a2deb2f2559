"""Fits long names into the room that a panel has: by wrapping, then in smaller type, and last by cutting."""

import re
import warnings
from collections.abc import Callable, Sequence
from functools import cache, lru_cache, partial

from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

_SMALLEST_TYPE = 6.5  # this and every length are in points
_HINTING = 1.08  # text on a screen can be this much wider than its outlines
_OVERHANG = 16  # how far a label may reach beyond the two ends of its axis
_AFTER_BREAKS = r"(?<=[ ,:(])(?! )", r"(?<=[_.\-/])", r"(?<=.)"  # from the best places to the worst


def _advance(character: str, font: FontProperties) -> float:
    with warnings.catch_warnings(action="ignore"):  # matplotlib tells of a missing glyph when it draws it
        between, bars = (
            text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]
            for text in (f"|{character}|", "||")
        )
    return float(between - bars)


@lru_cache(maxsize=32)
def _advances(font: FontProperties) -> Callable[[str], float]:
    return cache(partial(_advance, font=font))


def width(text: str, font: FontProperties) -> float:
    """The width of the longest line. Adding up characters is much quicker than laying the text out."""
    advance = _advances(font.copy())
    return _HINTING * max(sum(map(advance, line)) for line in text.split("\n"))


def _pieces(text: str, font: FontProperties, room: float, breaks: Sequence[str]) -> list[str]:
    """Parts that each fit on a line, from as few of the worse breaks as will do."""
    if not breaks or width(text.rstrip(), font) <= room:
        return [text]
    parts = filter(None, re.split(breaks[0], text))
    return [piece for part in parts for piece in _pieces(part, font, room, breaks[1:])]


def _wrapped(text: str, font: FontProperties, room: float) -> list[str]:
    lines: list[str] = []
    for paragraph in text.split("\n"):
        lines.append("")
        for piece in _pieces(paragraph, font, room, _AFTER_BREAKS):
            if lines[-1] and width((lines[-1] + piece).rstrip(), font) > room:
                lines.append("")
            lines[-1] += piece
    return [line.rstrip() for line in lines]


def fit(text: Text, room: float, most_lines: int) -> None:
    """Make the text no wider than `room`. If it must be cut, its two ends stay, since names differ there."""
    whole, font = text.get_text(), text.get_fontproperties().copy()
    if width(whole, font) <= room:
        return
    most_lines = max(most_lines, whole.count("\n") + 1)
    lines = _wrapped(whole, font, room)
    while len(lines) > most_lines and font.get_size_in_points() > _SMALLEST_TYPE:
        font.set_size(max(0.85 * font.get_size_in_points(), _SMALLEST_TYPE))
        lines = _wrapped(whole, font, room)
    kept = len(whole) * most_lines // len(lines) // 2 + 2
    while len(lines) > most_lines and kept > 1:
        kept -= 1 + kept // 16
        lines = _wrapped(f"{whole[:kept]}…{whole[-kept:]}", font, room)
    text.set(text="\n".join(lines), fontproperties=font)


def lengths(panel: Axes) -> tuple[float, float]:
    """The width and height of the panel's place, of which a map may fill only a part."""
    place = panel.get_position(original=True).transformed(panel.figure.transSubfigure)
    return place.width * 72 / panel.figure.dpi, place.height * 72 / panel.figure.dpi


def _rooms(panel: Axes) -> tuple[float, float]:
    """The lengths along which labels can be centred on the panel and stay inside the figure."""
    whole, (across, up) = panel.figure.figure.bbox, lengths(panel)
    x, y = panel.get_position().transformed(panel.figure.transSubfigure).get_points().mean(axis=0)
    twice = 2 * 72 / panel.figure.dpi
    return (
        min(across + _OVERHANG, twice * min(x, whole.width - x) - _OVERHANG / 2),
        min(up + _OVERHANG, twice * min(y, whole.height - y) - _OVERHANG / 2),
    )


def fit_labels(panels: Sequence[Axes]) -> None:
    """Fit the axes' labels and the titles, once all else has been drawn."""
    labels = [
        (panel, text, direction, text.get_text(), text.get_fontproperties().copy())
        for panel in panels
        for text, direction in ((panel.xaxis.label, 0), (panel.title, 0), (panel.yaxis.label, 1))
        if width(text.get_text(), text.get_fontproperties()) > lengths(panel)[direction] / 2
    ]
    if not labels:
        return
    figure = panels[0].figure.figure
    engine = figure.get_layout_engine()
    # More lines on one side leave less room on the other, so the layout is made twice.
    for _ in range(2 if engine else 1):
        if engine:
            engine.execute(figure)
        for panel, text, direction, whole, font in labels:
            text.set(text=whole, fontproperties=font)
            fit(text, _rooms(panel)[direction], 4 if engine else 1)  # fixed margins have room for one line
