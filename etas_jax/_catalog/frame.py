"""Checking a catalogue from any source."""

import numpy as np
import pandas as pd

from etas_jax._base.errors import InputError
from etas_jax._base.sphere import wrap_longitude
from etas_jax._catalog.foreign import from_library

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
