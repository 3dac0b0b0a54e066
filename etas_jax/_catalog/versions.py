"""A record of a feed: each row is one version of an event, shown from `listed` until `unlisted`."""

import numpy as np
import pandas as pd

from etas_jax._base.clock import DAY
from etas_jax._base.errors import InputError
from etas_jax._data.feed import SETTLED_DAYS

VERSIONS = ["listed", "unlisted"]


def is_record(rows: pd.DataFrame) -> bool:
    return all(name in rows for name in VERSIONS)


def shown_between(record: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """When each version came, and when it went or NaT. One that the feed never showed came with the revised list."""
    listed, unlisted = (_times(record[name], name) for name in VERSIONS)
    origin = record["time"].to_numpy("datetime64[us]")
    return np.where(np.isnat(listed), origin + (SETTLED_DAYS * DAY).to_timedelta64(), listed), unlisted


def is_shown(came: np.ndarray, went: np.ndarray, at: pd.Timestamp) -> np.ndarray:
    return (came <= at.to_datetime64()) & ~(went <= at.to_datetime64())


def _times(column: pd.Series, name: str) -> np.ndarray:
    times = pd.to_datetime(column, utc=True, format="ISO8601", errors="coerce")
    if (bad := times.isna() & column.notna()).any():
        raise InputError(f"The catalogue's {name} holds {column[bad].iloc[0]!r}, which is not a time: correct it.")
    return times.to_numpy("datetime64[us]")


def listed_at(rows: pd.DataFrame, at: pd.Timestamp | None) -> np.ndarray:
    """Which rows were shown at that time, or at the end of the record. In any other catalogue, all were."""
    if not is_record(rows):
        return np.ones(len(rows), bool)
    came, went = shown_between(rows)
    return np.isnat(went) if at is None else is_shown(came, went, at)


def cut_at(rows: pd.DataFrame, at: pd.Timestamp | None) -> pd.DataFrame:
    """A record as it would be had it ended at that time. Any other catalogue is returned as it is."""
    if at is None or not is_record(rows):
        return rows
    came, went = shown_between(rows)
    unlisted = pd.DatetimeIndex(np.where(went <= at.to_datetime64(), went, np.datetime64("NaT")), tz="UTC")
    return rows.assign(unlisted=unlisted)[came <= at.to_datetime64()].reset_index(drop=True)


def as_listed(catalog: pd.DataFrame, at: pd.Timestamp | None) -> pd.DataFrame:
    """The plain catalogue that a record showed at that time. Any other catalogue is returned as it is."""
    if not is_record(catalog):
        return catalog
    return catalog[listed_at(catalog, at)].drop(columns=VERSIONS).reset_index(drop=True)
