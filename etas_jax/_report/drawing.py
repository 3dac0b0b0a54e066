"""What every figure shares. Figures are made without pyplot, so they need no display and change no global setting."""

import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D, Bbox
from PIL import Image

from etas_jax._base.errors import warn
from etas_jax._report.language import ENGLISH, Language
from etas_jax._report.lettering import extent, font, fonts_for, lettered, wrapped
from etas_jax._report.palette import ALARM, DPI, GREY, HEADING, INK, TEXT, WIDTH

EDGE = 4.0
"""Points left blank at a figure's edge."""
LINE = WIDTH - 2 * EDGE
TICKS = 20.0
"""Points that a row of ticks and their labels needs."""
_COMMON_COLOURS = 16


class Picture(Figure):
    """A figure that a notebook can show without pyplot."""

    def _repr_png_(self) -> bytes:
        return png(self, dpi=120)


class Stack(Picture):
    """A figure that is filled from the top, and grows to hold what it is given. Lengths are points.

    Its transform `points` counts them from the left and downwards, and `depth` is how far it is filled.
    """

    def __init__(self) -> None:
        super().__init__(figsize=(WIDTH / 72, 1))
        self._to_figure, self._top, self.depth = Affine2D(), 0.0, 0.0
        self._boxes: dict[Axes, Bbox] = {}
        self.points = self._to_figure + self.transFigure
        self.skip(EDGE)

    def skip(self, points: float) -> None:
        self.depth += points
        height = self._top + self.depth + EDGE
        self.set_size_inches(WIDTH / 72, height / 72)
        self._to_figure.clear().translate(0, self._top).scale(1 / WIDTH, -1 / height).translate(0, 1)
        for axes, box in self._boxes.items():
            axes.set_position(box.transformed(self._to_figure))

    def write(self, text: str, size: float = TEXT, weight: str = "normal", color: str = INK) -> None:
        """Centred, on as many lines as it needs."""
        text = wrapped(text, LINE, size, weight)
        style = font(text, size, weight)
        self.text(WIDTH / 2, self.depth, text, transform=self.points, ha="center", va="top", color=color, **style)
        self.skip(extent(text, size, weight)[1] + 3)

    def heading(self, text: str) -> None:
        """Smaller, if that saves a line."""
        self.write(text, HEADING if extent(text, HEADING, "bold")[0] <= LINE else TEXT, "bold")

    def row(self, height: float, *spans: tuple[float, float], **options: Any) -> list[Axes]:
        """Axes side by side, each given by its left edge and width."""
        made = [self.add_axes((0, 0, 1, 1), **options) for _ in spans]
        for axes, (left, width) in zip(made, spans, strict=True):
            self._boxes[axes] = Bbox.from_bounds(left, self.depth + height, width, -height)
        self.skip(height)
        return made

    def key(self, handles: Sequence[Any]) -> None:
        place = {"loc": "upper center", "bbox_to_anchor": (WIDTH / 2, self.depth), "bbox_transform": self.points}
        self.skip(key(self, handles, borderaxespad=0, **place) + 2)

    def stamp(self, text: str) -> None:
        """Above all else, where it hides nothing."""
        text = wrapped(text, LINE - 8, HEADING, "bold")
        self._top += extent(text, HEADING, "bold")[1] + 11
        frame = {"facecolor": "white", "edgecolor": ALARM, "linewidth": 1.8, "pad": 3}
        style: dict[str, Any] = font(text, HEADING, "bold") | {
            "color": ALARM,
            "ha": "center",
            "va": "top",
            "bbox": frame,
        }
        self.text(WIDTH / 2, EDGE + 3 - self._top, text, transform=self.points, **style)
        self.skip(0)


def png(figure: Figure, *, dpi: int = DPI) -> bytes:
    return encoded(pixels(figure, dpi), dpi)


