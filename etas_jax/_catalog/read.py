"""From files to one checked catalogue."""

import os
from collections.abc import Sequence

import pandas as pd

from etas_jax._errors import InputError
from etas_jax._events import COLUMNS, as_catalog
from etas_jax._files import PathLike
from etas_jax._progress import note

_NAMES = {"mag": "magnitude", "M": "magnitude", "lon": "longitude", "lat": "latitude", "time_string": "time"}


def read_catalog(path: PathLike | Sequence[PathLike]) -> pd.DataFrame:
    """The earthquakes in one CSV file or several, oldest first."""
    paths = [path] if isinstance(path, str | os.PathLike) else path
    try:
        frame = pd.concat([pd.read_csv(name).rename(columns=_NAMES) for name in paths], ignore_index=True)
    except OSError as error:
        raise InputError(f"Cannot read {error.filename} ({error.strerror}): check the path.") from None
    rows = len(frame)
    if "type" in frame:
        frame = frame[frame["type"] == "earthquake"].rename(columns={"id": "event_id"})
    frame = frame[[name for name in (*COLUMNS, "depth", "event_id", "mc") if name in frame]].drop_duplicates()
    if len(frame) < rows:
        note(f"Left out {rows - len(frame):,} duplicates and events that are not earthquakes.")
    return as_catalog(frame)
