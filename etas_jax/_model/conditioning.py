"""What the fitted events decide before any sampling: magnitude limits, mainshocks and background."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from etas_jax._base.clock import days_since
from etas_jax._base.errors import InputError
from etas_jax._data.events import at_least
from etas_jax._data.fault import Fault
from etas_jax._data.feed import REVISED, SATURATED_BY, Delays, delays_of
from etas_jax._data.magnitudes import default_max_magnitude, estimate_delta_m, lowest_step
from etas_jax._data.precision import place_step, spread_over_cells
from etas_jax._laws import past_map, zone
from etas_jax._laws.background import Background
from etas_jax._laws.mainshock import MOST_MAINSHOCKS
from etas_jax._laws.productivity import OwnProductivity
from etas_jax._laws.seismicity import Constants, Quakes, map_rules
from etas_jax._laws.smoothing import first_background
from etas_jax._model.choices import Choices, laws_of
from etas_jax._model.model import Model
from etas_jax._model.population import SequencePrior
from etas_jax._model.ruptures import as_fault, owners
from etas_jax._sequence.mainshock import LARGE_BELOW_MAINSHOCK
from etas_jax._sequence.mc import area_level

_MAINSHOCK_ABOVE_MC = 1.5
_FADE_PER_DECADE = 0.5


@dataclass(frozen=True, eq=False)
class Conditioning:
    """What the fitted events decide, kept for every later score and forecast.

    `min_magnitude` is where the continuous magnitude law starts. `mainshocks` are origin times, and so are the other
    `large` events that have a productivity of their own. Rates may change at `epochs`. Epicentres were rounded to
    `place_step` degrees, and no source is older than `since`. `prior` is the learned prior for this sequence.
    `map_rules` are those that outline the ruptures, kept so that rules learned later change no saved fit. The
    magnitude law may turn at `top_magnitude`. `network_level` is the area's typical magnitude, and a live feed has
    `delays`. `ruptured` has the mainshock, if any, of each segment of a given rupture.
    """

    delta_m: float
    min_magnitude: float
    max_magnitude: float
    mainshocks: tuple[pd.Timestamp, ...]
    background: Background
    large: tuple[pd.Timestamp, ...] = ()
    epochs: tuple[pd.Timestamp, ...] = ()
    place_step: float = 0.0
    since: pd.Timestamp | None = None
    prior: SequencePrior | None = None
    map_rules: Constants | None = None
    top_magnitude: float = 0.0
    network_level: float = 0.0
    delays: Delays | None = None
    ruptured: tuple[pd.Timestamp | None, ...] | None = None

    def rupture_kind(self, choices: Choices) -> Any:
        """What outlines the mainshocks where no given rupture does."""
        if self.ruptured is None:
            return choices.rupture
        return "aftershocks" if self.map_rules is None else zone.KIND


def positions(events: pd.DataFrame, times: tuple[pd.Timestamp, ...]) -> tuple[int, ...]:
    """The row of the largest event at each time that has one."""
    matches = (events["magnitude"][events["time"] == time] for time in times)
    return tuple(int(match.idxmax()) for match in matches if len(match))


def condition(
    model: Model,
    events: pd.DataFrame,
    end: pd.Timestamp,
    catalog: pd.DataFrame,
    mainshock: pd.Timestamp | None,
    feed: str = REVISED,
) -> Conditioning:
    """`catalog` is the one that the sources `events` come from. Its old and small events may draw the background.

    `mainshock` is None only where the region holds no event.
    """
    choices, mc, laws = model.choices, model.mc, laws_of(model.choices)
    inside = events[model.region.contains(events["longitude"], events["latitude"])]
    magnitudes = inside["magnitude"].to_numpy()
    step = choices.delta_m if not isinstance(choices.delta_m, str) else estimate_delta_m(magnitudes)
    shocks = _mainshocks(model, inside, mainshock) if laws.mainshock.declared else inside[:0]
    mainshocks, given = tuple(shocks["time"]), not isinstance(choices.rupture, str)
    epochs = [(first + share * (end - first)).floor("us") for first in mainshocks[:1] for share in laws.rates.epochs()]
    rounding = place_step(inside["longitude"].to_numpy(), inside["latitude"].to_numpy())
    level = area_level(catalog, model.region, end if mainshock is None else mainshock, mc)
    delays, size = delays_of(feed, level), float(inside["magnitude"][inside["time"] == mainshock].max())
    largest, top = magnitudes.max(initial=mc), size - LARGE_BELOW_MAINSHOCK
    if delays and mainshock is not None:
        age = float(days_since(end, mainshock))
        largest = max(largest, size + delays.allowance(size, age))
        top += SATURATED_BY * delays.magnitude_error(size, age)[1]
    highest = model.max_magnitude or default_max_magnitude(largest)
    return Conditioning(
        float(step),
        lowest_step(magnitudes, mc, step) - step / 2,
        highest,
        mainshocks,
        _background(model, spread_over_cells(inside, rounding, model.region), catalog, mainshock),
        _large(inside[~inside["time"].isin(mainshocks)], mc, end, laws.productivity.own_events),
        (*epochs[:-1], end) if epochs else (),
        rounding,
        map_rules=map_rules() if choices.rupture == zone.KIND or (given and choices.rupture_fades) else None,
        ruptured=_ruptured(choices, shocks, events) if given else None,
        top_magnitude=highest if mainshock is None else top - step / 2,
        network_level=level,
        delays=delays,
    )


def _large(others: pd.DataFrame, mc: float, end: pd.Timestamp, most: int) -> tuple[pd.Timestamp, ...]:
    """The large events that matter most now, oldest first."""
    large = others[at_least(others["magnitude"], mc + OwnProductivity.LARGE_ABOVE_MC)].drop_duplicates("time")
    order = np.argsort(-influence(large["magnitude"].to_numpy(), -days_since(large["time"], end)), kind="stable")
    return tuple(large["time"].iloc[np.sort(order[:most])])


def _background(
    model: Model, inside: pd.DataFrame, catalog: pd.DataFrame, mainshock: pd.Timestamp | None
) -> Background:
    if isinstance(choice := model.choices.background, xr.DataArray):
        return Background.from_map(model.region, choice)
    if choice == "uniform" or mainshock is None:
        return Background.uniform(model.region)
    if choice == "seismicity":
        return past_map.background(model.region, Quakes.of(catalog, mainshock), 0.0)
    return first_background(model.region, inside, before_largest=choice == "smoothed")


def _ruptured(choices: Choices, shocks: pd.DataFrame, events: pd.DataFrame) -> tuple[pd.Timestamp | None, ...] | None:
    """None for a lone trace that is the first mainshock's whole shape, which is a kind of rupture by itself."""
    found = owners(as_fault(choices.rupture), shocks, events)
    lone = not isinstance(choices.rupture, Fault) and found == (shocks["time"].iloc[0],)
    return None if lone and not choices.rupture_fades else found