def pixels(figure: Figure, dpi: int = DPI) -> np.ndarray:
    """By row, column and colour. A report's figures are opaque."""
    before, canvas = (figure.canvas, figure.dpi), FigureCanvasAgg(figure)
    try:
        figure.set_dpi(dpi)
        canvas.draw()
        return np.asarray(canvas.buffer_rgba())
    finally:
        figure.set_canvas(before[0])
        figure.set_dpi(before[1])


def encoded(picture: np.ndarray, dpi: int = DPI) -> bytes:
    """As a PNG file of 256 colours, less than half the size. Flat bands keep their colours exactly."""
    opaque = np.ascontiguousarray(picture).view("<u4")[..., 0] & 0xFFFFFF
    codes, counts = np.unique(opaque, return_counts=True)
    order = np.argsort(-counts, kind="stable")
    codes, weights = codes[order], np.sqrt(counts[order])
    colours = codes.astype("<u4").view(np.uint8).reshape(-1, 4)[:, :3].T.astype(np.int32, order="C")
    chosen: list[int] = []
    error, nearest = np.full(len(codes), 1 << 20), np.zeros(len(codes), np.uint8)
    # The commonest colours, then each time the one that is worst served.
    while len(chosen) < min(len(codes), 256):
        chosen.append(len(chosen) if len(chosen) < _COMMON_COLOURS else int((weights * error).argmax()))
        distance = np.square(colours - colours[:, chosen[-1:]]).sum(axis=0, dtype=np.int32)
        nearest[distance < error], error = len(chosen) - 1, np.minimum(distance, error)
    index, buffer = np.empty(1 << 24, np.uint8), io.BytesIO()
    index[codes] = nearest
    image = Image.fromarray(index[opaque])
    image.putpalette(colours[:, chosen].T.astype(np.uint8).tobytes())
    image.save(buffer, "png", dpi=(dpi, dpi))
    return buffer.getvalue()


def stamped(figure: Figure, label: str | None) -> Figure:
    """Marked where the fit is in doubt, since a picture gets passed on without its page."""
    if label:
        assert isinstance(figure, Stack)
        figure.stamp(label.rstrip(":： "))
    return lettered(figure)


def figure_language(say: Language) -> Language:
    """English, where this machine has no font for the language's script."""
    sample = "".join(form for forms, _ in say.messages.values() for form in forms)
    if fonts_for(sample):
        return say
    warn(f"No installed font has every letter of the language {say.tag}, so the figures are in English: install one.")
    return say.in_english()


def panels(rows: int, columns: int, height: float, **options: Any) -> tuple[Figure, list[Axes]]:
    """`height` is in inches."""
    figure = Picture(figsize=(WIDTH / 72, height), layout="constrained")
    return figure, [tidy(axes) for axes in figure.subplots(rows, columns, squeeze=False, **options).flat]


def tidy(axes: Axes) -> Axes:
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    axes.tick_params(which="both", color=GREY, labelsize=TEXT)
    return axes


def title(axes: Axes, text: str, width: float = 0.8 * WIDTH) -> None:
    text = wrapped(text, width, TEXT, "bold")
    # A fixed height spares Matplotlib a slow search for one.
    axes.set_title(text, loc="left", y=1.0, color=INK, **font(text, TEXT, "bold"))


def legend(axes: Axes, **options: Any) -> None:
    for text in axes.legend(**{"frameon": False, "fontsize": TEXT, **options}).get_texts():
        text.set_parse_math(False)


def key(figure: Figure, handles: Sequence[Any], **place: Any) -> float:
    """A legend in as many columns as fit across the figure. Returns its height."""
    labels = [wrapped(str(handle.get_label()), LINE - 2 * TEXT) for handle in handles]
    sizes = np.array([extent(label) for label in labels]) + (2.6 * TEXT, 0.3 * TEXT)
    for count in range(len(labels), 0, -1):
        columns = np.array_split(sizes, count)
        if sum(column[:, 0].max() for column in columns) - 0.9 * TEXT <= LINE:
            break
    spacing: dict[str, Any] = {
        "handlelength": 1.4,
        "handletextpad": 0.3,
        "columnspacing": 0.9,
        "labelspacing": 0.3,
        "borderpad": 0,
    }
    made = figure.legend(handles, labels, ncols=count, frameon=False, fontsize=TEXT, **spacing, **place)
    for text in made.get_texts():
        text.set(**font(text.get_text()))
    return max(column[:, 1].sum() for column in columns)


