"""Drawing values and earthquakes on a map."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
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
from etas_jax._report.drawing import TICKS, Stack, fix_ticks, marker_area, plain_log_ticks
from etas_jax._report.language import ENGLISH, Language
from etas_jax._report.naming import Names
from etas_jax._report.palette import FAINT, GREY, INK, SOFT, TEXT, WIDTH
from etas_jax._report.places import Place
from etas_jax._report.placing import Placer, room_for
from etas_jax._sequence.record import most_telling

_DECADES = 4
_MOST_MARKERS = 3000
# Both scales darken steadily, so they read in grey too.
_COLOURS = ListedColormap(colormaps["YlOrRd"](np.linspace(0, 0.92, 128)))
_SHADES = ListedColormap(colormaps["BuPu"](np.linspace(0, 0.75, 128)))
_PAST: dict[str, Any] = {"marker": "o", "facecolor": "none", "edgecolor": INK, "linewidth": 0.4, "alpha": 0.65}
_LATER: dict[str, Any] = {"marker": "D", "facecolor": "#0a66c2", "edgecolor": "white", "linewidth": 0.5}
_STAR: dict[str, Any] = {"marker": "*", "facecolor": "white", "edgecolor": INK, "linewidth": 0.8, "zorder": 6}
_CONTOUR = "#5b2a86"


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
    *,
    listed: int = 0,
) -> Figure:
    """`places` come most important first. The first `listed` are a table's rows, and are all accounted for."""
    x, y, values, steps, grid = bands
    figure, axes = basemap.frame(region, heading, say)
    edges = (min(values.min(), *steps) - 1, *steps, max(values.max(), *steps) + 1)
    colours: dict[str, Any] = {"cmap": _SHADES, "norm": BoundaryNorm(edges, _SHADES.N, clip=True)}
    if grid is None:
        shades: Any = axes.contourf(x, y, values, edges, **colours)
    else:
        shades = axes.pcolormesh(grid.longitude_edges, grid.latitude_edges, values, **colours)
    contours = {}
    if (levels := [step for step in steps if values.min() < step < values.max()]) and min(values.shape) > 1:
        lines = axes.contour(x, y, values, levels, colors=_CONTOUR, linewidths=0.4, linestyles="-")
        contours = {steps[level]: parts for level, parts in zip(levels, lines.allsegs, strict=True)}
    fix_ticks(_colour_bar(figure, shades, label).xaxis, [list(steps)], steps.__getitem__, TICKS)
    _annotate(figure, region, fit, _events(fit, later, say, only_stars=True), contours, places, listed, say)
    return figure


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
    *,
    listed: int = 0,
) -> Figure:
    """`places` and `listed` are as for `draw_bands`."""
    figure, axes = basemap.frame(grid.region, heading, say)
    if (top := float(values.max())) > 0:
        bottom = min(max(float(values[values > 0].min()), top / 10**_DECADES), top / 10)
        shown = np.ma.masked_where(grid.coverage == 0, np.maximum(values, bottom))
        mesh = axes.pcolormesh(
            grid.longitude_edges, grid.latitude_edges, shown, norm=LogNorm(bottom, top), cmap=_COLOURS, rasterized=True
        )
        axis = _colour_bar(figure, mesh, label, extend="min", extendfrac=0.03).xaxis
        plain_log_ticks(axis, np.log10(top / bottom), say)
        fix_ticks(axis, [axis.get_majorticklocs()], axis.get_major_formatter(), TICKS)
    else:
        figure.write(say("No simulation held such an earthquake, so the map is blank."))
    _annotate(figure, grid.region, fit, _events(fit, later, say), {}, places, listed, say)
    return figure


def _colour_bar(figure: Stack, shades: Any, label: str, **options: Any) -> Axes:
    figure.write(label)
    (bar,) = figure.row(8, (1.5 * TICKS, WIDTH - 3 * TICKS))
    figure.colorbar(shades, cax=bar, orientation="horizontal", **options).outline.set(edgecolor=GREY, linewidth=0.6)
    bar.minorticks_off()
    bar.tick_params(color=GREY, labelsize=TEXT, length=2.5, pad=2)
    figure.skip(TICKS - 1)
    return bar


class _Marks(NamedTuple):
    """`area` is in square points."""

    events: pd.DataFrame
    area: Any
    label: str
    style: dict[str, Any]


