"""The forecast's maps: of earthquakes, and of shaking."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from etas_jax._base.errors import InputError, check_choice
from etas_jax._base.files import PathLike
from etas_jax._catalog.frame import as_catalog
from etas_jax._data.events import select
from etas_jax._data.grid import CellDegrees, Grid, round_cell_degrees
from etas_jax._data.region import Region
from etas_jax._fitting.record import Fit
from etas_jax._forecast import Forecast
from etas_jax._forecast.shaking import IntensityEquation, checked_equation, checked_intensity
from etas_jax._report import basemap
from etas_jax._report.bulletin import Audience
from etas_jax._report.drawing import figure_language, marker_area, plain_log_ticks, stamped
from etas_jax._report.language import ENGLISH, Language
from etas_jax._report.palette import INK
from etas_jax._report.places import Place
from etas_jax._report.shaking import LEVELS, ShakingForecast
from etas_jax._report.soundness import soundness
from etas_jax._sequence.record import most_telling

_CELLS_ACROSS = 160
_DECADES = 4
_MOST_MARKERS = 3000
# Both scales darken steadily, so they read in grey too.
_COLOURS = ListedColormap(colormaps["YlOrRd"](np.linspace(0, 0.92, 128)))
_SHADES = ListedColormap(colormaps["BuPu"](np.linspace(0, 0.75, 128)))
_PERCENTS = (0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 50, 70, 90)
_BANDS = 6
_NUMERALS = ("I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII")
_PAST: dict[str, Any] = {"marker": "o", "facecolor": "none", "edgecolor": INK, "linewidth": 0.55, "alpha": 0.7}
_LATER: dict[str, Any] = {"marker": "D", "facecolor": "#0a66c2", "edgecolor": "white", "linewidth": 0.5}
_STAR: dict[str, Any] = {"marker": "*", "facecolor": "white", "edgecolor": INK, "linewidth": 0.9}


def plot_map(
    forecast: Forecast,
    *,
    cell_degrees: CellDegrees | Grid | None = None,
    magnitude: float | None = None,
    quantity: str = "rate",
    observed: pd.DataFrame | None = None,
    intensity: float | None = None,
    min_magnitude: float | None = None,
    equation: IntensityEquation | None = None,
    language: PathLike | None = None,
    local_time: str | None = None,
    places: PathLike | pd.DataFrame | None = None,
) -> Figure:
    """The expected earthquakes per 100 km² ("rate"), each cell's chance of one ("probability"), or "shaking".

    The events so far are marked, and those of the catalogue `observed` that fell in the forecast's window.
    """
    shakes = check_choice("quantity", quantity, ("rate", "probability", "shaking")) == "shaking"
    if shakes and magnitude is not None:
        raise InputError("A map of shaking takes min_magnitude, not magnitude: rename it.")
    if not shakes and any(option is not None for option in (intensity, min_magnitude, equation)):
        raise InputError("intensity, min_magnitude and equation are for shaking: add quantity='shaking'.")
    audience = Audience.of(language, local_time, places)
    say, threshold = figure_language(audience.say), forecast._shaking_threshold(min_magnitude)
    shaking = ShakingForecast(forecast, checked_equation(equation), threshold, say, audience.places)
    if shakes:
        level = checked_intensity(LEVELS["strong"] if intensity is None else intensity)
        figure = plot_shaking(shaking, level, cell_degrees=cell_degrees, observed=observed, say=say)
    else:
        options: dict[str, Any] = {"cell_degrees": cell_degrees, "magnitude": magnitude, "observed": observed}
        figure = plot_rates(forecast, chances=quantity == "probability", shaking=shaking, say=say, **options)
    return stamped(figure, None if forecast.fit is None else soundness(forecast.fit).label(say))


def grid_for(forecast: Forecast, cell_degrees: CellDegrees | Grid | None) -> Grid:
    return forecast._grid(round_cell_degrees(forecast.region, _CELLS_ACROSS) if cell_degrees is None else cell_degrees)


def plot_rates(
    forecast: Forecast,
    *,
    shaking: ShakingForecast,
    say: Language,
    cell_degrees: CellDegrees | Grid | None = None,
    magnitude: float | None = None,
    chances: bool = False,
    observed: pd.DataFrame | None = None,
) -> Figure:
    grid = grid_for(forecast, cell_degrees)
    size = say.magnitude(threshold := forecast._threshold(magnitude))
    if chances:
        values = 100 * forecast.probability_map(cell_degrees=grid, magnitude=magnitude).to_numpy()
        cell = say.digits(f"{grid.steps[0]:g}° × {grid.steps[1]:g}°")
        label = say("Chance of one or more M {magnitude}+ in a {cell} cell (%)", magnitude=size, cell=cell)
    else:
        values = per_100_km2(forecast._rates(grid, threshold), grid)
        label = say("Expected number of M {magnitude}+ earthquakes per 100 km²", magnitude=size)
    later = _happened(forecast, observed, threshold)
    heading = say("Where earthquakes are expected"), _window(forecast, say)
    return draw_map(grid, values, label, heading, forecast.fit, later, _named(shaking), say)


def plot_shaking(
    shaking: ShakingForecast,
    intensity: float,
    *,
    say: Language,
    cell_degrees: CellDegrees | Grid | None = None,
    observed: pd.DataFrame | None = None,
) -> Figure:
    """Smooth bands by default, and with `cell_degrees` the cells of `shaking_map`. Lines bear the chances too."""
    forecast = shaking.forecast
    if not shaking.is_known:
        raise InputError(f"No simulated event passes magnitude {forecast.max_magnitude:g}: lower min_magnitude.")
    numeral = _NUMERALS[int(intensity) - 1] if intensity % 1 == 0 else say.magnitude(intensity)
    heading = say("Chance of shaking of intensity {intensity} or more", intensity=numeral), _window(forecast, say)
    figure, axes, bar = basemap.frame(forecast.region, heading, say)
    if (grid := None if cell_degrees is None else forecast._grid(cell_degrees)) is None:
        x, y, chances = shaking.field(intensity)
    else:
        x, y, least = grid.longitudes, grid.latitudes, shaking.threshold
        cells = forecast.shaking_map(intensity, cell_degrees=grid, min_magnitude=least, equation=shaking.equation)
        chances = cells.to_numpy()
    percent = np.clip(100 * chances, 1e-9, 100)
    steps = _PERCENTS[: max(int(np.searchsorted(_PERCENTS, percent.max())), _BANDS)][-_BANDS:]
    colours: dict[str, Any] = {"cmap": _SHADES, "norm": BoundaryNorm((0, *steps, 100), _SHADES.N, clip=True)}
    if grid is None:
        shades: Any = axes.contourf(x, y, percent, (0, *steps, 100), **colours)
    else:
        shades = axes.pcolormesh(grid.longitude_edges, grid.latitude_edges, percent, **colours)
    if (levels := [step for step in steps if percent.min() < step < percent.max()]) and min(percent.shape) > 1:
        _label_lines(axes, axes.contour(x, y, percent, levels, colors="#555e69", linewidths=0.5), say)
    label = say("Chance in %, from earthquakes of M {magnitude}+", magnitude=say.magnitude(shaking.threshold))
    figure.colorbar(shades, cax=bar, orientation="horizontal", label=label)
    bar.set_xticks(steps, [say.digits(f"{step:g}") for step in steps])
    basemap.geography(axes, forecast.region, _named(shaking), say)
    _events(axes, forecast.region, forecast.fit, _happened(forecast, observed, shaking.threshold), say, only_stars=True)
    return figure


def _label_lines(axes: Axes, lines: Any, say: Language) -> None:
    """Each at its southernmost point on the map, if that is clear of the others."""
    south, north = axes.get_ylim()
    west, east = axes.get_xlim()
    margin, used = 0.045 * (north - south), [np.inf]
    for level, path in zip(lines.levels[::-1], lines.get_paths()[::-1], strict=True):
        x, y = path.vertices.T
        inner = (np.abs(2 * x - west - east) < 0.9 * (east - west)) & (y > south + 2.5 * margin) & (y < north - margin)
        if inner.any() and all(abs((lowest := y[inner].min()) - other) > margin for other in used):
            used.append(lowest)
            text = say.digits(f"{level:g}%")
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


def _window(forecast: Forecast, say: Language) -> str:
    return say("{period}, from {time}", period=say.next(forecast.end - forecast.start), time=say.moment(forecast.start))


def _happened(forecast: Forecast, observed: pd.DataFrame | None, threshold: float) -> pd.DataFrame | None:
    if observed is None:
        return None
    observed = as_catalog(observed)
    return observed[select(observed, forecast.region, threshold, forecast.start, forecast.end)]


def _named(shaking: ShakingForecast) -> list[Place]:
    """The table's places first, with the user's numbered as they are there, then the largest towns."""
    listed = [place for place, _ in shaking.rows] or list(shaking.sites)
    if shaking.sites:
        listed = [place._replace(name=f"{number}. {place.name}") for number, place in enumerate(listed, 1)]
    else:
        listed.sort(key=lambda place: -(place.population or 0))
    return [*listed, *(town for town in shaking.towns if town not in listed)]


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
