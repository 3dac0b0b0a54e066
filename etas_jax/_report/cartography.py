"""Drawing values and earthquakes on a map."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from etas_jax._data.grid import Grid
from etas_jax._data.region import Region
from etas_jax._fitting.record import Fit
from etas_jax._report import basemap
from etas_jax._report.drawing import marker_area, plain_log_ticks
from etas_jax._report.language import ENGLISH, Language
from etas_jax._report.palette import INK
from etas_jax._report.places import Place
from etas_jax._sequence.record import most_telling

_DECADES = 4
_MOST_MARKERS = 3000
# Both scales darken steadily, so they read in grey too.
_COLOURS = ListedColormap(colormaps["YlOrRd"](np.linspace(0, 0.92, 128)))
_SHADES = ListedColormap(colormaps["BuPu"](np.linspace(0, 0.75, 128)))
_PAST: dict[str, Any] = {"marker": "o", "facecolor": "none", "edgecolor": INK, "linewidth": 0.55, "alpha": 0.7}
_LATER: dict[str, Any] = {"marker": "D", "facecolor": "#0a66c2", "edgecolor": "white", "linewidth": 0.5}
_STAR: dict[str, Any] = {"marker": "*", "facecolor": "white", "edgecolor": INK, "linewidth": 0.9}


class Bands(NamedTuple):
    """Values by latitude `y` and longitude `x`, shaded between the rising `steps`, each of which has its label.

    With a `grid` they are its cells' values, and else a smooth field's.
    """

    x: np.ndarray
    y: np.ndarray
    values: np.ndarray
    steps: dict[float, str]
    grid: Grid | None = None


def draw_bands(
    region: Region,
    bands: Bands,
    label: str,
    heading: tuple[str, str],
    fit: Fit | None,
    later: pd.DataFrame | None,
    places: Sequence[Place] = (),
    say: Language = ENGLISH,
) -> Figure:
    x, y, values, steps, grid = bands
    figure, axes, bar = basemap.frame(region, heading, say)
    edges = (min(values.min(), *steps) - 1, *steps, max(values.max(), *steps) + 1)
    colours: dict[str, Any] = {"cmap": _SHADES, "norm": BoundaryNorm(edges, _SHADES.N, clip=True)}
    if grid is None:
        shades: Any = axes.contourf(x, y, values, edges, **colours)
    else:
        shades = axes.pcolormesh(grid.longitude_edges, grid.latitude_edges, values, **colours)
    if (levels := [step for step in steps if values.min() < step < values.max()]) and min(values.shape) > 1:
        _label_lines(axes, axes.contour(x, y, values, levels, colors="#555e69", linewidths=0.5), steps)
    figure.colorbar(shades, cax=bar, orientation="horizontal", label=label)
    bar.set_xticks(list(steps), list(steps.values()))
    basemap.geography(axes, region, places, say)
    _events(axes, region, fit, later, say, only_stars=True)
    return figure


def _label_lines(axes: Axes, lines: Any, labels: dict[float, str]) -> None:
    """Each at its southernmost point on the map, if that is clear of the others."""
    south, north = axes.get_ylim()
    west, east = axes.get_xlim()
    margin, used = 0.045 * (north - south), [np.inf]
    for level, path in zip(lines.levels[::-1], lines.get_paths()[::-1], strict=True):
        x, y = path.vertices.T
        inner = (np.abs(2 * x - west - east) < 0.9 * (east - west)) & (y > south + 2.5 * margin) & (y < north - margin)
        if inner.any() and all(abs((lowest := y[inner].min()) - other) > margin for other in used):
            used.append(lowest)
            text = labels[level]
            axes.text(
                x[inner][y[inner].argmin()], lowest, text, size=8.5, ha="center", va="center", bbox=basemap.BACKING
            )


def per_100_km2(counts: ArrayLike, grid: Grid) -> np.ndarray:
    return np.divide(100 * np.asarray(counts), grid.area_km2, out=np.zeros(grid.shape), where=grid.area_km2 > 0)


def draw_map(
    grid: Grid,
    values: np.ndarray,
    label: str,
    heading: tuple[str, str],
    fit: Fit | None,
    later: pd.DataFrame | None,
    places: Sequence[Place] = (),
    say: Language = ENGLISH,
) -> Figure:
    figure, axes, bar = basemap.frame(grid.region, heading, say)
    if (top := float(values.max())) > 0:
        bottom = min(max(float(values[values > 0].min()), top / 10**_DECADES), top / 10)
        shown = np.ma.masked_where(grid.coverage == 0, np.maximum(values, bottom))
        mesh = axes.pcolormesh(
            grid.longitude_edges, grid.latitude_edges, shown, norm=LogNorm(bottom, top), cmap=_COLOURS, rasterized=True
        )
        figure.colorbar(mesh, cax=bar, orientation="horizontal", label=label, extend="min", extendfrac=0.03)
        plain_log_ticks(bar.xaxis, np.log10(top / bottom), say)
    else:
        bar.set_axis_off()
        bar.text(0.5, 0, say("No simulation held such an earthquake, so the map is blank."), ha="center")
    basemap.geography(axes, grid.region, places, say)
    _events(axes, grid.region, fit, later, say)
    return figure


def _events(
    axes: Axes, region: Region, fit: Fit | None, later: pd.DataFrame | None, say: Language, *, only_stars: bool = False
) -> None:
    """Draw the events and their key. The mainshock and the other large shocks are stars."""
    past = None if only_stars or fit is None else fit._in_window
    groups = [(past, say("So far"), _PAST), (later, say("What happened"), _LATER)]
    drawn = [(events, name, style) for events, name, style in groups if events is not None and len(events)]
    smallest = min((events["magnitude"].min() for events, *_ in drawn), default=0.0)
    keys = []

    def mark(events: pd.DataFrame, area: Any, label: str, style: dict[str, Any], key_size: float) -> None:
        axes.scatter(region.unwrap(events["longitude"]), events["latitude"], area, zorder=3, **style)
        colours = {"markerfacecolor": style["facecolor"], "markeredgecolor": style["edgecolor"]}
        keys.append(Line2D([], [], linestyle="", marker=style["marker"], markersize=key_size, label=label, **colours))

    for events, name, style in drawn:
        shown = events.nlargest(_MOST_MARKERS, "magnitude")
        count = say.digits(f"{len(shown):,}")
        share = count if len(shown) == len(events) else say("the largest {count}", count=count)
        mark(shown, marker_area(shown["magnitude"], smallest), f"{name} ({share})", style, 6)
    if fit is not None:
        stars, main = most_telling(fit.sequence), pd.DataFrame([fit.sequence.mainshock])
        if fit.sequence.kind == "aftershocks":
            size = say.magnitude(fit.sequence.mainshock["magnitude"])
            mark(main, 240, say("Mainshock, M {magnitude}", magnitude=size), _STAR, 12)
        elif fit.sequence.kind == "swarm":
            stars = pd.concat([main, stars])
        if len(stars):  # Their sizes stand in the key, where they hide no town.
            mark(stars, 110, "M " + " · ".join(map(say.magnitude, stars["magnitude"])), _STAR, 9)
    if keys:
        spacing = {"handletextpad": 0.1, "columnspacing": 0.6, "fontsize": 9 if len(keys) < 4 else 7}
        axes.figure.legend(handles=keys, loc="lower center", ncols=len(keys), frameon=False, **spacing)
