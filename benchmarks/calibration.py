"""Simulation-based calibration (Talts et al. 2018): python -m benchmarks.calibration [--model default]

Parameters are drawn from the prior, a sequence is simulated from them, and each true value is ranked among the fit's
draws. The ranks are uniform only if the simulator, the likelihood and the sampler are all right.

`papers` is the plain ETAS model. `default` has the learned joint prior and all of the default's parts. Its likelihood
stands in for the events missed early on by their mean effect, so `complete` is the same model with none missed.
"""

import argparse
import time
import warnings
from functools import cache
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from scipy import stats

import etas_jax as ej
from benchmarks.common import report, result_path
from etas_jax._inference.density import Density
from etas_jax._laws.parts import flattened, lognormal
from etas_jax._laws.productivity import OwnProductivity
from etas_jax._model.problem import Problem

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
SETTINGS = {
    "nuts": {"chains": 2, "draws": 156},
    "adaptive-mh": {"chains": 1, "draws": 2340},
    "laplace": {"draws": 1014},
}
SAMPLERS = {"papers": ["nuts", "adaptive-mh"], "default": ["nuts", "laplace"], "complete": ["nuts", "laplace"]}
KEPT, BINS, COLUMNS = 39, 10, 10
FEWEST_EVENTS, MOST_EVENTS = 5, 128
MAINSHOCK = pd.DataFrame({"time": ["2030-01-01T00:00Z"], "longitude": 20.5, "latitude": 40.5, "magnitude": 6.3})
REGION = ej.Region.box(west=20, east=21, south=40, north=41)
WINDOW = {"start": "2030-01-01T00:00:01Z", "end": "2030-01-11T00:00Z"}


def model() -> ej.ETAS:
    """The likelihood leaves magnitudes open above, so the simulator's cut is put out of reach."""
    priors = {name: lognormal(*prior) for name, prior in PRIORS.items()}
    return ej.ETAS(REGION, mc=3.0, preset="ebrahimian2022", priors=priors, max_magnitude=12.0)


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


@cache
def default_problem(*, complete: bool = False) -> Problem:
    """The default model before any aftershock, which fixes its prior.

    What it would otherwise draw from the events is given: the rupture, the background's map and the magnitudes' step.
    """
    given = {"rupture": [(20.42, 40.45), (20.58, 40.55)], "background": "uniform", "delta_m": 0.0, "max_magnitude": 9.0}
    etas = ej.ETAS(REGION, mc=3.0, early_incompleteness=not complete, rupture_fades=False, **given)
    # A few old events tell the kind of network.
    old = [MAINSHOCK.assign(time=f"2029-02-0{day}T00:00Z", magnitude=3.3) for day in range(1, 6)]
    return Problem.build(etas, pd.concat([*old, MAINSHOCK.assign(magnitude=6.0)]).assign(depth=10.0), **WINDOW)


def simulated(problem: Problem, z: np.ndarray, seed: int) -> tuple[dict[str, float], pd.DataFrame]:
    """The natural values of the learned parameters `z`, and the events that a network would record under them."""
    posterior = problem.posterior
    whole = posterior.start()
    whole[posterior.learned] = z
    theta = posterior.theta(whole)
    values = {name: float(theta[name]) for name in problem.parameters}
    catalog = ej.simulate(problem.model, values, **WINDOW, given=problem.events, seed=seed, max_events=2000)
    catalog = catalog[catalog["recorded"]] if "recorded" in catalog else catalog
    return {name: float(theta[name]) for name in problem.learned}, catalog.assign(depth=10.0)


