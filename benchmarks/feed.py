"""Learns the delays of the USGS's feed from the record of what it listed, and writes `etas_jax/_data/usgs.json`.

    python -m benchmarks.feed

The record follows each event for a day. The revised catalogue adds the events that it never listed.
"""

import hashlib

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from benchmarks import cases
from benchmarks.common import report, shared
from etas_jax._base.clock import DAY, days_since
from etas_jax._base.sphere import to_xyz
from etas_jax._catalog.frame import COLUMNS, as_catalog
from etas_jax._data.feed import USGS_FILE, Delays, save_feed
from etas_jax._fitting.delays import learn_delays

INPUTS = ("data/feed/usgs.csv.gz", "data/catalogs/world.csv.gz")
REVISED_FROM = 3.5
# The record holds no earthquake above M7.8. This is an assumption, from Kamchatka 2025, which first read M8.0.
SATURATION = 7.8


def versions() -> pd.DataFrame:
    rows = pd.read_csv(shared() / INPUTS[0])
    rows = rows.assign(**{name: pd.to_datetime(rows[name], format="ISO8601") for name in ("listed", "unlisted")})
    return as_catalog(rows[rows["event_type"] == "earthquake"])


def matched(rows: pd.DataFrame, revised: pd.DataFrame) -> np.ndarray:
    """Each version's row in the revised catalogue, within about 12 s and 150 km, or -1."""

    def points(events: pd.DataFrame) -> np.ndarray:
        seconds = 86_400 * days_since(events["time"], revised["time"].iloc[0])
        return np.column_stack([to_xyz(events["longitude"], events["latitude"]) / 150, seconds / 12])

    distance, row = KDTree(points(revised)).query(points(rows), distance_upper_bound=1)
    return np.where(np.isfinite(distance), row, -1)


def magnitude_sd(rows: pd.DataFrame, revised: pd.DataFrame) -> float:
    """The error of the listed magnitudes from M6, half an hour after the earthquake."""
    at = rows["time"] + DAY / 48
    shown = rows[(rows["row"] >= 0) & (rows["listed"] <= at) & ~(rows["unlisted"] <= at) & (rows["magnitude"] >= 6)]
    return float(np.sqrt(np.mean((shown["magnitude"] - revised["magnitude"].to_numpy()[shown["row"]]) ** 2)))


def main() -> None:
    rows, world = versions(), cases.catalog("world")
    revised = world[world["time"].between(rows["time"].min() - 30 * DAY, rows["time"].max() - DAY)]
    revised, rows = revised.reset_index(drop=True), rows.assign(row=matched(rows, revised)).sort_values("listed")
    revised["listed"] = rows.groupby("row")["listed"].first()
    small = rows[~rows["event_id"].isin(rows["event_id"][rows["row"] >= 0])].groupby("event_id")
    small = small.last().assign(listed=small["listed"].first())
    # Only the American regional networks list all their small events, so only theirs need no revised catalogue.
    small = small[(small["magnitude"] < REVISED_FROM) & ~small.index.str.startswith("us")]
    events = as_catalog(pd.concat([revised, small[[*COLUMNS, "listed"]]]))
    networks, table = learn_delays(events, Delays(magnitude_sd=magnitude_sd(rows, revised), saturation=SATURATION))
    about = {"events": len(events), "first": f"{rows['time'].min():%F}", "last": f"{rows['time'].max():%F}"}
    about["sha256"] = {name: hashlib.sha256((shared() / name).read_bytes()).hexdigest() for name in INPUTS}
    save_feed(networks, about | {"agencies": ["USGS (ComCat)"]}, USGS_FILE)
    report("feed", table)


if __name__ == "__main__":
    main()