def influence(magnitude: np.ndarray, age: np.ndarray) -> np.ndarray:
    """A magnitude discounted for its age in days, to rank which event's aftershocks matter most now."""
    return magnitude - _FADE_PER_DECADE * np.log10(1 + age)


def _mainshocks(model: Model, inside: pd.DataFrame, mainshock: pd.Timestamp | None) -> pd.DataFrame:
    """The sequence's mainshock, and the largest other event of about its size or more.

    A population's priors are for the former, whatever its size, and it comes first. Without one it must be large, and
    the larger comes first.
    """
    least = model.mc + _MAINSHOCK_ABOVE_MC
    by_size = inside.sort_values("magnitude", ascending=False, kind="stable").drop_duplicates("time")
    main, others = by_size[by_size["time"] == mainshock], by_size[by_size["time"] != mainshock]
    rivals = others[at_least(others["magnitude"], max(least, main["magnitude"].max() - LARGE_BELOW_MAINSHOCK))]
    large = pd.concat([main, rivals[: MOST_MAINSHOCKS - 1]])
    if model.choices.population == "none":
        large = by_size[by_size.index.isin(large.index) & at_least(by_size["magnitude"], least)]
    if large.empty and not isinstance(model.choices.rupture, str):
        raise InputError(f"A rupture was given, but no event reaches magnitude {least:g}: leave it out.")
    return large
