"""Fits of whole regions: time, memory, agreement with the exact likelihood, and skill.

    python -m benchmarks.regional [CASE ...] [--events N ...]

Each case runs in a fresh process with no compilation cache, so that its time and peak memory are all its own.
"""

import argparse
import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import etas_jax as ej
from benchmarks.common import report, result_path, shared
from etas_jax._fitting import intensity
from etas_jax._model.conversions import import_parameters
from etas_jax._model.problem import Problem
from etas_jax._simulation.synthetic import simulate

Rows = list[dict[str, Any]]
SAN_JACINTO = ej.Region.box(west=-117, east=-116, south=33, north=34)
CALIFORNIA = ej.Region.box(west=-124.4, east=-114, south=32.4, north=42.1)

# ETAS as fitted for EarthquakeNPP (Stockman, Lawson & Werner; ss15859/EarthquakeNPP, output_data_SanJac_10).
PUBLISHED_SCORE = ej.Score(-4.2656, 1.1325, -5.3981, 4400)
PUBLISHED_FIT = {"log10_mu": -4.126678, "log10_k0": -3.478640, "a": 1.256128, "log10_c": -4.388619, "omega": -0.181338}
PUBLISHED_FIT |= {"log10_tau": 3.009628, "log10_d": -2.493899, "gamma": 0.833517, "rho": 0.470075, "beta": 2.239283}

TRUTH = {"K": 0.33, "alpha": 1.3, "c": 0.003, "p": 1.05, "tau": 500.0, "d": 0.1, "q": 1.6, "gamma": 0.5, "beta": 2.3}
_BACKGROUND_SHARE = 0.245


def san_jacinto_catalog() -> pd.DataFrame:
    """With magnitudes rounded to 0.1, halves upwards, as EarthquakeNPP has them."""
    catalog = ej.read_catalog(shared() / "data/regional/san_jacinto_2008-2017.csv")
    return catalog.assign(magnitude=np.floor(catalog["magnitude"] / 0.1 + 0.5) / 10)


def timed_fit(name: str, model: ej.ETAS, catalog: pd.DataFrame, **window: Any) -> tuple[ej.Fit, dict[str, Any]]:
    began, cpu = time.perf_counter(), time.process_time()
    fit = model.fit(catalog, **window)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return fit, {
        "table": "regional",
        "case": name,
        "events": len(fit._problem.events),
        "seconds": time.perf_counter() - began,
        "cpu_seconds": time.process_time() - cpu,
        "peak_gb": peak / 1e9,
        "min_ess": fit.diagnostics.min_ess,
        "max_r_hat": fit.diagnostics.max_r_hat,
        "error": fit.details["likelihood"].get("error", 0.0),
        "branching_ratio": fit.draws["branching_ratio"].mean(),
        "warnings": len(fit.warnings),
    }


def plane_score(problem: Problem, thetas: list, catalog: pd.DataFrame) -> ej.Score:
    """The score of 2016-2017 with kernels integrated over the whole plane."""
    problem = replace(problem, model=problem.model.replace(spatial_integral="plane"))
    return intensity.score(problem.moved(catalog, "2016-01-01", "2018-01-01"), thetas)


def san_jacinto() -> Rows:
    catalog, model = san_jacinto_catalog(), ej.ETAS(SAN_JACINTO, 1.0, preset="regional")
    fit, row = timed_fit("San Jacinto", model, catalog, start="2009-01-01", end="2016-01-01")
    uniform = Problem.build(model.replace(background="uniform"), catalog, "2009-01-01", "2016-01-01")
    published = import_parameters(model, PUBLISHED_FIT, form="mizrahi") | uniform.constants
    scores = {
        "published ETAS": PUBLISHED_SCORE,
        "its parameters in our code, plane": plane_score(uniform, [published], catalog),
        "regional, plane": plane_score(fit._problem, fit._thetas(1), catalog),
        "regional, fit.score": fit.score(catalog, end="2018-01-01"),
    }
    return [row] + [
        {"table": "regional_skill", "model": name, **vars(score), "gain": score.total - PUBLISHED_SCORE.total}
        for name, score in scores.items()
    ]


def california() -> Rows:
    catalog = ej.read_catalog(sorted((shared() / "data/regional").glob("california_*.csv")))
    model = ej.ETAS(CALIFORNIA, 2.5, preset="regional")
    fit, row = timed_fit("California", model, catalog, start="1981-01-01", end="2019-11-21")
    began = time.perf_counter()
    forecast = fit.forecast("1d", simulations=10_000)
    seconds, count = time.perf_counter() - began, forecast.counts().mean()
    timing = {"table": "regional_forecast", "simulations": 10_000, "seconds": seconds, "mean_count": count}
    return [row, timing, *long_scores(fit)]


