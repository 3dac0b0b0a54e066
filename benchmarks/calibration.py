"""Simulation-based calibration (Talts et al. 2018): python -m benchmarks.calibration [--sequences 200]

Parameters are drawn from the prior, a sequence is simulated from them, and each true value is ranked among the fit's
draws. The ranks are uniform only if the simulator, the likelihood and the sampler are all right.
"""

import argparse
import time
import warnings

import jax
import numpy as np
import pandas as pd
from scipy import stats

import etas_jax as ej
from benchmarks.common import report, result_path
from etas_jax._inference.density import Density
from etas_jax._laws.parts import lognormal

# The median and log-sd of each lognormal prior.
PRIORS = {
    "mu": (0.5, 0.5),
    "K": (0.3, 0.4),
    "alpha": (1.4, 0.15),
    "c": (0.02, 0.5),
    "p": (1.3, 0.2),
    "d": (1.0, 0.5),
    "q": (1.7, 0.2),
    "gamma": (0.2, 0.4),
    "beta": (2.3, 0.15),
}
SETTINGS = {"nuts": {"chains": 2, "draws": 156}, "adaptive-mh": {"chains": 1, "draws": 2340}}
KEPT, BINS = 39, 10
FEWEST_EVENTS, MOST_EVENTS = 5, 128
MAINSHOCK = pd.DataFrame({"time": ["2030-01-01T00:00Z"], "longitude": 20.5, "latitude": 40.5, "magnitude": 6.3})
WINDOW = {"start": "2030-01-01T00:00:01Z", "end": "2030-01-11T00:00Z"}


def model() -> ej.ETAS:
    """The likelihood leaves magnitudes open above, so the simulator's cut is put out of reach."""
    priors = {name: lognormal(*prior) for name, prior in PRIORS.items()}
    region = ej.Region.box(west=20, east=21, south=40, north=41)
    return ej.ETAS(region, mc=3.0, preset="ebrahimian2022", priors=priors, max_magnitude=12.0)


def sequence(etas: ej.ETAS, seed: int) -> tuple[dict[str, float], pd.DataFrame]:
    """Choosing by the number of events depends on the data alone, so it leaves each posterior as it is."""
    rng = np.random.default_rng(seed)
    while True:
        truth = {name: rng.lognormal(np.log(median), sd) for name, (median, sd) in PRIORS.items()}
        if min(truth["p"], truth["q"]) > 1:
            options = {"given": MAINSHOCK, "seed": int(rng.integers(2**31)), "max_events": 1000}
            catalog = ej.simulate(etas, truth, **WINDOW, **options)
            if FEWEST_EVENTS <= len(catalog) <= MOST_EVENTS:
                return truth, catalog


def ranks(sequences: int, samplers: list[str], *, first: int = 0) -> pd.DataFrame:
    """A row for each sequence and sampler. The rank of `lp`, the log-density, tests the parameters jointly."""
    etas, rows = model(), []
    for seed in range(first, first + sequences):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ej.EtasWarning)
            truth, catalog = sequence(etas, seed)
            fits = [etas.fit(catalog, **WINDOW, sampler=s, seed=seed, progress=False, **SETTINGS[s]) for s in samplers]
        with jax.enable_x64(True):
            posterior = fits[0]._problem.posterior
            z = posterior.unconstrain(np.array([truth[name] for name in posterior.names]))
            truth["lp"] = float(Density(posterior).at(z)[0])
        for fit in fits:
            draws = {**fit.draws, "lp": fit.stats["lp"]}
            row = {name: int(np.sum(draws[name].reshape(KEPT, -1)[:, -1] < value)) for name, value in truth.items()}
            facts = {"sampler": fit.sampler, "events": len(catalog), "divergences": fit.diagnostics.divergences}
            rows.append(facts | row)
    return pd.DataFrame(rows)


def histogram(values: pd.Series) -> np.ndarray:
    return np.bincount(values * BINS // (KEPT + 1), minlength=BINS)


def plot(table: pd.DataFrame) -> None:
    from matplotlib.figure import Figure

    names, groups = [*PRIORS, "lp"], table.groupby("sampler", sort=False)
    figure = Figure(figsize=(15, 2 * len(groups) + 0.4), layout="constrained")
    grid = figure.subplots(len(groups), len(names), sharex=True, sharey=True, squeeze=False)
    for row, (sampler, part) in zip(grid, groups, strict=True):
        row[0].set_ylabel(sampler)
        for axes, name in zip(row, names, strict=True):
            axes.axhspan(*stats.binom.interval(0.99, len(part), 1 / BINS), color="0.88")
            axes.stairs(histogram(part[name]), np.linspace(0, KEPT + 1, BINS + 1), linewidth=2)
            axes.set_title(name)
    figure.supxlabel(f"Rank of the true value among {KEPT} draws (grey: the 99% range of a bin)")
    figure.savefig(result_path("calibration.png"), dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sequences", type=int, default=200)
    parser.add_argument("--samplers", nargs="+", choices=list(SETTINGS), default=list(SETTINGS))
    arguments, began = parser.parse_args(), time.process_time()
    table = ranks(arguments.sequences, arguments.samplers)
    table.to_csv(result_path("calibration_ranks.csv"), index=False)
    rows = [
        {
            "sampler": sampler,
            "quantity": name,
            "uniformity_p": stats.chisquare(histogram(part[name])).pvalue,
            "mean_rank_z": (part[name].mean() - KEPT / 2) / np.sqrt(KEPT * (KEPT + 2) / 12 / len(part)),
            "inside_90": part[name].between(2, KEPT - 2).mean(),
            "fits_that_diverged": (part["divergences"] > 0).sum(),
        }
        for sampler, part in table.groupby("sampler", sort=False)
        for name in [*PRIORS, "lp"]
    ]
    report("calibration", pd.DataFrame(rows))
    events = table["events"]
    print(f"{arguments.sequences} sequences of {events.min()} to {events.max()} events (median {events.median():g})")
    print(f"{time.process_time() - began:.0f} CPU seconds")
    plot(table)


if __name__ == "__main__":
    main()
