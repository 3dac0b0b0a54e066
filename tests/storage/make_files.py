"""Store one of everything that a user can store, with the numbers that it gives: `python -m tests.storage.make_files`.

Run it for each new format version, with no folder of that version there. Never make a released one again.
"""

import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import numpyro.distributions as dist
import pandas as pd

import etas_jax as ej

FILES = Path(__file__).parent / "files"
REGION = ej.Region.box(west=179.6, east=-179.8, south=-37.8, north=-37.4)
ORIGIN, DAY = pd.Timestamp("2030-03-04T12:00Z"), pd.Timedelta(days=1)
ISSUED, SIMULATIONS = ORIGIN + DAY, 40_000
_GRID = ej.Grid(REGION, 0.1)
_MAP = _GRID.to_xarray(_GRID.area_km2 * (1 + np.arange(_GRID.shape[1])), "background")
_TRACE = [(179.8, -37.65), (179.99, -37.55)]
# The sampler, and the keywords of the model.
MODELS = {
    "default": ("nuts", {}),
    "line": ("map", {"rupture": "line", "background": "uniform", "priors": {"alpha": dist.Gamma(20.0, 14.0)}}),
    "ellipse": ("map", {"rupture": "ellipse", "background": _MAP}),
    "trace": ("map", {"rupture": _TRACE, "background": "uniform", "priors": {"mu": 0.02}}),
    "regional": ("map", {"preset": "regional"}),
    "ebrahimian2022": ("adaptive-mh", {"preset": "ebrahimian2022"}),
    "darzi2023": ("metropolis", {"preset": "darzi2023"}),
    "darzi2023-iceland": ("map", {"preset": "darzi2023-iceland", "scheme": "fast"}),
    "petrillo2024": ("mle", {"preset": "petrillo2024"}),
}


def invented():
    """Two years of scattered events, an M6.4, and four days of its aftershocks from magnitude 2.5 up."""
    random = np.random.default_rng(1)
    lags = np.r_[np.sort(-700 * random.random(220)), 0, np.sort(0.01 * 400 ** random.random(130))]
    along, across = random.normal(0, 0.08, len(lags)), random.normal(0, 0.02, len(lags)) * np.where(lags < 0, 3, 1)
    magnitude = np.round(2.45 + np.minimum(random.exponential(1 / np.where(lags < 0, 4.5, 2.0)), 2.5), 1)
    return pd.DataFrame(
        {
            "time": ORIGIN + pd.to_timedelta(np.round(lags * 86_400), unit="s"),
            "longitude": (np.round(179.9 + along * (lags != 0), 3) + 180) % 360 - 180,
            "latitude": np.round(-37.6 + (along / 2 + across) * (lags != 0), 3),
            "magnitude": np.where(lags == 0, 6.4, magnitude),
            "depth": np.round(random.uniform(5, 15, len(lags)), 1),
        }
    )


def events():
    return ej.read_catalog(FILES / "events.csv")


def replay(out, windows, presets=("sequence", "darzi2023"), **options):
    models = [ej.ETAS(REGION, 3.0, preset=preset, **options) for preset in presets]
    settings = {"rule": "mean", "sampler": "map", "simulations": 24, "cell_degrees": 0.1, "progress": False}
    return ej.backtest(models, events(), at=ISSUED, end=ISSUED + windows * DAY, out=out, **settings)


def replay_facts(result):
    return result.table[["events_used", "observed", "mean", "high_95", "spatial_score"]].to_dict("list")


def forecast_facts(forecast):
    return {
        "counts": forecast.counts().tolist(),
        "recorded": forecast.recorded().counts().tolist(),
        "half a day": forecast.until("12h").counts(3.5).tolist(),
        "poisson": forecast.poisson_probability(6.0),
    }


def map_facts(forecast):
    return {"rate": forecast.rate_map(cell_degrees=0.1).to_numpy().ravel().tolist()}


def fit_facts(fit):
    summary = fit.summary()
    return {
        "events": fit.events_used,
        "parameters": list(summary.index),
        "means": summary["mean"].tolist(),
        "background": float(fit.background.max()),
    }


