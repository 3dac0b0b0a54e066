"""The forecast's maps: of earthquakes, and of shaking."""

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
from etas_jax._forecast.shaking import IntensityEquation, checked_equation, checked_intensity
from etas_jax._report.audience import Audience
from etas_jax._report.cartography import Bands, draw_bands, draw_map, per_100_km2
from etas_jax._report.drawing import figure_language, stamped
from etas_jax._report.language import Language
from etas_jax._report.places import Place
from etas_jax._report.shaking import LEVELS, ShakingForecast
from etas_jax._report.soundness import soundness

_CELLS_ACROSS = 160
_PERCENTS = (0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 50, 70, 90)
_BANDS = 6
_NUMERALS = ("I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII")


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
    if (grid := None if cell_degrees is None else forecast._grid(cell_degrees)) is None:
        x, y, chances = shaking.field(intensity)
    else:
        x, y, least = grid.longitudes, grid.latitudes, shaking.threshold
        cells = forecast.shaking_map(intensity, cell_degrees=grid, min_magnitude=least, equation=shaking.equation)
        chances = cells.to_numpy()
    percent = np.clip(100 * chances, 1e-9, 100)
    steps = _PERCENTS[: max(int(np.searchsorted(_PERCENTS, percent.max())), _BANDS)][-_BANDS:]
    label = say("Chance in %, from earthquakes of M {magnitude}+", magnitude=say.magnitude(shaking.threshold))
    bands = Bands(x, y, percent, {step: say.digits(f"{step:g}%") for step in steps}, grid)
    later = _happened(forecast, observed, shaking.threshold)
    return draw_bands(forecast.region, bands, label, heading, forecast.fit, later, _named(shaking), say)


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
