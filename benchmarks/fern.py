"""Poisson, regional ETAS, FERN, FERN+ and a stack of FERN+ and ETAS, on the same test events and cells.

Each model's checkpoints and predictions are kept under benchmarks/out/fern/, so that a rerun resumes, or only compares.
"""

import argparse
import resource
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter
from scipy.optimize import minimize_scalar

from benchmarks.common import report, result_path, shared
from benchmarks.fern_etas import Replay
from etas_jax._base.clock import DAY, parse_time
from etas_jax._base.files import atomic_path
from etas_jax._catalog import read_catalog
from etas_jax._data.events import select
from etas_jax._data.grid import Grid
from etas_jax._data.region import Region
from etas_jax._evaluation.scores import information_gain, poisson_log_likelihood, roc, spatial_log_likelihood
from etas_jax._fitting import intensity
from etas_jax._fitting.etas import ETAS
from etas_jax.fern import FERN

FINE_DEGREES = 0.05


@dataclass
class Study:
    name: str
    files: str
    region: Region
    mc: float
    input_mc: float
    times: tuple[str, str, str, str]

    def __post_init__(self) -> None:
        self.start, self.validation, self.test, self.end = map(parse_time, self.times)
        self.grid = Grid(self.region, 0.5)
        self.days = pd.date_range(self.test, periods=(self.end - self.test) // DAY, freq=DAY)

    @cached_property
    def catalog(self) -> pd.DataFrame:
        """The events within a degree of the region."""
        catalog = read_catalog(sorted((shared() / "data/regional").glob(self.files)))
        west, east, south, north = self.region.bounds
        return catalog[
            catalog["longitude"].between(west - 1, east + 1) & catalog["latitude"].between(south - 1, north + 1)
        ]

    def events(self, start: pd.Timestamp, end: pd.Timestamp) -> pd.DataFrame:
        return self.catalog[select(self.catalog, self.region, self.mc, start, end)]

    def observed(self) -> np.ndarray:
        events, counts = (
            self.events(self.test, self.days[-1] + DAY),
            np.zeros((len(self.days), self.grid.coverage.size)),
        )
        np.add.at(
            counts, ((events["time"] - self.test) // DAY, self.grid.index(events["longitude"], events["latitude"])), 1
        )
        return counts


STUDIES = {
    # The test ends a minute before the Tohoku earthquake.
    "japan": Study(
        "japan",
        "japan_*.csv",
        Region.box(west=141, east=145, south=36, north=42),
        4.5,
        4.0,
        ("1991-01-01", "2000-01-01", "2004-01-01", "2011-03-11T05:45"),
    ),
    # The test begins after the El Mayor sequence of 2010, whose mainshock the files lack.
    "california": Study(
        "california",
        "california_*.csv",
        Region.box(west=-121, east=-114, south=32.5, north=37),
        3.5,
        2.5,
        ("1981-01-01", "1999-01-01", "2011-01-01", "2019-11-20"),
    ),
}


@contextmanager
def timed(result: dict, name: str) -> Iterator[None]:
    wall, cpu = time.perf_counter(), time.process_time()
    yield
    result[f"{name}_wall_s"], result[f"{name}_cpu_s"] = time.perf_counter() - wall, time.process_time() - cpu


def run_poisson(study: Study) -> dict:
    """One rate for all times and places, from the training and validation periods."""
    rate = len(study.events(study.start, study.test)) / ((study.test - study.start) / DAY) / study.region.area_km2
    rates = np.full(len(study.events(study.test, study.end)), rate)
    counts = np.tile(rate * study.grid.area_km2.ravel(), (len(study.days), 1))
    expected = rate * study.region.area_km2 * ((study.end - study.test) / DAY)
    return {"rates": rates, "cell_rates": rates, "expected": expected, "counts": counts}


def run_smoothed(study: Study) -> dict:
    """A Poisson process with a map of past events, smoothed as the validation period likes best."""
    fine = Grid(study.region, FINE_DEGREES)

    def density(end: pd.Timestamp, cells: float, even: float) -> np.ndarray:
        events = study.events(study.start, end)
        counts = gaussian_filter(fine.count(events["longitude"], events["latitude"]).astype(float), cells)
        return (1 - even) * counts / counts.sum() / fine.area_km2 + even / study.region.area_km2

    def at(values: np.ndarray, events: pd.DataFrame) -> np.ndarray:
        return values.ravel()[fine.index(events["longitude"], events["latitude"])]

    held_out, choices = study.events(study.validation, study.test), product((0.5, 1, 2, 4, 8), (0.01, 0.1, 0.3))
    best = max(choices, key=lambda choice: np.log(at(density(study.validation, *choice), held_out)).sum())
    daily = len(study.events(study.start, study.test)) / ((study.test - study.start) / DAY)
    values = daily * density(study.test, *best)
    rates, expected = at(values, study.events(study.test, study.end)), daily * ((study.end - study.test) / DAY)
    counts = study.grid.count(*np.meshgrid(fine.longitudes, fine.latitudes), values * fine.area_km2).ravel()
    return {"rates": rates, "cell_rates": rates, "expected": expected, "counts": np.tile(counts, (len(study.days), 1))}


def run_etas(study: Study, checked_days: int, simulations: int) -> dict:
    def along(fit, start: pd.Timestamp, end: pd.Timestamp) -> tuple[np.ndarray, float]:
        found = intensity.rates(fit._problem.moved(study.catalog, start, end), fit._thetas(1))
        return (found.at_place * found.recorded)[0], found.expected[0]

    model, result = ETAS(study.region, study.mc, preset="regional"), {}
    with timed(result, "train"):
        fit = model.fit(study.catalog, start=study.start, end=study.test, sampler="map")
    print(fit.summary())
    earlier = model.fit(study.catalog, start=study.start, end=study.validation, sampler="map")
    result["validation_rates"], result["validation_expected"] = along(earlier, study.validation, study.test)
    result["rates"], result["expected"] = along(fit, study.test, study.end)
    replay = Replay(fit, study.catalog, study.test, study.end)
    result["cell_rates"] = replay.mean_rates(Grid(study.region, FINE_DEGREES), 12)
    with timed(result, "counts"):
        result["counts"] = replay.daily_counts(study.grid, study.days)

    # Full forecasts of a few days, from a quiet one to the busiest, check those maps and time the usual way to them.
    ranks = np.round((len(study.days) - 1) * (1 - np.append(np.geomspace(0.9, 0.01, checked_days - 1), 0))).astype(int)
    checks = []
    for day in np.argsort(result["counts"].sum(1))[ranks]:
        moved, seconds = replace(fit, _problem=fit._problem.moved(study.catalog, study.start, study.days[day])), {}
        with timed(seconds, "day"):
            events = moved.forecast("1d", simulations=simulations, progress=False).catalogs
            simulated = study.grid.count(events["longitude"], events["latitude"]).ravel() / simulations
        ours = result["counts"][day]
        overlap = np.minimum(ours / ours.sum(), simulated / simulated.sum()).sum()
        checks.append([day, ours.sum(), simulated.sum(), overlap, seconds["day_cpu_s"]])
    return result | {"checks": np.array(checks)}


def run_fern(study: Study, input_mc: float | None, folder: Path, options: dict) -> dict:
    model, result = FERN(study.region, mc=study.mc, input_mc=input_mc), {}
    periods = {"start": study.start, "validation_start": study.validation, "end": study.test}
    with timed(result, "train"):
        fit = model.fit(study.catalog, checkpoints=folder, **periods, **options)
    print(fit.search.to_string(index=False))
    fit.save(folder / "model.npz")
    window = {"start": study.test, "end": study.end}
    events, result["expected"], result["error"] = fit.event_rates(study.catalog, **window)
    result["rates"] = events["rate"]
    result["cell_rates"] = fit.event_rates(study.catalog, **window, cell_degrees=FINE_DEGREES).events["rate"]
    if input_mc is not None:
        events, result["validation_expected"], _ = fit.validation_rates(study.catalog)
        result["validation_rates"] = events["rate"]
    with timed(result, "counts"):
        result["counts"] = fit.daily_counts(study.catalog, **window).to_numpy().reshape(len(study.days), -1)
    return result


def kept(folder: Path, run) -> dict:
    path = folder / "predictions.npz"
    if not path.exists():
        result = run() | {"peak_gb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20}
        with atomic_path(path) as temporary:
            np.savez(temporary, **result)
    with np.load(path) as archive:
        return {name: archive[name][()] for name in archive}


def stack(fern: dict, etas: dict) -> dict:
    """The mixture of two rates that is likeliest on the validation period, which neither had trained on."""

    def mixed(weight: float, name: str) -> np.ndarray:
        return weight * fern[name] + (1 - weight) * etas[name]

    def loss(weight: float) -> float:
        return mixed(weight, "validation_expected") - np.log(mixed(weight, "validation_rates")).sum()

    weight = minimize_scalar(loss, bounds=(0, 1)).x
    return {name: mixed(weight, name) for name in ("rates", "cell_rates", "expected", "counts")} | {"weight": weight}


def compare(study: Study, results: dict[str, dict]) -> dict[str, pd.DataFrame]:
    observed, tables = study.observed(), {"rates": [], "counts": [], "costs": [], "roc": []}
    for name, result in results.items():
        head = {"region": study.name, "model": name}
        for where, rates in (("point", "rates"), (f"{FINE_DEGREES} deg", "cell_rates")):
            row = head | {"rate_at": where, "events": len(result[rates]), "expected": result["expected"]}
            row["integral_error"] = result.get("error", np.nan) / len(result[rates])
            for label in ("Poisson", "ETAS"):
                other = results[label]
                gain = information_gain(
                    np.log(result[rates]), np.log(other[rates]), result["expected"], other["expected"]
                )
                row |= {f"over_{label}": gain.gain, f"low_{label[0]}": gain.low, f"high_{label[0]}": gain.high}
            tables["rates"].append(row)
        counts = result["counts"]
        curve = roc(counts, observed)
        false_alarms = np.linspace(0, 1, 101)
        hits = np.interp(false_alarms, curve.x, curve.y)
        tables["roc"] += [head | {"false_alarms": x, "hits": y} for x, y in zip(false_alarms, hits, strict=True)]
        scores = {
            "observed": int(observed.sum()),
            "expected": counts.sum(),
            "log_likelihood": poisson_log_likelihood(counts, observed),
            "s_score": spatial_log_likelihood(counts.sum(0), observed.sum(0)),
            "auc": curve.score,
            "hits_at_20%_false": hits[20],
        }
        tables["counts"].append(head | scores)
        if costs := {key: value for key, value in result.items() if key.endswith(("_s", "_gb", "weight"))}:
            tables["costs"].append(head | costs)
    columns = ["day", "shortcut", "simulated", "map_overlap", "simulation_cpu_s"]
    checks = pd.DataFrame(results["ETAS"]["checks"], columns=columns).assign(region=study.name)
    return {name: pd.DataFrame(rows) for name, rows in tables.items()} | {"etas_check": checks}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--regions", nargs="+", choices=STUDIES, default=list(STUDIES))
    parser.add_argument("--steps", type=int, help="the most training steps for each penalty (default: FERN's)")
    parser.add_argument("--simulations", type=int, default=10_000, help="for each ETAS forecast that checks the maps")
    parser.add_argument("--fresh", action="store_true", help="discard the checkpoints and predictions first")
    arguments = parser.parse_args()
    options = {} if arguments.steps is None else {"steps": arguments.steps}
    compared = []
    for study in (STUDIES[name] for name in arguments.regions):
        folder = result_path("fern") / "-".join(map(str, [study.name, *options.values()]))
        if arguments.fresh and folder.exists():
            shutil.rmtree(folder)
        results = {"Poisson": run_poisson(study), "Poisson map": run_smoothed(study)}
        results["ETAS"] = kept(folder / "etas", partial(run_etas, study, 4, arguments.simulations))
        for name, input_mc, place in (("FERN", None, folder / "fern"), ("FERN+", study.input_mc, folder / "fern-plus")):
            results[name] = kept(place, partial(run_fern, study, input_mc, place, options))
        results["stack"] = stack(results["FERN+"], results["ETAS"])
        compared.append(compare(study, results))
    for name in ("rates", "counts", "costs", "etas_check"):
        report(f"fern_{name}", pd.concat(tables[name] for tables in compared))
    pd.concat(tables["roc"] for tables in compared).to_csv(result_path("fern_roc.csv"), index=False)


if __name__ == "__main__":
    main()