def plain_log_ticks(axis: Any, decades: float, say: Language = ENGLISH) -> None:
    """0.01 and 300, not powers of ten, and few enough to read."""
    steps = (1, 2, 5) if decades < 1.4 else (1, 3) if decades < 2.2 else (1,)
    axis.set_major_locator(ticker.LogLocator(subs=steps, numticks=99 if len(steps) > 1 else 5))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: say.digits(f"{value:,g}")))
    axis.set_minor_locator(ticker.NullLocator())


def round_values(low: float, high: float, most: int = 6, *, whole: bool = False) -> Iterator[np.ndarray]:
    """Ever fewer round values that span a range."""
    for bins in range(most, 0, -1):
        locator = ticker.MaxNLocator(bins, steps=[1, 2, 5, 10], integer=whole, min_n_ticks=min(bins, 2))
        yield np.asarray(locator.tick_values(low, high))


def spaced(
    choices: Iterable[Any], label: Callable[[Any], str], along: Callable[[np.ndarray], Any], length: float, slack: float
) -> dict[float, str]:
    """The labels of the first choice of ticks of which two or more have room and none touch, or else the most that fit.

    `along` gives values' places on an axis of that `length`, past whose ends a label may reach by `slack`.
    """
    best: dict[float, str] = {}
    for choice in choices:
        at = along(values := np.asarray(choice, float))
        ticks = [(x, value, label(value)) for x, value in zip(at, values, strict=True) if -1e-6 <= x <= length + 1e-6]
        spans = [(x - (half := extent(text)[0] / 2), x + half, value, text) for x, value, text in ticks]
        spans = [span for span in spans if span[0] >= -slack and span[1] <= length + slack]
        for stride in range(1, len(spans) + 1):
            kept = spans[::stride]
            if all(after[0] - before[1] > 0.5 * TEXT for before, after in pairwise(kept)):
                found = {value: text for *_, value, text in kept}
                if stride == 1 and len(found) > 1:
                    return found
                best = max(best, found, key=len)
                break
    return best


def fix_ticks(axis: Any, choices: Iterable[Any], label: Callable[[Any], str], slack: float = EDGE) -> None:
    """Ticks that have room, written along their axis. Choosing them once also spares Matplotlib doing so often."""
    ends, scale = axis.get_view_interval().copy(), axis.get_transform().transform
    length = axis.axes.bbox.size["xy".index(axis.axis_name)] * 72 / axis.axes.figure.dpi
    low, high = scale(ends)
    ticks = spaced(choices, label, lambda values: length * (scale(values) - low) / (high - low), length, slack)
    axis.set_ticks(list(ticks), list(ticks.values()), **font("".join(ticks.values())))
    axis.set_view_interval(*ends, ignore=True)


def date_axis(axes: Axes, *, most: int = 5) -> None:
    locator = dates.AutoDateLocator(tz="UTC", minticks=2, maxticks=most)
    formats = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"]
    firsts, offsets = ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"], ["", "", *["%Y"] * 2, *["%d %b %Y"] * 2]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, "UTC", formats, offsets, firsts))
    axes.set_xlabel("Time (UTC)")


def date_numbers(times: Any) -> np.ndarray:
    """Matplotlib's days, for one time or many."""
    return dates.date2num(pd.DatetimeIndex(np.atleast_1d(times), tz="UTC").tz_convert(None).to_numpy())


def marker_area(magnitude: Any, smallest: float) -> np.ndarray:
    return np.minimum(8 * 2.2 ** (np.asarray(magnitude) - smallest), 130)
