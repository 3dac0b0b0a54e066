"""A made-up sequence across longitude 180, with fits and forecasts of it that need no sampler."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

import etas_jax as ej
from etas_jax._forecast import Forecast
from etas_jax._inference import diagnose
from etas_jax._laws.parts import stacked
from etas_jax._model.problem import Problem
from etas_jax._simulation.ensemble import Ensemble

REGION = ej.Region.box(west=179.4, east=-179.4, south=-38.0, north=-37.0)
ORIGIN = pd.Timestamp("2030-03-04T12:00Z")
ISSUED = ORIGIN + pd.Timedelta(days=1)
HOSTILE = "<script>alert(1)</script> & $\\bad{$"
_TYPICAL = {"mu": 0.05, "K": 0.1, "branching_ratio": 0.5, "alpha": 1.7, "c": 0.01, "p": 1.15, "tau": 300.0, "d": 0.2}
_TYPICAL |= {"q": 1.8, "gamma": 0.45, "beta": 2.3, "G": 4.8, "H": 0.75, "K_main": 0.05, "K_second": 0.05, "d_main": 1.0}
_TYPICAL |= {"swamping": 1e-5}


def sequence(longitude=179.9, count=60, days=9.0):
    """An M6.4 and its aftershocks of magnitude 3 and above, along a line to the north-east."""
    random = np.random.default_rng(1)
    lags = np.sort(0.01 * (days / 0.01) ** random.random(count))
    along = random.normal(0, 0.1, count)
    return pd.DataFrame(
        {
            "time": ORIGIN + pd.to_timedelta(np.round(np.r_[0, lags] * 86_400), unit="s"),
            "longitude": (np.round(longitude + np.r_[0, along + random.normal(0, 0.02, count)], 3) + 180) % 360 - 180,
            "latitude": np.round(-37.6 + np.r_[0, along / 2 + random.normal(0, 0.02, count)], 3),
            "magnitude": np.r_[6.4, np.round(2.95 + random.exponential(1 / 2.3, count), 1)],
            "depth": 12.0,
            "event_id": [HOSTILE, "é震", *(f"id{number}" for number in range(count - 1))],
        }
    )


def fit_of(model, catalog=None, *, draws=250):
    """Draws scattered around typical values."""
    problem = Problem.build(model, sequence() if catalog is None else catalog, None, ISSUED)
    random, values = np.random.default_rng(2), {}
    neutral = {each: p.neutral for p in problem.declared.values() if p.neutral is not None for each in p.elements}
    for name in (*problem.parameters, "branching_ratio"):
        prior, typical = problem.priors.get(name), _TYPICAL.get(name, _TYPICAL.get(name.removesuffix("_main"), 1.0))
        scatter = typical * np.exp(0.02 * random.normal(size=(4, draws)))
        scatter = np.abs(scatter - 1) + neutral[name] if name in neutral and name not in _TYPICAL else scatter
        values[name] = np.full((4, draws), prior) if isinstance(prior, float) else scatter
    stats = {"diverging": np.zeros((4, draws), bool), "n_steps": random.integers(1, 16, (4, draws))}
    # Among so many parameters, one of these short chains may pass the limit of R-hat by chance.
    found = replace(diagnose(values, stats), max_r_hat=1.004, warnings=())
    return ej.Fit(problem, "nuts", 7, stacked(values), stats, found, (), 1.5, {"evaluations": 12})


@cache
def fit():
    return fit_of(ej.ETAS(REGION, mc=3.0))


@cache
def forecast():
    return fit().forecast("7d", simulations=400, seed=3, progress=False)


def altered(forecast, **changes):
    """With changes that a user may not make, since the catalogues stay as they are."""
    return replace(forecast, _simulated_as=None, **changes)


def with_events(source, ensemble):
    """The forecast with other simulated events."""
    return replace(source, _ensemble=ensemble)


def emptied(source, catalogs):
    """The forecast with no event in the given catalogues."""
    events = source._ensemble
    return with_events(source, events.keep(~np.isin(events.catalog, catalogs)))


def reference(region=REGION, simulations=50):
    """A forecast with no fit, whose map rises to the east and north."""
    random = np.random.default_rng(4)
    catalog = np.repeat(np.arange(simulations), random.poisson(4, simulations))
    inner, count = region.geometry.representative_point(), len(catalog)
    places = inner.x + random.uniform(-0.05, 0.05, count), inner.y + random.uniform(-0.05, 0.05, count)
    events = catalog, random.random(count), *places, 3 + np.minimum(random.exponential(0.4, count), 3)
    west, _, south, _ = region.bounds
    return Forecast(
        region=region,
        start=ISSUED,
        end=ISSUED + pd.Timedelta(days=1),
        mc=3.0,
        min_magnitude=3.0,
        max_magnitude=7.0,
        delta_m=0.0,
        seed=0,
        method="slope",
        _ensemble=Ensemble.uncapped(*events, beta=np.full(simulations, 2.5)),
        _source=lambda grid: grid.area_km2 * (1 + 3 * (grid.longitudes - west) + (grid.latitudes[:, None] - south)),
    )
