"""The replay's mainshocks, as cases to learn from or to forecast."""

import importlib
import sys
from functools import cache
from types import ModuleType

import pandas as pd

from benchmarks.common import shared
from etas_jax import Region
from etas_jax._base.clock import DAY
from etas_jax._catalog.frame import as_catalog
from etas_jax._operations.training import FOLLOWED, Case

SPLIT = pd.Timestamp("2014-01-01", tz="UTC")


@cache
def catalog(name: str) -> pd.DataFrame:
    return as_catalog(pd.read_csv(shared() / f"data/catalogs/{name}.csv.gz"))


@cache
def protocol(name: str = "replay") -> ModuleType:
    """The windows, baseline and scores of "replay" or "live", which come with the data."""
    sys.path.append(str(shared() / "replay"))
    return importlib.import_module(name)


def listed() -> pd.DataFrame:
    cases = pd.read_csv(shared() / "replay/cases.csv")
    return cases.assign(time=pd.to_datetime(cases["time"], format="ISO8601"))


def among_the_twelve(events: pd.DataFrame) -> pd.Series:
    """Whether a sequence from each event, or the year before it, could overlap one of the twelve test sequences."""
    found = pd.Series(False, events.index)
    for each in pd.read_csv(shared() / "data/sequences/index.csv").itertuples():
        days = (events["time"] - pd.Timestamp(each.mainshock_time)) / DAY
        near = events["longitude"].between(each.west - 1, each.east + 1)
        found |= days.between(-40, 410) & near & events["latitude"].between(each.south - 1, each.north + 1)
    return found


def case_of(row, raised: float = 0.0) -> Case:
    """With twenty years of events, to a box's width beyond each side."""
    events = catalog(row.catalog)
    events = events.iloc[slice(*events["time"].searchsorted([row.time - 7300 * DAY, row.time + FOLLOWED]))]
    width, height = (row.east - row.west) % 360, row.north - row.south
    near = (events["longitude"] - row.west + width) % 360 <= 3 * width
    near &= events["latitude"].between(row.south - height, row.north + height)
    region = Region.box(west=row.west, east=row.east, south=row.south, north=row.north)
    return Case(events[near].reset_index(drop=True), region, round(row.mc + raised, 6), row.time)
