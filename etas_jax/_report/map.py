"""The forecast's maps: of earthquakes, and of shaking."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from etas_jax._base.errors import InputError, check_choice
from etas_jax._base.files import PathLike
from etas_jax._catalog.frame import as_catalog
from etas_jax._data.events import select
from etas_jax._data.grid import CellDegrees, Grid, round_cell_degrees
from etas_jax._forecast import Forecast
from etas_jax._forecast.equations import IntensityEquation
from etas_jax._report.audience import Audience
from etas_jax._report.cartography import Bands, draw_bands, draw_map, per_100_km2
from etas_jax._report.drawing import figure_language, stamped
from etas_jax._report.language import Language
from etas_jax._report.scales import DEGREES, chance_heading, degree, wording
from etas_jax._report.shaking import TOWNS, UNLIKELY, Field, ShakingForecast, unlikely_intensity
from etas_jax._report.soundness import soundness

_CELLS_ACROSS = 160
_PERCENTS = (0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 50, 70, 90)
_BANDS, _MOST_BANDS = 6, 8
SHAKING_MAPS = ("shaking", "intensity")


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
    scale: str | None = None,
    language: PathLike | None = None,
    local_time: str | None = None,
    places: PathLike | pd.DataFrame | None = None,
) -> Figure:
    """As `Forecast.plot_map` describes. The events so far are marked, and those of `observed` in the window."""
    shakes = check_choice("quantity", quantity, ("rate", "probability", *SHAKING_MAPS)) in SHAKING_MAPS
    if shakes and magnitude is not None:
        raise InputError("A map of shaking takes min_magnitude, not magnitude: rename it.")
    if not shakes and any(option is not None for option in (intensity, min_magnitude, equation, scale)):
        raise InputError("intensity, min_magnitude, equation and scale are for shaking: add quantity='shaking'.")
    if quantity == "intensity" and intensity is not None:
        raise InputError("A map of intensity shows every intensity: leave it out, or ask for quantity='shaking'.")
    audience = Audience.of(language, local_time, places, scale, equation, min_magnitude)
    say = figure_language(audience.say)
    shaking = ShakingForecast.of(forecast, replace(audience, say=say))
    if shakes:
        if not shaking.is_known:
            raise InputError(f"No simulated event passes magnitude {forecast.max_magnitude:g}: lower min_magnitude.")
        level = shaking.equation.checked_intensity(shaking.levels["strong"] if intensity is None else intensity)
        grid = None if cell_degrees is None else forecast._grid(cell_degrees)
        field = shaking.on_map(DEGREES[audience.scale] if quantity == "intensity" else [level], grid)
        (figure,) = plot_shaking(shaking, {forecast: field}, quantity, level, say=say, observed=observed)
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
    return draw_map(grid, values, label, heading, forecast.fit, later, say=say, **_named(shaking, say))


def plot_shaking(
    shaking: ShakingForecast,
    fields: Mapping[Forecast, Field],
    quantity: str,
    intensity: float,
    *,
    say: Language,
    observed: pd.DataFrame | None = None,
) -> Iterator[Figure]:
    """For each window, the chance of the `intensity`, or the intensity that is unlikely. All have the same bands."""
    scale, size = shaking.equation.scale, say.magnitude(shaking.threshold)
    if quantity == "shaking":
        layers = [np.clip(100 * field.chances[intensity], 1e-9, 100) for field in fields.values()]
        steps = {step: say.digits(f"{step:g}%") for step in _PERCENTS}
        title = chance_heading(intensity, scale, say)
        label = say("Chance, from earthquakes of M {magnitude}+", magnitude=size)
    else:
        layers = [unlikely_intensity(field.chances) for field in fields.values()]
        steps = {float(index): degree(level, scale, say) for index, level in enumerate(DEGREES[scale])}
        title = say("Intensity that has a {percent} chance", percent=say.digits(f"{UNLIKELY:.0%}"))
        label = wording(scale, say).name
    tops = np.searchsorted(list(steps), [layer.max() for layer in layers])
    last = max(tops.max(), _BANDS)
    steps = dict(list(steps.items())[max(min(last - _BANDS, tops.min() - 3), last - _MOST_BANDS, 0) : last])
    for (window, field), layer in zip(fields.items(), layers, strict=True):
        bands, later = Bands(field.x, field.y, layer, steps, field.grid), _happened(window, observed, shaking.threshold)
        heading = title, _window(window, say)
        yield draw_bands(window.region, bands, label, heading, window.fit, later, say=say, **_named(shaking, say))


def _window(forecast: Forecast, say: Language) -> str:
    return say("{period}, from {time}", period=say.next(forecast.end - forecast.start), time=say.moment(forecast.start))


def _happened(forecast: Forecast, observed: pd.DataFrame | None, threshold: float) -> pd.DataFrame | None:
    if observed is None:
        return None
    observed = as_catalog(observed)
    return observed[select(observed, forecast.region, threshold, forecast.start, forecast.end)]


def _named(shaking: ShakingForecast, say: Language) -> dict[str, Any]:
    """The table's places first, with the user's numbered as they are there, then the largest towns."""
    listed = [place for place, _ in shaking.rows] or list(shaking.sites)
    if shaking.sites:
        listed = [place._replace(name=f"{number}. {place.name}") for number, place in enumerate(listed, 1)]
    others = (town for town in shaking.on_the_map if town not in listed[:TOWNS])
    return {"places": shaking.renamed([*listed, *others], say), "listed": min(len(listed), TOWNS)}
