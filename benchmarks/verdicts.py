"""How often each consistency test rejects a true model: python -m benchmarks.verdicts [--trials 1000]

The default model is fitted to the demo's catalogue. What "happened" is then a catalogue that the same fit simulates
with another seed, so every rejection is a false one. A test that a verdict rests on should reject 5% of them. One of
places or magnitudes should do so also among the quarter with fewest events, and the quarter with most.
"""

import argparse
import warnings
from collections.abc import Collection

import pandas as pd

import etas_jax as ej
from benchmarks.common import report
from etas_jax._evaluation.consistency import VERDICT_TESTS
from etas_jax._evaluation.trial import Bins, Trial
from etas_jax._forecast import Forecast

REGION = ej.Region.box(west=-118.2, east=-117.0, south=35.3, north=36.3)
# The issue time, mc and the window.
CASES = {
    "first hour": ("2019-07-06T04:20Z", 3.5, "1d"),
    "first day": ("2019-07-07T03:20Z", 3.5, "7d"),
    "few events": ("2019-07-09T03:20Z", 4.0, "7d"),
}


def rejections(
    forecast: Forecast, truth: Forecast, *, draws: int = 39, only: Collection[str] | None = None
) -> pd.DataFrame:
    """For each of `truth`'s catalogues, its count and whether each test rejects `forecast`: NaN if it cannot be run.

    With 39 draws, or any other number one short of a multiple of 40, a right test rejects exactly 5%.
    """
    bins = Bins.of(forecast, 0.05, 0.1)
    trial, events = Trial(forecast, bins), truth._ensemble
    cell, size = bins.cell(events.longitude, events.latitude), bins.magnitude(events.magnitude)
    rows = []
    for catalog in range(truth.simulations):
        mine = (events.catalog == catalog) & (cell >= 0)
        tests = trial.run(cell[mine], size[mine], seed=catalog, draws=draws, only=only)
        rows.append({"events": mine.sum()} | {name: t.p_value < 0.05 for name, t in tests.items() if t.testable})
    return pd.DataFrame(rows).astype(float)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--simulations", type=int, default=4000)
    parser.add_argument("--cases", nargs="+", choices=list(CASES), default=list(CASES))
    parser.add_argument("--every-test", action="store_true", help="also those kept for comparison, which are slow")
    arguments, tables = parser.parse_args(), []
    warnings.simplefilter("ignore", ej.EtasWarning)
    for case in arguments.cases:
        at, mc, duration = CASES[case]
        fit = ej.ETAS(REGION, mc).fit(ej.demo_catalog(), end=at, progress=False)
        forecast, truth = (
            fit.forecast(duration, simulations=count, seed=seed, progress=False).recorded()
            for seed, count in enumerate((arguments.simulations, arguments.trials))
        )
        rejected = rejections(forecast, truth, only=None if arguments.every_test else VERDICT_TESTS)
        events = rejected.pop("events")
        few, many = events.quantile([0.25, 0.75])
        parts = {"all": rejected, "fewest": rejected[events <= few], "most": rejected[events >= many]}
        table = pd.DataFrame({name: 100 * part.mean() for name, part in parts.items()}).round(1)
        facts = {"case": case, "median_count": events.median(), "verdict": table.index.isin(VERDICT_TESTS)}
        tables.append(
            table.assign(**facts).reset_index(names="test")[["case", "median_count", "test", "verdict", *parts]]
        )
    report("verdicts", pd.concat(tables))


if __name__ == "__main__":
    main()
