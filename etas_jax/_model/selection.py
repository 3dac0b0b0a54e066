"""Which of a catalogue's events a model uses."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from etas_jax._base.clock import iso, parse_time
from etas_jax._base.errors import InputError
from etas_jax._data.events import at_least
from etas_jax._laws import zone
from etas_jax._laws.seismicity import Quakes
from etas_jax._model.conditioning import Conditioning
from etas_jax._model.model import Model
from etas_jax._sequence.choose import events_before, events_in

MAX_EVENTS = 5_000_000
# So many events at one instant bring a warning, and so do a few that make up a third of a fit's events.
_MANY_AT_ONCE, _FEW_AT_ONCE = 20, 5


def sources_of(model: Model, catalog: pd.DataFrame, end: pd.Timestamp) -> pd.DataFrame:
    """The events of a checked catalogue that can trigger: before `end`, and at or above `mc` and any `mc` column."""
    events = catalog[(catalog["time"] < end).to_numpy() & at_least(catalog["magnitude"], model.mc)]
    if model.choices.origin is not None:
        events = events[events["time"] >= parse_time(model.choices.origin)]
    if "mc" in events:
        events = events.assign(mc=pd.to_numeric(events["mc"], errors="coerce").astype(np.float64))
        if (missing := ~np.isfinite(events["mc"])).any():
            raise InputError(f"The catalogue's mc column has no number in {missing.sum()} row(s): fill it or drop it.")
        events = events[at_least(events["magnitude"], events["mc"].to_numpy())]
    if len(events) > MAX_EVENTS:
        raise InputError(f"{len(events):,} events are past the limit of {MAX_EVENTS:,}: raise mc or cut the catalogue.")
    return events.reset_index(drop=True)


def instants_warning(times: pd.Series) -> str | None:
    """Events of one instant cannot trigger each other, so a fit may explain many of them by a runaway rate."""
    counts = times.value_counts()
    if counts.empty or (most := counts.iloc[0]) < np.clip(len(times) / 3, _FEW_AT_ONCE, _MANY_AT_ONCE):
        return None
    cause = "The times were rounded, or one stands in for those that are unknown"
    if (times == times.dt.floor("D")).all():
        cause = "The catalogue has dates but no times of day"
    return (
        f"{most:,} of the {len(times):,} events to fit are at one instant, {iso(counts.index[0])}, so the model "
        f"cannot tell which triggered which, and may expect far too many. {cause}: give each event its own origin "
        "time, name the column that holds it with columns= (--columns time=NAME), or remove those rows."
    )


def small_events(
    model: Model, catalog: pd.DataFrame, events: pd.DataFrame, conditioning: Conditioning, end: pd.Timestamp
) -> pd.DataFrame | None:
    """The events of a catalogue, other than the sources `events`, that outline the mainshocks' ruptures."""
    mainshocks, kind = conditioning.mainshocks, conditioning.rupture_kind(model.choices)
    if not mainshocks or kind == "point":
        return None
    if kind == zone.KIND:
        return _telling(catalog, events, mainshocks, end)
    since = catalog["time"].between(min(mainshocks), end, inclusive="neither").to_numpy()
    small = catalog.loc[since & ~at_least(catalog["magnitude"], model.mc), ["time", "longitude", "latitude"]]
    return small.reset_index(drop=True) if len(small) else None


def _telling(
    catalog: pd.DataFrame, events: pd.DataFrame, mainshocks: Sequence[pd.Timestamp], end: pd.Timestamp
) -> pd.DataFrame | None:
    """A bounded sample of the old events and the small ones, with their magnitudes and depths."""
    quakes, sources = Quakes.of(catalog, end), Quakes.of(events, end)
    told = np.zeros(len(catalog), bool)
    for time in mainshocks:
        if len(match := np.flatnonzero(events["time"] == time)):
            told[zone.telling(quakes, sources.take(int(match[sources.magnitude[match].argmax()])))] = True
    rows = np.flatnonzero(told)
    rows = rows[~np.isin(quakes.day[rows] + 1j * quakes.lot[rows], sources.day + 1j * sources.lot)]
    small = catalog.iloc[rows][["time", "longitude", "latitude", "magnitude"]].assign(depth=quakes.depth[rows])
    return small.reset_index(drop=True) if len(small) else None


def sources_in_region(model: Model, catalog: pd.DataFrame, end: pd.Timestamp) -> tuple[pd.DataFrame, pd.DataFrame]:
    """All the sources, and those in the region. There must be one."""
    past, origin = events_before(catalog, end), model.choices.origin
    if origin is not None and (past := past[past["time"] >= parse_time(origin)]).empty:
        raise InputError(f"No event lies between the origin, {origin}, and {iso(end)}: choose a later end.")
    events_in(past, model.region, model.mc)
    return (events := sources_of(model, catalog, end)), events_in(events, model.region)
