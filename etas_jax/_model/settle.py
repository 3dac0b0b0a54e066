"""What the fitted events decide before any sampling: magnitude limits, mainshocks and background."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from etas_jax._base.clock import days_since
from etas_jax._base.errors import InputError
from etas_jax._base.sphere import distance_km
from etas_jax._data.events import at_least
from etas_jax._data.magnitudes import default_max_magnitude, estimate_delta_m, lowest_step
from etas_jax._laws import past_map, rupture
from etas_jax._laws.background import Background
from etas_jax._laws.seismicity import Quakes
from etas_jax._laws.smoothing import first_background
from etas_jax._laws.sources import MAIN
from etas_jax._likelihood.history import MOST_MAINSHOCKS
from etas_jax._model.model import Model

_MAINSHOCK_ABOVE_MC = 1.5
_RIVAL_BELOW = 1.0
_FADE_PER_DECADE = 0.5


@dataclass(frozen=True, eq=False)
class Settled:
    """What the fitted events decide, kept for every later score and forecast.

    `min_magnitude` is where the continuous magnitude law starts. `mainshocks` are origin times, the largest first.
    """

    delta_m: float
    min_magnitude: float
    max_magnitude: float
    mainshocks: tuple[pd.Timestamp, ...]
    background: Background


def settle(model: Model, events: pd.DataFrame, catalog: pd.DataFrame | None = None) -> Settled:
    """`catalog` is the one that the sources `events` come from. Its old and small events may draw the background."""
    choices, mc = model.choices, model.mc
    inside = events[model.region.contains(events["longitude"], events["latitude"])]
    magnitudes = inside["magnitude"].to_numpy()
    step = choices.delta_m if not isinstance(choices.delta_m, str) else estimate_delta_m(magnitudes)
    return Settled(
        float(step),
        lowest_step(magnitudes, mc, step) - step / 2,
        model.max_magnitude or default_max_magnitude(magnitudes.max(initial=mc)),
        _mainshocks(model, inside) if any(name.endswith(MAIN) for name in model.parameters) else (),
        _background(model, inside, events if catalog is None else catalog),
    )


def _background(model: Model, inside: pd.DataFrame, catalog: pd.DataFrame) -> Background:
    if isinstance(choice := model.choices.background, xr.DataArray):
        return Background.from_map(model.region, choice)
    if choice == "uniform" or inside.empty:
        return Background.uniform(model.region)
    if choice == "seismicity":
        age = -days_since(inside["time"], inside["time"].iloc[-1])
        current = inside["time"].iloc[int(influence(inside["magnitude"].to_numpy(), age).argmax())]
        return past_map.background(model.region, Quakes.of(catalog, current), 0.0)
    return first_background(model.region, inside, before_largest=choice == "smoothed")


def influence(magnitude: np.ndarray, age: np.ndarray) -> np.ndarray:
    """A magnitude discounted for its age in days, to rank which event's aftershocks matter most now."""
    return magnitude - _FADE_PER_DECADE * np.log10(1 + age)


def _mainshocks(model: Model, inside: pd.DataFrame) -> tuple[pd.Timestamp, ...]:
    """The event whose aftershocks matter most now, and the largest other one of about its size or more."""
    least = model.mc + _MAINSHOCK_ABOVE_MC
    large = inside[at_least(inside["magnitude"], least)].sort_values("magnitude", ascending=False, kind="stable")
    large = large.drop_duplicates("time")
    if not large.empty:
        age = -days_since(large["time"], inside["time"].iloc[-1])
        current = large.index[influence(large["magnitude"].to_numpy(), age).argmax()]
        rivals = large[at_least(large["magnitude"], large["magnitude"][current] - _RIVAL_BELOW)].drop(current)
        large = large[large.index.isin([current, *rivals.index[: MOST_MAINSHOCKS - 1]])]
    if not isinstance(model.choices.rupture, str):
        if large.empty:
            raise InputError(f"A rupture was given, but no event reaches magnitude {least:g}: leave it out.")
        trace = rupture.along_trace(np.array(model.choices.rupture), large["magnitude"].iloc[0])
        longitude, latitude, magnitude = large[["longitude", "latitude", "magnitude"]].iloc[0]
        if (gap := distance_km(trace.longitude, trace.latitude, longitude, latitude).min()) > rupture.reach_km(
            magnitude
        ):
            raise InputError(f"The rupture lies {gap:.0f} km from the largest event: give (longitude, latitude) pairs.")
    return tuple(large["time"])
