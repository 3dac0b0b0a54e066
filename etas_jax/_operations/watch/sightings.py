"""When the watcher first saw each event, from which `learn` learns the feed's delays."""

import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from etas_jax._base.clock import DAY
from etas_jax._base.errors import InputError
from etas_jax._base.files import PathLike
from etas_jax._data.feed import SETTLED_DAYS
from etas_jax._data.region import Region
from etas_jax._operations.watch.scope import Scope
from etas_jax._operations.watch.state import PRIVATE, State, moment


def record_look(state: State, name: str, scope: Scope, new: pd.DataFrame) -> None:
    """`new` are the events, by key, that a look at the scope's end was the first to show.

    An area is looked at only now and then, so each event is stored with the last look that lacked it.
    """
    now, oldest = scope.end, scope.end - SETTLED_DAYS * DAY
    if len(new := new[new["time"] > oldest]):
        absent = np.zeros(len(new), np.int64)
        for at, magnitude, region in state.run("SELECT at, magnitude, region FROM looks ORDER BY at").fetchall():
            absent[Scope(oldest, moment(at), region and Region(shapely.from_wkb(region)), magnitude).holds(new)] = at
        for key, last in zip(new.index, absent, strict=True):
            state.run("INSERT OR REPLACE INTO sightings VALUES (?, ?, ?)", key, now, last or None)
    region = None if scope.region is None else scope.region.geometry.wkb
    state.run("DELETE FROM looks WHERE at < ?", oldest)
    state.run("INSERT OR REPLACE INTO looks VALUES (?, ?, ?, ?)", name, now, max(scope.magnitude, -99.0), region)


def sightings(folder: PathLike) -> pd.DataFrame:
    """The events of a watcher's folder with `listed` and `absent`. The watcher may be running."""
    path = Path(folder, PRIVATE, "state.sqlite")
    if not path.is_file():
        raise InputError(f"{folder} is not a watcher's folder: give its --out, or a catalogue as read_catalog returns.")
    query = "SELECT time, longitude, latitude, magnitude, listed, absent FROM sightings JOIN events USING (key)"
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True, timeout=60)) as connection:
            kept = connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'sightings'").fetchone()
            rows = pd.read_sql(f"{query} WHERE NOT deleted", connection) if kept else pd.DataFrame()
    except (sqlite3.Error, pd.errors.DatabaseError) as error:
        raise InputError(f"Cannot read {path} ({error}): check the disk, or run the watcher to mend it.") from None
    if rows.empty:
        raise InputError(f"The watcher in {folder} has yet to see an event arrive: let it run live, not as a replay.")
    times = {
        name: pd.to_datetime(rows[name].astype(float), unit="us", utc=True) for name in ("time", "listed", "absent")
    }
    return rows.assign(**times)