def _events(fit: Fit | None, later: pd.DataFrame | None, say: Language, *, only_stars: bool = False) -> list[_Marks]:
    """The mainshock and the other large shocks are stars."""
    past = None if only_stars or fit is None else fit._in_window
    groups = [(past, say("So far"), _PAST), (later, say("What happened"), _LATER)]
    drawn = [(events, name, style) for events, name, style in groups if events is not None and len(events)]
    smallest = min((events["magnitude"].min() for events, *_ in drawn), default=0.0)
    marks = []
    for events, name, style in drawn:
        shown = events.nlargest(_MOST_MARKERS, "magnitude")
        count = say.digits(f"{len(shown):,}")
        share = count if len(shown) == len(events) else say("the largest {count}", count=count)
        marks.append(_Marks(shown, marker_area(shown["magnitude"], smallest), f"{name} ({share})", style))
    if fit is not None:
        stars, main = most_telling(fit.sequence), pd.DataFrame([fit.sequence.mainshock])
        if fit.sequence.kind == "aftershocks":
            size = say.size(fit.sequence.mainshock["magnitude"])
            marks.append(_Marks(main, 190, say("Mainshock, M {magnitude}", magnitude=size), _STAR | {"zorder": 7}))
        elif fit.sequence.kind == "swarm":
            stars = pd.concat([main, stars])
        if len(stars):  # Their sizes stand in the key, where they hide no town.
            marks.append(_Marks(stars, 85, "M " + " · ".join(map(say.size, stars["magnitude"])), _STAR))
    return marks


def _annotate(
    figure: Stack,
    region: Region,
    fit: Fit | None,
    marks: list[_Marks],
    contours: dict[str, list[np.ndarray]],
    places: Sequence[Place],
    listed: int,
    say: Language,
) -> None:
    """All that lies over the values, and its key. What matters more takes its room first."""
    axes = figure.axes[0]

    def positions(events: pd.DataFrame) -> np.ndarray:
        return np.column_stack([region.unwrap(events["longitude"]), events["latitude"]])

    # Also where they are not drawn, so that a town's name keeps its place from map to map.
    known = [each.events for each in marks] if fit is None else [fit._in_window]
    placer, keys = Placer(axes, np.concatenate([np.empty((0, 2)), *map(positions, known)])), []
    shores = basemap.geography(axes, region)
    for events, area, label, style in marks:
        degrees = positions(events)
        axes.scatter(degrees[:, 0], degrees[:, 1], area, **{"zorder": 3, **style})
        if is_star := style["marker"] == "*":
            placer.mark(placer.points(degrees), np.sqrt(area) + 1)
        look = {"marker": style["marker"], "mfc": style["facecolor"], "mec": style["edgecolor"], "mew": 0.8}
        keys.append(Line2D([], [], linestyle="", markersize=0.85 * area**0.5 if is_star else 5, label=label, **look))
    names = Names(placer, places, listed)
    basemap.scale_bar(placer, say)
    unnamed = names.write_listed()
    _label_contours(placer, contours)
    names.write_others()
    keys += names.mark(say)
    # Blank surroundings must not pass for safe ones.
    if not np.allclose(placer.points(np.reshape(region.bounds, (2, 2)).T), np.outer((0, 1), placer.size), atol=2):
        keys.append(Line2D([], [], linestyle="", marker="s", ms=8, color=FAINT, label=say("Outside the forecast")))
    basemap.credit(axes, ["GSHHG"] * shores + ["GeoNames (CC BY 4.0)"] * names.has_towns)
    if keys:
        figure.key(keys)
    if unnamed:
        figure.write(say("No room on the map for: {names}", names=", ".join(unnamed)), color=SOFT)


def _label_contours(placer: Placer, contours: dict[str, list[np.ndarray]]) -> None:
    """Each on its own line, highest first, and where it can on no other."""
    lines = {
        text: shapely.MultiLineString([placer.points(part) for part in parts if len(part) > 1])
        for text, parts in contours.items()
    }
    for text, line in reversed(lines.items()):
        # A label would hide a small ring, and seem to belong to the band around it.
        line = shapely.MultiLineString([part for part in line.geoms if part.length > 3 * room_for(text)[0]])
        spots = shapely.get_coordinates(shapely.line_interpolate_point(line, np.linspace(0, 1, 80), normalized=True))
        if (centre := placer.clearest(spots, room_for(text), list(lines.values()))) is not None:
            placer.write(text, centre, color=_CONTOUR)
