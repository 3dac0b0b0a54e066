"""What an analyst's `review set --behind` does, on twelve real sequences whose lists are made to fall behind.

Each forecast is of the week from 12 hours after the mainshock. Its median count is set beside that of a forecast
from the whole list, taken as final.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from tqdm import tqdm

import etas_jax as ej
from benchmarks import sequences
from benchmarks.common import report
from etas_jax._data.feed import behind

AGE = 0.5
MODELS = ("revised", "live", "behind")


def lists(sequence: sequences.Sequence) -> dict[str, pd.DataFrame]:
    events = sequence.catalog[sequence.catalog["time"] < sequence.day(AGE)]
    small = (events["time"] > sequence.mainshock) & (events["magnitude"] < sequence.mc + 1)
    return {
        "whole": events,
        "lacks its last 6 hours": events[events["time"] < sequence.day(AGE / 2)],
        "lacks its last 11 hours": events[events["time"] < sequence.day(1 / 24)],
        "lacks aftershocks below mc + 1": events[~small],
    }


def median(sequence: sequences.Sequence, events: pd.DataFrame, taken_as: str) -> float:
    feed = behind(sequence.day(AGE) - events["time"].max()) if taken_as == "behind" else taken_as
    window = {"start": sequence.start, "end": sequence.day(AGE)}
    fit = ej.ETAS(sequence.region, sequence.mc, feed=feed).fit(events, **window, sampler="laplace", progress=False)
    return max(float(np.median(fit.forecast("7d", simulations=1000, progress=False).counts())), 0.5)


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    warnings.simplefilter("ignore", ej.EtasWarning)
    rows = []
    for sequence in tqdm(sequences.load()):
        known = lists(sequence)
        found = {(kind, name): median(sequence, known[kind], name) for kind in known for name in MODELS}
        rows += [(*key, count / found["whole", "revised"]) for key, count in found.items()]
    ratios = pd.DataFrame(rows, columns=["list", "taken as", "ratio"]).groupby(["list", "taken as"], sort=False)
    report("behind", ratios["ratio"].agg(["median", "min", "max"]).reset_index())


if __name__ == "__main__":
    main()
