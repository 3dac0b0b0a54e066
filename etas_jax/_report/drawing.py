"""What every figure shares. Figures are made without pyplot, so they need no display and change no global setting."""

import io
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates, font_manager, get_data_path, ticker
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text
from PIL import Image

from etas_jax._base.errors import warn
from etas_jax._report.language import ENGLISH, Language
from etas_jax._report.palette import ALARM, GREY, INK, WIDTH

_BASE_FONT = "DejaVu Sans"
_DPI = 160


class Picture(Figure):
    """A figure that a notebook can show without pyplot."""

    def _repr_png_(self) -> bytes:
        return png(self, dpi=100)


def png(figure: Figure, *, dpi: int = _DPI) -> bytes:
    return encoded(pixels(figure, dpi), dpi)


def pixels(figure: Figure, dpi: int = _DPI) -> np.ndarray:
    """By row, column and colour. A report's figures are opaque."""
    before, canvas = (figure.canvas, figure.dpi), FigureCanvasAgg(figure)
    try:
        figure.set_dpi(dpi)
        canvas.draw()
        return np.asarray(canvas.buffer_rgba())
    finally:
        figure.set_canvas(before[0])
        figure.set_dpi(before[1])


def encoded(picture: np.ndarray, dpi: int = _DPI) -> bytes:
    """As a PNG file. This part of the work leaves Python free."""
    buffer = io.BytesIO()
    Image.fromarray(picture).convert("RGB").save(buffer, "png", compress_level=3, dpi=(dpi, dpi))
    return buffer.getvalue()


def stamped(figure: Figure, label: str | None) -> Figure:
    """Marked in a corner where the fit is in doubt, since a picture gets passed on without its page."""
    if label:
        frame = {"facecolor": "white", "edgecolor": ALARM, "linewidth": 2, "alpha": 0.9}
        corner = figure.axes[0].get_position()
        style: dict[str, Any] = {"color": ALARM, "size": 14, "weight": "bold", "ha": "right", "va": "top"}
        figure.text(corner.x1 - 0.02, corner.y1 - 0.025, label.rstrip(":： "), bbox=frame, **style)
    return lettered(figure)


def lettered(figure: Figure) -> Figure:
    """With a font for every letter, and no text read as mathematics. Ticks must have their labels already."""
    for text in figure.findobj(Text):
        text.set_parse_math(False)
        if not text.get_text().isascii():
            text.set_fontfamily(fonts_for(text.get_text()) or _BASE_FONT)
    return figure


def figure_language(say: Language) -> Language:
    """English, where this machine has no font for the language's script."""
    sample = "".join(form for forms, _ in say.messages.values() for form in forms)
    if fonts_for(sample):
        return say
    warn(f"No installed font has every letter of the language {say.tag}, so the figures are in English: install one.")
    return say.in_english()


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


def panels(rows: int, columns: int, height: float, **options: Any) -> tuple[Figure, list[Axes]]:
    figure = Picture(figsize=(WIDTH, height), layout="constrained")
    return figure, [tidy(axes) for axes in figure.subplots(rows, columns, squeeze=False, **options).flat]


def tidy(axes: Axes) -> Axes:
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    axes.tick_params(which="both", color=GREY, labelsize=9)
    return axes


def title(axes: Axes, text: str, size: float = 10.5) -> None:
    # A fixed height spares Matplotlib a slow search for one.
    axes.set_title(text, loc="left", y=1.0, fontsize=size, fontweight="bold", color=INK, parse_math=False)


def legend(axes: Axes, **options: Any) -> None:
    for text in axes.legend(**{"frameon": False, "fontsize": 9, **options}).get_texts():
        text.set_parse_math(False)


def plain_log_ticks(axis: Any, decades: float, say: Language = ENGLISH) -> None:
    """0.01 and 300, not powers of ten, and few enough to read."""
    steps = (1, 2, 5) if decades < 1.4 else (1, 3) if decades < 2.2 else (1,)
    axis.set_major_locator(ticker.LogLocator(subs=steps, numticks=99 if len(steps) > 1 else 5))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: say.digits(f"{value:,g}")))
    axis.set_minor_locator(ticker.NullLocator())


def fix_ticks(axis: Any, locator: ticker.Locator, label: Any) -> None:
    """Ticks chosen once for the present limits, which also spares Matplotlib choosing them again and again."""
    low, high = axis.get_view_interval()
    locator.set_axis(axis)
    slack = 1e-9 * (high - low)
    values = [value for value in locator() if low - slack <= value <= high + slack]
    # The 31st of a month would run into the 1st.
    if len(values) > 2:
        gaps = np.diff(values, append=np.inf)
        values = list(np.compress(gaps > 0.7 * np.median(gaps[:-1]), values))
    axis.set_ticks(values, [label(value) for value in values])
    axis.set_view_interval(low, high, ignore=True)


def date_axis(axes: Axes, *, most: int = 9) -> None:
    locator = dates.AutoDateLocator(tz="UTC", minticks=most // 2 - 1, maxticks=most)
    formats = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"]
    firsts, offsets = ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"], ["", "", *["%Y"] * 2, *["%d %b %Y"] * 2]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, "UTC", formats, offsets, firsts))
    axes.set_xlabel("Time (UTC)")


def date_numbers(times: Any) -> np.ndarray:
    """Matplotlib's days, for one time or many."""
    return dates.date2num(pd.DatetimeIndex(np.atleast_1d(times), tz="UTC").tz_convert(None).to_numpy())


def marker_area(magnitude: Any, smallest: float) -> np.ndarray:
    return np.minimum(13 * 2.2 ** (np.asarray(magnitude) - smallest), 220)
