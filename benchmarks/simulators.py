"""Events a second of both simulators against a plain NumPy Ogata loop, and how their time grows.

python -m benchmarks.simulators [--scale 0.2] [--past 65000]
"""

import argparse
import dataclasses
import time

import numpy as np
import pandas as pd

from benchmarks.common import report, result_path
from benchmarks.ogata_loop import ogata
from benchmarks.scenario import scenario_of
from etas_jax import ETAS, Region
from etas_jax._forecast import forecast
from etas_jax._simulation.synthetic import simulate

BOX = (45.0, 47.0, 32.5, 35.5)
START = pd.Timestamp("2020-01-01", tz="UTC")
PARAMETERS = {"mu": 0.05, "K": 0.2, "alpha": 1.6, "c": 0.01, "p": 1.15, "d": 0.3, "q": 1.7, "gamma": 0.4, "beta": 2.3}
MC, MAX_MAGNITUDE, DAYS = 3.0, 7.5, 7.0
# Magnitude of a mainshock an hour before the start, and simulations.
CASES = ((6.5, 100_000), (7.5, 20_000), (8.5, 4_000))
METHODS = ("thinning", "branching")


def model_of(box):
    region = Region.box(**dict(zip(("west", "east", "south", "north"), box, strict=True)))
    return ETAS(region, MC, preset="petrillo2024", max_magnitude=MAX_MAGNITUDE)


def after(mainshock):
    """The scenario, and its past as the plain loop takes it."""
    past = np.array([[-1 / 24, 46.0, 34.0, mainshock]])
    frame = pd.DataFrame(past, columns=["time", "longitude", "latitude", "magnitude"])
    return scenario_of(model_of(BOX), PARAMETERS, frame.assign(time=START - pd.Timedelta(hours=1)), at=START), past


def timed(function, *arguments, **options):
    """The result, wall seconds and CPU seconds."""
    wall, cpu = time.perf_counter(), time.process_time()
    result = function(*arguments, **options)
    return result, time.perf_counter() - wall, time.process_time() - cpu


def plain_counts(past, seconds):
    rng, theta = np.random.default_rng(0), PARAMETERS | {"mc": MC, "max_magnitude": MAX_MAGNITUDE}
    counts, end = [], time.perf_counter() + seconds
    while time.perf_counter() < end:
        counts.append(len(ogata(rng, theta, BOX, past, DAYS)))
    return np.array(counts)


def speeds(scale):
    """Whole calls of `forecast`, compiled already. The time is the median of three seeds."""
    rows = []
    for mainshock, simulations in CASES:
        scenario, past = after(mainshock)
        counts, wall, cpu = timed(plain_counts, past, 3 * scale)
        runs = {"NumPy loop": [(counts, wall, cpu)]}
        for method in METHODS:
            options = {"simulations": max(1, int(simulations * scale)), "method": method, "progress": False}
            made = (timed(forecast, scenario, DAYS, seed=seed, **options) for seed in range(3))
            runs[method] = [(result.counts(), *seconds) for result, *seconds in made]
        plain = counts.sum() / np.array([wall, cpu])
        for method, results in runs.items():
            rate = np.median([counts.sum() / np.array(seconds) for counts, *seconds in results], axis=0)
            counts = results[0][0]
            rows.append((mainshock, method, len(counts), np.median(counts), rate[0], *(rate / plain)))
    columns = ["mainshock", "method", "simulations", "median count", "events/s", "speed-up", "speed-up by CPU time"]
    return pd.DataFrame(rows, columns=columns)


def growth(scale):
    """The first call, which compiles unless JAX's disk cache is on, and the median of three at each size."""
    scenario, rows, few = after(7.0)[0], [], max(1, int(10_000 * scale))
    for method in METHODS[::-1]:
        first, *later = (
            timed(forecast, scenario, DAYS, simulations=count, method=method, progress=False)[1]
            for count in (few, *[few, 10 * few] * 3)
        )
        small, large = np.median(later[::2]), np.median(later[1::2])
        rows.append((method, few, first, small, large, large / small))
    return pd.DataFrame(rows, columns=["method", "simulations", "first call s", "s", "ten times as many s", "ratio"])


def long_past(events, scale):
    """A synthetic regional catalogue, then one-day forecasts and maps from it. Each row includes its compilation."""
    model, years = model_of((-125.0, -114.0, 32.0, 42.0)), 40
    parameters = PARAMETERS | {"mu": events / years / 365 * 0.5}
    start, rows = START - pd.Timedelta(days=365 * years), []
    many = parameters | {"mu": parameters["mu"] * 500_000 * scale / events}
    catalog, seconds, _ = timed(simulate, model, many, start=start, end=START)
    rows.append((f"simulate {len(catalog):,} events", seconds))

    catalog = simulate(model, parameters, start=start, end=START).tail(events)
    scenario, rng = scenario_of(model, parameters, catalog, at=START), np.random.default_rng(0)
    draws = {
        name: np.repeat(value, 4000) * (np.exp(rng.normal(0, 0.01, 4000)) if name in parameters else 1)
        for name, value in scenario.draws.items()
    }
    result, seconds, _ = timed(forecast, dataclasses.replace(scenario, draws=draws), 1, progress=False)
    rows.append((f"10,000 one-day forecasts after {len(catalog):,} events", seconds))
    for cell in (0.1, 0.02):
        rate, seconds, _ = timed(result.rate_map, cell_degrees=cell)
        rows.append((f"their map of {rate.size:,} cells", seconds))
    return pd.DataFrame(rows, columns=["work", "s"])


def draw(table):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    for method, rows in table.groupby("method", sort=False):
        axes.loglog(rows["median count"], rows["events/s"], "o-", label=method)
    axes.set(xlabel="Median events in a catalogue", ylabel="Events simulated a second")
    axes.legend()
    figure.savefig(result_path("simulators.png"), dpi=150)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the numbers of simulations")
    parser.add_argument("--past", type=int, default=65_000, help="events before the regional forecast")
    arguments = parser.parse_args()
    report("simulators_growth", growth(arguments.scale))
    report("simulators", table := speeds(arguments.scale))
    draw(table)
    report("simulators_long_past", long_past(arguments.past, arguments.scale))


if __name__ == "__main__":
    main()
