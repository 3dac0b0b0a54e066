"""The text of figures: a font for each letter, and its true size. Lengths are points."""

import re
from functools import cache, lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from matplotlib import font_manager, get_data_path
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

from etas_jax._report.palette import DPI, TEXT

_BASE_FONT = "DejaVu Sans"
# A line may end at a space, or before any letter of a script that has none, but not before its punctuation.
_PIECES = re.compile(r" *(?:[（「]?[⺀-\uffff]|[^ ⺀-\uffff]+)[、。）」ー]*")


def font(text: str, size: float = TEXT, weight: str = "normal") -> dict[str, Any]:
    """Matplotlib's keywords for the text as `extent` measures it."""
    return {"family": fonts_for(text) or _BASE_FONT, "size": size, "weight": weight, "parse_math": False}


@lru_cache(4096)
def extent(text: str, size: float = TEXT, weight: str = "normal") -> tuple[float, float]:
    """Width and height, with a little to spare, since letters are fitted to the pixels of each resolution."""
    box = Text(text=text, figure=_ruler(), **font(text, size, weight)).get_window_extent()
    return 1.02 * box.width * 72 / DPI, box.height * 72 / DPI


@cache
def _ruler() -> Figure:
    return FigureCanvasAgg(Figure((0.1, 0.1), DPI)).figure


def wrapped(text: str, width: float, size: float = TEXT, weight: str = "normal") -> str:
    """In lines no longer than `width`. A word is broken only if it is longer than a line."""

    def broken(room: float) -> list[str]:
        lines = [""]
        for word in _PIECES.findall(" ".join(text.split())):
            for piece in [word] if extent(word.strip(), size, weight)[0] <= width else word:
                if lines[-1] and extent((lines[-1] + piece).strip(), size, weight)[0] > room:
                    lines.append("")
                lines[-1] += piece
        return [line.strip() for line in lines]

    if (whole := extent(text, size, weight)[0]) <= width:
        return text
    # Even lines, unless that takes more of them.
    even, full = broken(min(1.15 * whole / -(-whole // width), width)), broken(width)
    return "\n".join(even if len(even) <= len(full) else full)


def shortened(text: str, width: float) -> str:
    """On one line, with an ellipsis if it must be cut."""
    kept, letters = text, len(text)
    while letters > 1 and (found := extent(kept)[0]) > width:
        letters = max(min(letters - 1, int(letters * width / found)), 1)
        kept = text[:letters].rstrip() + "…"
    return kept


def lettered(figure: Figure) -> Figure:
    """With a font for every letter, and no text read as mathematics. Ticks must have their labels already."""
    for text in figure.findobj(Text):
        text.set_parse_math(False)
        if not text.get_text().isascii():
            text.set_fontfamily(fonts_for(text.get_text()) or _BASE_FONT)
    return figure


def fonts_for(text: str) -> list[str] | None:
    """Families that between them hold every letter, or None."""
    fonts = [_font_with(letter) for letter in sorted(set(text)) if not letter.isascii()]
    return None if None in fonts else list(dict.fromkeys([_BASE_FONT, *filter(None, fonts)]))


@cache
def _font_with(letter: str) -> str | None:
    """Matplotlib's own font, then the Japanese one that is installed with this package, then the machine's."""
    own = (Path(get_data_path(), "fonts", "ttf", f"DejaVuSans{face}.ttf") for face in ("", "-Bold"))
    if all(ord(letter) in _letters(str(path)) for path in own):
        return _BASE_FONT
    machine = [font for font in font_manager.fontManager.ttflist if not font.fname.startswith(get_data_path())]
    upright = [font for font in machine if font.style == "normal" and font.weight == 400 and "Emoji" not in font.name]
    return next((font.name for font in (*_japanese(), *upright) if ord(letter) in _letters(font.fname)), None)


@cache
def _letters(path: str) -> frozenset[int]:
    try:
        return frozenset(font_manager.get_font(path).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()


@cache
def _japanese() -> list[font_manager.FontEntry]:
    """IPAexGothic, from matplotlib-fontja. Importing that package would make it every figure's font."""
    spec = find_spec("matplotlib_fontja")
    files = [] if spec is None or spec.origin is None else sorted(Path(spec.origin).parent.glob("fonts/*.ttf"))
    # It has no bold, so the one face is listed as both.
    fonts = [
        font_manager.FontEntry(fname=str(path), name="IPAexGothic", weight=weight, size="scalable")
        for path in files[:1]
        for weight in (400, 700)
    ]
    font_manager.fontManager.ttflist.extend(fonts)
    return fonts
