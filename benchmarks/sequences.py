"""The twelve real sequences."""

from typing import NamedTuple

import pandas as pd

import etas_jax as ej
from benchmarks.common import shared


class Sequence(NamedTuple):
    name: str
    catalog: pd.DataFrame
    region: ej.Region
    mc: float
    mainshock: pd.Timestamp
    magnitude: float

    def day(self, days: float) -> pd.Timestamp:
        return self.mainshock + pd.Timedelta(days=days)

    @property
    def start(self) -> pd.Timestamp:
        """A year before the mainshock, or the day that the file begins."""
        return max(self.day(-365), self.catalog["time"].iloc[0].floor("D"))


def load() -> list[Sequence]:
    folder = shared() / "data/sequences"
    return [
        Sequence(
            row.name,
            ej.read_catalog(folder / f"{row.name}.csv"),
            ej.Region.box(west=row.west, east=row.east, south=row.south, north=row.north),
            row.mc,
            pd.Timestamp(row.mainshock_time),
            row.mainshock_magnitude,
        )
        for row in pd.read_csv(folder / "index.csv").itertuples()
    ]