def simulated_facts(fit, simulations):
    """The mean and the standard deviation of log(1 + count), for events chosen by time, size and place."""
    events = fit.forecast("1d", simulations=simulations, seed=8, max_events=300, progress=False).catalogs
    east, north = events["longitude"] % 360 - 179.9, events["latitude"] + 37.6
    chosen = {
        "all": events["magnitude"] > 0,
        "early": events["time"] < ISSUED + DAY / 4,
        "large": events["magnitude"] >= 3.75,
        "near": np.hypot(east, north) < 0.05,
        "along": east * north > 0,
    }
    logs = {
        name: np.log1p(np.bincount(events["catalog_id"][kept], minlength=simulations)) for name, kept in chosen.items()
    }
    return {name: [round(values.mean(), 5), round(values.std(), 5)] for name, values in logs.items()}


def likelihood_facts(fit):
    values = {name: float(np.median(fit.draws[name])) for name in fit.model.parameters if fit.draws[name].ndim == 2}
    values |= {name: np.median(fit.draws[name], (0, 1)) for name in fit.model.parameters if name not in values}
    score = fit.score(events(), end=ISSUED + 2 * DAY)
    return {
        "log-likelihood": float(fit.model.log_likelihood(values, events(), start=fit.start, end=fit.end)),
        "score": [score.total, score.temporal, score.events],
    }


def fern_facts(path):
    from etas_jax.fern import FERNFit

    fit, places = FERNFit.load(path), {"longitude": [179.9, -179.9], "latitude": [-37.6, -37.5]}
    return {"rate": fit.rate(events(), at=ISSUED, **places).tolist(), "seed": fit.seed}


def make(folder):
    from etas_jax.fern import FERN

    facts, catalog, quiet = {}, events(), {"progress": False}

    def keep(name, found):
        facts[name] = found
        (folder / "facts.json").write_text(
            "{\n" + ",\n".join(json.dumps({k: v})[1:-1] for k, v in facts.items()) + "\n}\n"
        )

    for name, (sampler, options) in MODELS.items():
        chains = {} if sampler in ("map", "mle") else {"chains": 2, "draws": 12, "warmup": 200}
        fit = ej.ETAS(REGION, 3.0, **options).fit(catalog, end=ISSUED, sampler=sampler, seed=3, **chains, **quiet)
        forecast = fit.forecast("1d", simulations=30, seed=5, max_events=300, **quiet)
        forecast.save(folder / f"{name}.nc")
        loaded = ej.load_forecast(folder / f"{name}.nc")
        found = {"fit": fit_facts(loaded.fit), "forecast": forecast_facts(loaded), "map": map_facts(loaded)}
        found |= {"likelihood": likelihood_facts(loaded.fit), "simulated": simulated_facts(loaded.fit, SIMULATIONS)}
        keep(name, found)
        if name == "default":
            omori = ej.reference_forecast(
                "omori", catalog, "1d", region=REGION, mc=3.0, at=ORIGIN + DAY / 200, simulations=20
            )
            for label, other in {"recorded": forecast.recorded(), "reference": omori}.items():
                other.save(folder / f"{label}.nc")
                other = ej.load_forecast(folder / f"{label}.nc")
                keep(label, {"forecast": forecast_facts(other), "map": map_facts(other)})
            ej.write_report(forecast, folder / "folder")
            for path in (folder / "folder").iterdir():
                if path.name not in ("fit.nc", "summary.json"):
                    path.unlink()

    keep("backtest", replay_facts(replay(folder / "backtest", 2)))
    shutil.rmtree(folder / "backtest")
    replay(folder / "backtest", 1)
    for path in (folder / "backtest").glob("*.*"):
        path.unlink()
    FERN(REGION, 2.5).fit(catalog, end=ORIGIN, penalties=[6.0], steps=10, seed=2, **quiet).save(folder / "fern.npz")
    keep("fern", fern_facts(folder / "fern.npz"))


if __name__ == "__main__":
    from etas_jax._storage.container import FORMAT

    warnings.simplefilter("ignore", ej.EtasWarning)
    if not (FILES / "events.csv").exists():
        invented().to_csv(FILES / "events.csv", index=False)
    (FILES / f"v{FORMAT}").mkdir()
    make(FILES / f"v{FORMAT}")
