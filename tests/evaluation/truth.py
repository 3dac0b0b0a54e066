"""A small model with known parameters, which the tests of evaluation, updating and backtests share."""

from functools import cache

import numpy as np
import pandas as pd

import etas_jax as ej
from etas_jax._inference import Diagnostics
from etas_jax._model.problem import Problem
from etas_jax._simulation.synthetic import simulate

REGION = ej.Region.box(west=10, east=11, south=40, north=41)
ORIGIN = pd.Timestamp("2030-01-01", tz="UTC")
DAY = pd.Timedelta(days=1)
TRUE = {"mu": 1.0, "K": 0.3, "alpha": 1.4, "c": 0.02, "p": 1.25, "d": 2.0, "q": 1.7, "gamma": 0.0, "beta": 2.3}
MAINSHOCK = pd.DataFrame({"time": [ORIGIN], "longitude": 10.5, "latitude": 40.5, "magnitude": 6.8})


def model(*free, mc=3.0, **options):
    """The true model, with the preset's priors on the `free` parameters."""
    fixed = {name: value for name, value in TRUE.items() if name not in free}
    priors = fixed | options.pop("priors", {})
    options = {"productivity": "sampled", "max_magnitude": 6.9} | options
    return ej.ETAS(REGION, mc, preset="ebrahimian2022", priors=priors, **options)


@cache
def catalog(seed=0, days=12):
    return simulate(model(), TRUE, start=ORIGIN, end=ORIGIN + days * DAY, given=MAINSHOCK, seed=seed)


def fit_at(events, end, *changes, start=ORIGIN, of=None):
    """A fit whose draws are the true parameters under each of the `changes`."""
    draws = {name: np.array([[(TRUE | change)[name] for change in changes or [{}]]]) for name in TRUE}
    return ej.Fit(Problem.build(of or model(), events, start, end), "nuts", 0, draws, {}, Diagnostics(), (), 0.0)
