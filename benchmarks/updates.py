"""Whether updates lose spread: python -m benchmarks.updates [--seeds 20]

Ridgecrest is updated twelve times, three hours apart, and the result and a fresh fit are each set beside one long run.
The measure is the share of the long run's draws below a percentile, which suits a posterior of any shape.
"""

import argparse

import numpy as np
import pandas as pd

import etas_jax as ej
from benchmarks.common import report

MODEL = ej.ETAS(ej.Region.box(west=-118.2, east=-117, south=35.3, north=36.3), 4.2)
ENDS = pd.date_range("2019-07-06T12:00Z", periods=13, freq="3h")
PERCENTILES = (16, 50, 84)


def fresh(seed: int, draws: int | None = None) -> ej.Fit:
    return MODEL.fit(ej.demo_catalog(), end=ENDS[-1], draws=draws, seed=seed, progress=False)


def updated(seed: int) -> list[ej.Fit]:
    catalog = ej.demo_catalog()
    fits = [MODEL.fit(catalog, end=ENDS[0], seed=seed, progress=False)]
    for step, end in enumerate(ENDS[1:]):
        fits.append(ej.update(fits[-1], catalog, end=end, seed=100 * seed + step, progress=False))
    return fits


def shares_below(fit: ej.Fit, long: ej.Fit) -> pd.DataFrame:
    """By parameter, the percentage of the long run below each of the fit's percentiles."""
    rows = {
        name: [100 * np.mean(long.draws[name] < np.percentile(fit.draws[name], each)) for each in PERCENTILES]
        for name in fit.summary().index
    }
    return pd.DataFrame.from_dict(rows, orient="index", columns=PERCENTILES)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    seeds, long, rows = range(parser.parse_args().seeds), fresh(999, 6000), []
    for name, make in {"twelve updates": lambda seed: updated(seed)[-1], "a fresh fit": fresh}.items():
        found = [shares_below(make(seed), long) for seed in seeds]
        held, errors = pd.DataFrame([each[84] - each[16] for each in found]), np.array(found) - PERCENTILES
        row = {"fit": name, "held": held.to_numpy().mean(), "held_sd": held.mean(axis=1).std()}
        row |= {"mu_held": held["mu"].mean(), "mu_held_se": held["mu"].sem(), "least_held": held.mean().min()}
        rows.append(row | {"error_sd": errors.std(axis=0).max(), "worst_error": np.abs(errors).max()})
    report("updates", pd.DataFrame(rows))


if __name__ == "__main__":
    main()
