"""The work that benchmarks/speed.py times. It runs under either version, so it uses the public interface alone.

Each job takes the folder of real data and prints its seconds, with some facts to show that the work was the same.
"""

import json
import resource
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import etas_jax as ej

HOUR = pd.Timedelta(hours=1)
CALIFORNIA = {"west": -124.4, "east": -114, "south": 32.4, "north": 42.1}
TRUTH = {"K": 0.33, "alpha": 1.3, "c": 0.003, "p": 1.05, "tau": 500.0, "d": 0.1, "q": 1.6, "gamma": 0.5, "beta": 2.3}


def quality(*fits):
    found = [fit.diagnostics for fit in fits]
    return {"min_ess": min(each.min_ess for each in found), "divergences": sum(each.divergences for each in found)}


def replay(data, count):
    """Cases spread evenly over the list, with three windows each."""
    sys.path.insert(0, str(data / "replay"))
    import replay as protocol

    cases, fits, seconds = pd.read_csv(data / "replay/cases.csv", parse_dates=["time"]), [], 0.0
    fit = ej.ETAS.fit
    ej.ETAS.fit = lambda *given, **options: fits.append(fit(*given, **options)) or fits[-1]
    for case in cases.iloc[((np.arange(int(count)) + 0.5) * len(cases) / int(count)).astype(int)].itertuples():
        for row in protocol.replay(case, data / "data/catalogs", ["product"]):
            if row["error"]:
                raise SystemExit(f"{case.name} failed: {row['error']}")
            seconds += row["seconds"]
    return {"seconds": seconds, **quality(*fits)}


def update(data):
    """The mean of four updates of three hours, each with 10,000 simulations of a day and the table."""
    reference = json.loads((data / "reference/kermanshah.json").read_text())
    window, catalog = reference["windows"]["d"], ej.read_catalog(data / "data/kermanshah.csv")
    model = ej.ETAS(ej.Region.box(**reference["box"]), window["mc"])
    fits = [model.fit(catalog, start=reference["start"], end=window["issued"], progress=False)]
    fits[0].forecast("1d", progress=False).table()
    began = time.perf_counter()
    for _ in range(4):
        fits.append(ej.update(fits[-1], catalog, end=fits[-1].end + 3 * HOUR, progress=False))
        fits[-1].forecast("1d", simulations=10_000, progress=False).table()
    steps = " ".join(fit.details.get("update_step", "") for fit in fits[1:])
    return {"seconds": (time.perf_counter() - began) / 4, **quality(*fits[1:]), "steps": steps}


def timed_fit(model, catalog, **window):
    began = time.perf_counter()
    fit = model.fit(catalog, progress=False, **window)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    facts = {"error": fit.details["likelihood"].get("error"), "peak_gb": peak / 1e9}
    return {"seconds": time.perf_counter() - began, **quality(fit), **facts}


def san_jacinto(data):
    catalog = ej.read_catalog(data / "data/regional/san_jacinto_2008-2017.csv")
    catalog["magnitude"] = np.floor(catalog["magnitude"] / 0.1 + 0.5) / 10
    model = ej.ETAS(ej.Region.box(west=-117, east=-116, south=33, north=34), 1.0, preset="regional")
    return timed_fit(model, catalog, start="2009-01-01", end="2016-01-01")


def branching(_):
    """Seconds for a million events after a magnitude 7.5, the best of three runs that are compiled already."""
    fixed = {"mu": 0.05, "K": 0.2, "alpha": 1.6, "c": 0.01, "p": 1.15, "d": 0.3, "q": 1.7, "gamma": 0.4}
    import numpyro.distributions as dist

    region, issued = ej.Region.box(west=45, east=47, south=32.5, north=35.5), pd.Timestamp("2020-01-01", tz="UTC")
    options = {"preset": "petrillo2024", "max_magnitude": 7.5, "productivity": "sampled", "delta_m": 0}
    model = ej.ETAS(region, 3.0, priors=fixed | {"beta": dist.Normal(2.3, 0.001)}, **options)
    catalog = pd.DataFrame({"time": [issued - HOUR], "longitude": 46.0, "latitude": 34.0, "magnitude": 7.5})
    fit, paces = model.fit(catalog, end=issued, sampler="map", progress=False), []
    for seed, simulations in enumerate((100, 20_000, 20_000, 20_000)):
        began = time.perf_counter()
        forecast = fit.forecast("7d", simulations=simulations, seed=seed, progress=False)
        paces.append((time.perf_counter() - began) / forecast.counts().sum() * 1e6)
    return {"seconds": min(paces[1:])}


def simulated(_, events, changing=""):
    """So many events in about thirty years. With `changing`, their `mc` column changes every ten events."""
    region, events = ej.Region.box(**CALIFORNIA), int(events)
    grid = ej.Grid(region, 0.02)
    x, y = np.meshgrid(grid.longitudes + 119.2, grid.latitudes - 37.2)
    faults = sum(np.exp(-(((y + slope * x - shift) / 0.15) ** 2)) for slope, shift in ((1.1, -1.5), (2, 3), (-0.4, -2)))
    truth = ej.ETAS(region, 2.5, preset="regional", background=grid.to_xarray(faults + 0.01, "rate"), delta_m=0)
    catalog = ej.simulate(truth, TRUTH | {"mu": 0.245 * events / 10_958}, start="1990-01-01", end="2040-01-01")
    if changing:
        catalog["mc"] = 2.5 + 0.1 * (np.arange(len(catalog)) // 10 % 2)
    model = ej.ETAS(region, 2.5, preset="regional", early_incompleteness=bool(changing))
    return timed_fit(model, catalog, start="1990-01-01", end=catalog["time"].iloc[events])


def stages(_, *arguments):
    """The command line, with the time spent in getting programs. It knows this version's insides."""
    began = time.perf_counter()
    from etas_jax._cli import _set_up_process, main

    _set_up_process("forecast")
    import etas_jax._sequence  # isort: skip
    from etas_jax._base.programs import Program

    imported, fetch, spent = time.perf_counter(), Program._fetch, {"gradient": 0.0, "other": 0.0}

    def timed(program, *signature):
        start = time.perf_counter()
        found = fetch(program, *signature)
        spent["gradient" if program.__name__ == "advance" else "other"] += time.perf_counter() - start
        return found

    Program._fetch = timed
    assert etas_jax._sequence and main(arguments) == 0
    parts = json.loads((Path(arguments[-1]) / "summary.json").read_text())["seconds"]
    return {
        "importing JAX, NumPyro and the model": imported - began,
        "compiling or loading the gradient": spent["gradient"],
        "the rest of the fit": parts["fit"] - spent["gradient"],
        "simulating": sum(parts.values()) - parts["fit"],
        "reading, maps, plots and writing": time.perf_counter() - imported - sum(parts.values()),
        "compiling or loading other programs, within or beside those": spent["other"],
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", ej.EtasWarning)
    print(json.dumps(globals()[sys.argv[1]](Path(sys.argv[2]), *sys.argv[3:])))
