"""Replay twelve real sequences, and set the forecast chances of shaking beside what the real aftershocks gave.

"What they gave" is the same equation applied to the events that followed, both from `mc`. So this tests the forecast of
the earthquakes, and `intensity` tests the equation. It also scores the simulated depths, counts the towns that stay in
the report's table from one window to the next, and times that table and a map.
"""

import argparse
import time
import warnings
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

import etas_jax as ej
from benchmarks import sequences
from benchmarks.common import report
from benchmarks.sequences import Sequence
from etas_jax._data.events import select
from etas_jax._forecast.depths import default_depth
from etas_jax._forecast.equations import default_equation
from etas_jax._report.bulletin import Bulletin
from etas_jax._report.scales import DEGREES, LEVELS

# Days after the mainshock. They do not overlap.
WINDOWS = [(1 / 24, 1), (1, 8), (8, 38)]
SITES_ACROSS = 12
BINS = [0, 0.01, 0.03, 0.1, 0.3, 0.6, 1]


def depth_scores(forecast: ej.Forecast, seen: pd.DataFrame) -> dict[str, Any]:
    """The continuous ranked probability score, which for one fixed depth is its mean error."""
    record, real = forecast, seen["depth"].dropna().to_numpy()
    if record._lenders is None or not len(real):
        return {}
    ours = record._depths(record._ensemble.keep(slice(None, None, max(len(record._ensemble.time) // 2000, 1))))
    low, high = np.percentile(ours, [10, 90])
    return {
        "within 80%": ((real >= low) & (real <= high)).mean(),
        "CRPS, km": np.abs(ours[:, None] - real).mean() - np.abs(ours[:, None] - ours).mean() / 2,
        "CRPS of 10 km": np.abs(real - 10).mean(),
    }


def report_facts(forecast: ej.Forecast) -> dict[str, Any]:
    """The towns of the report's table, and the processor time that its chances take, in every town and on a map."""
    shaking, began = Bulletin.of(forecast, [forecast.end - forecast.start]).shaking, time.process_time()
    towns = {place for place, _ in shaking.rows}
    shaking.on_map(DEGREES["mmi"])
    return {"towns": towns, "seconds": time.process_time() - began}


def replay(sequence: Sequence, first: float, last: float, options: argparse.Namespace) -> tuple[pd.DataFrame, dict]:
    model, start, end = ej.ETAS(sequence.region, sequence.mc), sequence.day(first), sequence.day(last)
    fit = model.fit(sequence.catalog, start=sequence.start, end=start, sampler=options.sampler, progress=False)
    forecast = fit.forecast(end - start, simulations=options.simulations, progress=False)
    seen = sequence.catalog[select(sequence.catalog, sequence.region, sequence.mc, start, end)]
    seen = seen if "depth" in seen else seen.assign(depth=np.nan)
    located = seen.fillna({"depth": default_depth(sequence.magnitude)})
    west, east, south, north = sequence.region.bounds
    steps = (np.arange(SITES_ACROSS) + 0.5) / SITES_ACROSS
    sites = [each.ravel() for each in np.meshgrid(west + steps * (east - west), south + steps * (north - south))]
    shocks, levels = forecast._shocks(sequence.mc), list(LEVELS["mmi"].values())
    chances = pd.concat(
        pd.DataFrame({"forecast": ours, "followed": ej.shaking_from(located, *sites, level)}).assign(
            sequence=sequence.name, intensity=level
        )
        for level, ours in zip(levels, shocks.chances(*sites, levels, default_equation("mmi")), strict=True)
    )
    return chances, {"sequence": sequence.name, **report_facts(forecast), **depth_scores(forecast, seen)}


def overall(chances: pd.DataFrame) -> dict[str, float]:
    """The interval is from resampling whole sequences, since a sequence's sites and windows go together."""
    sums = chances.groupby("sequence")[["followed", "forecast"]].sum().to_numpy()
    resampled = sums[np.random.default_rng(0).integers(len(sums), size=(2000, len(sums)))].sum(axis=1)
    low, high = np.percentile(resampled[:, 0] / resampled[:, 1], [5, 95])
    means = chances[["forecast", "followed"]].mean()
    error = ((chances["forecast"] - chances["followed"]) ** 2).mean()
    return {
        "cases": len(chances),
        **means,
        "followed / forecast": means["followed"] / means["forecast"],
        "5%": low,
        "95%": high,
        "variance explained": 1 - error / (chances["followed"].var(ddof=0) or np.nan),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", metavar="NAME", help="some of the sequences, such as amatrice_2016")
    parser.add_argument("--sampler", default="nuts")
    parser.add_argument("--simulations", type=int, default=10_000)
    options = parser.parse_args()
    warnings.simplefilter("ignore", ej.EtasWarning)
    cases = [
        (sequence, first, last)
        for sequence in sequences.load()
        for first, last in WINDOWS
        # A file that ends within a window would pass for a quiet sequence.
        if sequence.name in (options.only or [sequence.name]) and sequence.catalog["time"].max() > sequence.day(last)
    ]
    tables, rows = zip(*(replay(*case, options) for case in tqdm(cases, unit="window")), strict=True)
    chances, windows = pd.concat(tables, ignore_index=True), pd.DataFrame(rows)
    by_level = [{"intensity": level, **overall(own)} for level, own in chances.groupby("intensity")]
    report("shaking", pd.DataFrame(by_level))
    strong = chances[chances["intensity"] == LEVELS["mmi"]["strong"]]
    bins = strong.groupby(pd.cut(strong["forecast"], BINS, include_lowest=True), observed=True)
    by_chance = pd.DataFrame([{"chance of VI": str(span), **overall(own)} for span, own in bins])
    report("shaking-calibration", by_chance.drop(columns="variance explained"))
    report(
        "depths", windows.drop(columns=["sequence", "seconds", "towns"]).dropna().agg(["mean", "count"]).reset_index()
    )
    runs = windows.groupby("sequence")["towns"].agg(list)
    kept = pd.Series([len(before & after) / len(after) for run in runs for before, after in pairwise(run)])
    report("towns-kept", kept.agg(["mean", "min", "count"]).reset_index(name="share of the table"))
    report("shaking-seconds", windows[["seconds"]].agg(["median", "max"]).reset_index())


if __name__ == "__main__":
    main()
