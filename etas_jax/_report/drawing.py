"""What every figure shares. Figures are made without pyplot, so they need no display and change no global setting."""

import io
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# From Okabe and Ito's palette, which stays distinct under each kind of colour blindness.
BLUE, ORANGE, GREEN, PINK, SKY, AMBER = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#56b4e9", "#e69f00"
SERIES = (BLUE, ORANGE, GREEN, PINK, AMBER, SKY)
INK, GREY, FAINT = "#1c2127", "#7b848f", "#d8dde3"
WIDTH = 7.0
NARROW = 5.8
"""Inches, for the figures that must stay legible on a phone."""


class Picture(Figure):
    """A figure that a notebook can show without pyplot."""

    def _repr_png_(self) -> bytes:
        return png(self, dpi=100)


def png(figure: Figure, *, dpi: int = 160) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, metadata={"Software": None})
    return buffer.getvalue()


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


def plain_log_ticks(axis: Any, decades: float) -> None:
    """0.01 and 300, not powers of ten, and few enough to read."""
    steps = (1, 2, 5) if decades < 1.4 else (1, 3) if decades < 2.2 else (1,)
    axis.set_major_locator(ticker.LogLocator(subs=steps, numticks=99 if len(steps) > 1 else 5))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:,g}"))
    axis.set_minor_locator(ticker.NullLocator())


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