def long_scores(fit: ej.Fit) -> Rows:
    """The score of the fit's own window by sampled sums, which is the default at this size, and by every pair."""
    rows = []
    for kind in ("auto", "exact"):
        problem, began = replace(fit._problem, model=fit.model.replace(likelihood=kind)), time.perf_counter()
        total = intensity.score(problem, fit._thetas(1)).total
        rows.append({"table": "regional_score", "sums": kind, "seconds": time.perf_counter() - began, "score": total})
    return [row | {"error": row["score"] - rows[-1]["score"]} for row in rows]


def simulated(events: int) -> Rows:
    """So many events in about thirty years, with a background along a few faults."""
    grid = ej.Grid(CALIFORNIA, 0.02)
    x, y = np.meshgrid(grid.longitudes + 119.2, grid.latitudes - 37.2)
    faults = sum(np.exp(-(((y + slope * x - shift) / 0.15) ** 2)) for slope, shift in ((1.1, -1.5), (2, 3), (-0.4, -2)))
    truth = ej.ETAS(CALIFORNIA, 2.5, preset="regional", background=grid.to_xarray(faults + 0.01, "rate"), delta_m=0)
    parameters = TRUTH | {"mu": _BACKGROUND_SHARE * events / (30 * 365.25)}
    catalog = simulate(truth, parameters, start="1990-01-01", end="2050-01-01")
    model = ej.ETAS(CALIFORNIA, 2.5, preset="regional")
    fit, row = timed_fit("simulated", model, catalog, start="1990-01-01", end=catalog["time"].iloc[events])
    means = {name: fit.draws[name].mean() / value for name, value in parameters.items()}
    return [row, {"table": "regional_recovery", "events": row["events"], **means}]


def agreement() -> Rows:
    """The first 5,000 events of San Jacinto. Each fit learns its own map, with its own likelihood."""
    catalog = san_jacinto_catalog()
    window = {"start": "2008-07-01", "end": catalog["time"].iloc[5000], "draws": 400}
    model = ej.ETAS(SAN_JACINTO, 1.0, preset="regional")
    sparse, exact = (model.replace(likelihood=kind).fit(catalog, **window).summary() for kind in ("sparse", "exact"))
    table = pd.DataFrame(
        {
            "shift_in_sd": (sparse["mean"] - exact["mean"]) / exact["sd"],
            "monte_carlo_error": np.sqrt(1 / sparse["ess_bulk"] + 1 / exact["ess_bulk"]),
            "width_ratio": sparse["sd"] / exact["sd"],
        }
    )
    return table.reset_index().assign(table="regional_agreement").to_dict("records")


def fresh(case: Callable[..., Rows], *arguments: Any) -> Rows:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(case, *arguments).result()


def plot(table: pd.DataFrame) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5, 3.4), layout="constrained")
    axes, (events, seconds) = figure.subplots(), table[["events", "seconds"]].to_numpy().T
    axes.loglog(events, seconds, "o-", label="a whole fit, with compilation")
    axes.loglog(events, seconds[0] * events / events[0], ":", color="grey", label="in proportion to the events")
    axes.set(xlabel="simulated events", ylabel="seconds")
    axes.legend()
    figure.savefig(result_path("regional.png"), dpi=110)


def main() -> None:
    cases = {"san-jacinto": san_jacinto, "california": california, "simulated": simulated, "agreement": agreement}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(cases)}; by default all")
    parser.add_argument("--events", type=int, nargs="+", default=[5_000, 50_000, 500_000], help="simulated sizes")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(cases):
        parser.error(f"unknown case {unknown.pop()}")
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
    for name in arguments.cases or cases:
        runs = [(size,) for size in arguments.events] if name == "simulated" else [()]
        rows = [row for run in runs for row in fresh(cases[name], *run)]
        for title in dict.fromkeys(row["table"] for row in rows):
            table = pd.DataFrame([row for row in rows if row["table"] == title]).drop(columns="table")
            if title == "regional" and len(table) > 1:
                growth = np.log(table[["seconds", "events"]]).diff()
                table["time_factor_per_tenfold"] = 10 ** (growth["seconds"] / growth["events"])
                plot(table)
            report(f"regional_{name}" if title == "regional" else title, table)


if __name__ == "__main__":
    main()
