"""The checked frame that every catalogue becomes, be it a user's own or one of ObsPy, pyCSEP or SeismoStats."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import pandas as pd

from etas_jax._base.errors import InputError
from etas_jax._base.sphere import wrap_longitude
from etas_jax._catalog.remarks import remarking
from etas_jax._catalog.screen import screen
from etas_jax._catalog.solutions import EVENT_COLUMNS, event_rows, from_obspy

COLUMNS = ("time", "longitude", "latitude", "magnitude")
LARGEST_MAGNITUDE = 10.5


def as_catalog(catalog: object) -> pd.DataFrame:
    """A checked copy with UTC times, oldest first, in an order that does not depend on the order of the rows."""
    if (converted := from_library(catalog)) is not None:
        catalog = converted
    if not isinstance(catalog, pd.DataFrame):
        raise InputError(
            f"The catalogue is a {type(catalog).__name__}: pass a DataFrame, as read_catalog returns, or a catalogue "
            "of ObsPy, pyCSEP or SeismoStats."
        )
    if missing := [name for name in COLUMNS if name not in catalog.columns]:
        raise InputError(f"The catalogue has no column {', '.join(missing)}: it needs {', '.join(COLUMNS)}.")
    frame = pd.DataFrame(catalog).copy()
    if len(frame) and pd.api.types.is_numeric_dtype(frame["time"]):
        raise InputError("The catalogue's times are plain numbers: convert them to dates, or use read_catalog.")
    frame["time"] = pd.to_datetime(frame["time"], utc=True, format="ISO8601", errors="coerce").dt.as_unit("us")
    for name in COLUMNS[1:]:
        frame[name] = pd.to_numeric(frame[name], errors="coerce").astype(np.float64).replace([np.inf, -np.inf], np.nan)
    for name in COLUMNS:
        if (bad := frame[name].isna()).any():
            raise InputError(
                f"The catalogue's {name} is missing or unreadable in {bad.sum()} row(s), first in row "
                f"{frame.index[bad][0]}: correct or remove them."
            )
    if (frame["latitude"].abs() > 90).any():
        raise InputError("The catalogue has latitudes beyond 90 degrees: latitude and longitude look swapped.")
    if (frame["longitude"].abs() > 360).any():
        raise InputError("The catalogue has longitudes beyond 360 degrees: give degrees, not projected coordinates.")
    if (frame["magnitude"] > LARGEST_MAGNITUDE).any():
        raise InputError(f"The catalogue has a magnitude of {frame['magnitude'].max():g}: correct or remove that row.")
    frame["longitude"] = wrap_longitude(frame["longitude"])
    times = frame["time"].to_numpy("datetime64[us]")
    order = np.argsort(times, kind="stable")
    # Only rows that share their time need the slower sort by every column.
    same = times[order][1:] == times[order][:-1]
    tied = np.union1d(np.flatnonzero(same), np.flatnonzero(same) + 1)
    rows = order[tied]
    order[tied] = rows[np.lexsort([*(frame[name].to_numpy()[rows] for name in COLUMNS[:0:-1]), times[rows]])]
    frame.attrs = dict(catalog.attrs)
    return frame.take(order).reset_index(drop=True)


def from_library(catalog: Any, keep: Collection[str] = ()) -> pd.DataFrame | None:
    """The object's earthquakes, screened as a file's are, or None if it is not such an object."""
    libraries = {kind.__module__.partition(".")[0] for kind in type(catalog).__mro__}
    if "obspy" in libraries and hasattr(catalog, "events"):
        return _screened(_from_obspy, catalog, keep)
    if "csep" in libraries and hasattr(catalog, "get_epoch_times"):
        return _screened(_from_csep, catalog, keep)
    if "seismostats" in libraries and isinstance(catalog, pd.DataFrame) and set(COLUMNS) <= set(catalog.columns):
        return _screened(_from_seismostats, catalog, keep)
    return None


@remarking
def _screened(convert: Callable[[Any], pd.DataFrame], catalog: Any, keep: Collection[str]) -> pd.DataFrame:
    return screen(convert(catalog), keep).drop(columns=["event_type", "status"], errors="ignore")


def in_km(depths: np.ndarray) -> np.ndarray:
    """Depths of no stated unit. No earthquake is 800 km deep, so depths mostly past that are metres."""
    known = np.abs(depths[np.isfinite(depths)])
    return depths / 1000 if len(known) and np.quantile(known, 0.75) > 800 else depths


def depths_km(events: pd.DataFrame) -> np.ndarray:
    """NaN where there is none, or one that no earthquake has."""
    if "depth" not in events:
        return np.full(len(events), np.nan)
    depth = in_km(pd.to_numeric(events["depth"], errors="coerce").to_numpy(np.float64, na_value=np.nan))
    return np.where((depth >= -9) & (depth <= 800), depth, np.nan)


def _from_obspy(catalog: Any) -> pd.DataFrame:
    rows = event_rows(map(from_obspy, catalog.events), "The ObsPy catalogue")
    frame = pd.DataFrame(rows, columns=list(EVENT_COLUMNS)).replace("", None)
    return frame.astype({"time": "datetime64[us]"} | dict.fromkeys([*COLUMNS[1:], "depth"], np.float64)).assign(
        depth=lambda frame: frame["depth"] / 1000
    )


def _from_csep(catalog: Any) -> pd.DataFrame:
    if not catalog.event_count:
        return pd.DataFrame({name: np.empty(0, "datetime64[us]" if name == "time" else float) for name in COLUMNS})
    frame = pd.DataFrame(
        {
            "time": np.asarray(catalog.get_epoch_times(), np.int64).astype("datetime64[ms]"),
            "longitude": np.asarray(catalog.get_longitudes(), np.float64),
            "latitude": np.asarray(catalog.get_latitudes(), np.float64),
            "magnitude": np.asarray(catalog.get_magnitudes(), np.float64),
            "depth": np.asarray(catalog.get_depths(), np.float64),
        }
    )
    if "id" in catalog.catalog.dtype.names:
        frame["event_id"] = [name.decode(errors="replace") or None for name in catalog.get_event_ids().astype(bytes)]
    return frame


def _from_seismostats(catalog: pd.DataFrame) -> pd.DataFrame:
    frame = pd.DataFrame(catalog).reset_index(drop=True)
    if "event_id" not in frame:
        frame = frame.rename(columns={"eventID": "event_id"})
    frame["time"] = pd.to_datetime(frame["time"], utc=True, format="ISO8601", errors="coerce")
    for name in frame.columns.intersection([*COLUMNS[1:], "depth"]):
        frame[name] = pd.to_numeric(frame[name], errors="coerce").astype(np.float64)
    if "depth" in frame:
        frame["depth"] = in_km(frame["depth"].to_numpy())
    return frame
