"""What a great earthquake or a swarm costs beside an ordinary forecast, and what aggregating small events changes.

    python -m benchmarks.great [--rounds 3]

Each command runs once to fill a cache of compiled programs of its own, and then in rounds.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import etas_jax as ej
from benchmarks.commands import kermanshah
from benchmarks.common import report, shared
from benchmarks.speed import ROOT, Version


def commands(scratch: Path) -> dict[str, list[str]]:
    data = shared().resolve() / "data"
    world = ["forecast", str(data / "catalogs/world.csv.gz"), "--at"]
    italy = pd.read_csv(data / "catalogs/italy.csv.gz").query("time < '2015-06-01T12'")
    italy.loc[italy.index.max() + 1] = ["2015-06-01T12:00:00.000Z", 13.4, 42.4, 10.0, 8.3]
    italy.to_csv(scratch / "italy.csv", index=False)
    added = ["forecast", str(scratch / "italy.csv"), "--at", "2015-06-01T12:11Z"]
    palma = "--box -17.99 -17.65 28.43 28.72 --mc 2.5 --at 2021-10-14T14:33:48Z"
    # Of all the windows of the replay's swarms, this one has the most events to fit.
    hengill = "--box -21.58 -21.21 63.97 64.13 --mc 1 --at 2020-11-22T19:06:30Z"
    return {
        "ordinary": kermanshah(),
        "Tohoku, an hour after": [*world, "2011-03-11T06:46:24Z"],
        "Tohoku, a day after": [*world, "2011-03-12T05:46:24Z"],
        "an M8.3 added to Italy, 11 minutes after": added,
        "the same with --mc 2": [*added, "--mc", "2"],
        "La Palma": ["forecast", str(data / "hard/la_palma_2021.csv"), *palma.split()],
        "Hengill": ["forecast", str(data / "catalogs/hengill.csv.gz"), *hengill.split()],
    }


def costs(rounds: int) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as name:
        cases = commands(Path(name))
        copies = {work: Version(ROOT, Path(name, str(k))) for k, work in enumerate(cases)}
        runs = [{"work": work} | copies[work].command(cases[work]) for _ in range(rounds + 1) for work in cases]
    table = pd.DataFrame(runs[len(cases) :]).groupby("work", sort=False).median()
    first = [run["seconds"] for run in runs[: len(cases)]]
    return table.assign(ratio=table["seconds"] / table["seconds"].iloc[0], cold_s=first).reset_index()


def aggregation() -> pd.DataFrame:
    """Ridgecrest from M2.5, three hours after: the counts in aggregate over those of whole catalogues."""
    catalog, rows = ej.read_catalog(shared() / "data/catalogs/california.csv.gz"), []
    model = ej.ETAS(ej.Region.box(west=-118.3, east=-117, south=35.2, north=36.4), 2.5)
    for sampler in ("nuts", "map"):
        fit = model.fit(catalog, end="2019-07-06T06:00Z", sampler=sampler, progress=False)
        rough = fit.forecast("30d", simulations=4000, progress=False)
        for days in (1, 7, 30):
            both = [each.until(days).counts() for each in (rough, rough._in_full)]
            means, widths = np.mean(both, axis=1), np.ptp(np.percentile(both, [2.5, 97.5], axis=1), axis=0)
            rows.append((sampler, days, means[1], means[0] / means[1], widths[0] / widths[1]))
    return pd.DataFrame(rows, columns=["sampler", "days", "mean count", "ratio of means", "ratio of 95% widths"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rounds", type=int, default=3)
    report("great", costs(parser.parse_args().rounds))
    report("aggregation", aggregation())


if __name__ == "__main__":
    main()