def default_sequence(problem: Problem, seed: int) -> tuple[dict[str, float], pd.DataFrame]:
    """As `sequence`, the choice depends on the data alone.

    It keeps those in which no event would be fitted as a second mainshock, and every large one has a slot in `own`.
    The simulator draws those events' productivity from the slots' prior, and does not report it, so it has no rank.
    """
    rng, prior = np.random.default_rng(seed), problem.conditioning.prior.of(problem.learned)
    while True:
        prior_seed, simulation_seed = map(int, rng.integers(2**31, size=2))
        truth, catalog = simulated(problem, prior.draw(1, prior_seed)[0], simulation_seed)
        magnitudes = catalog["magnitude"][~catalog["given"]]
        large = (magnitudes >= problem.model.mc + OwnProductivity.LARGE_ABOVE_MC).sum()
        if FEWEST_EVENTS <= len(catalog) <= MOST_EVENTS and large <= OwnProductivity.own_events:
            fitted = Problem.build(problem.model, catalog, **WINDOW).conditioning
            if fitted.mainshocks == problem.conditioning.mainshocks:
                if not np.array_equal(fitted.prior.mean, problem.conditioning.prior.mean):
                    raise RuntimeError("The prior depends on the simulated events, so the ranks would mean nothing.")
                return truth, catalog


def ranks(sequences: int, samplers: list[str], *, first: int = 0, kind: str = "papers") -> pd.DataFrame:
    """A row for each sequence and sampler. The rank of `lp`, the papers' log-density, tests the parameters jointly."""
    problem = None if kind == "papers" else default_problem(complete=kind == "complete")
    etas, rows = model() if problem is None else problem.model, []
    for seed in range(first, first + sequences):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ej.EtasWarning)
            truth, catalog = sequence(etas, seed) if problem is None else default_sequence(problem, seed)
            fits = [etas.fit(catalog, **WINDOW, sampler=s, seed=seed, progress=False, **SETTINGS[s]) for s in samplers]
        if problem is None:
            with jax.enable_x64(True):
                posterior = Problem.build(etas, catalog, **WINDOW).posterior
                z = posterior.unconstrain(np.array([truth[name] for name in posterior.names]))
                truth["lp"] = float(Density(posterior).at(z)[0])
        for fit in fits:
            draws = {**flattened(fit.draws), "lp": fit.stats["lp"]}
            row = {name: int(np.sum(draws[name].reshape(KEPT, -1)[:, -1] < value)) for name, value in truth.items()}
            facts = {"sampler": fit.sampler, "events": len(catalog), "divergences": fit.diagnostics.divergences}
            rows.append(facts | row)
    return pd.DataFrame(rows)


def histogram(values: pd.Series) -> np.ndarray:
    return np.bincount(values * BINS // (KEPT + 1), minlength=BINS)


def plot(table: pd.DataFrame, names: list[str], path: Path) -> None:
    from matplotlib.figure import Figure

    rows = -(-len(names) // COLUMNS)
    figure = Figure(figsize=(15, 2 * rows + 0.6), layout="constrained")
    grid = figure.subplots(rows, COLUMNS, sharex=True, sharey=True, squeeze=False).ravel()
    for axes, name in zip(grid, names, strict=False):
        for sampler, part in table.groupby("sampler", sort=False):
            axes.stairs(histogram(part[name]), np.linspace(0, KEPT + 1, BINS + 1), linewidth=2, label=sampler)
        axes.axhspan(*stats.binom.interval(0.99, len(part), 1 / BINS), color="0.88", zorder=0)
        axes.set_title(name)
    for spare in grid[len(names) :]:
        spare.set_axis_off()
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside upper right", ncols=3, frameon=False)
    figure.supxlabel(f"Rank of the true value among {KEPT} draws (grey: the 99% range of a bin)")
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--model", choices=list(SAMPLERS), default="papers")
    parser.add_argument("--sequences", type=int, default=200)
    parser.add_argument("--samplers", nargs="+", choices=list(SETTINGS))
    arguments, began = parser.parse_args(), time.process_time()
    table = ranks(arguments.sequences, arguments.samplers or SAMPLERS[arguments.model], kind=arguments.model)
    title, names = f"calibration-{arguments.model}", list(table.columns.drop(["sampler", "events", "divergences"]))
    table.to_csv(result_path(f"{title}-ranks.csv"), index=False)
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
        for name in names
    ]
    report(title, pd.DataFrame(rows))
    events = table["events"]
    print(f"{arguments.sequences} sequences of {events.min()} to {events.max()} events (median {events.median():g})")
    print(f"{time.process_time() - began:.0f} CPU seconds")
    plot(table, names, result_path(f"{title}.png"))


if __name__ == "__main__":
    main()
