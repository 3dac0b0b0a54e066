"""Two scenarios that the tests of simulations and forecasts share, so that little is compiled."""

import warnings
from dataclasses import dataclass, replace
from functools import cache

import jax.numpy as jnp
import numpy as np
import pandas as pd
import shapely

import etas_jax as ej
from benchmarks.scenario import scenario_of
from etas_jax._forecast import forecast
from etas_jax._laws.background import Background
from etas_jax._laws.mainshock import MainshockLaw
from etas_jax._laws.sources import Laws, Patches, Places
from etas_jax._laws.space import SpatialKernel, Widths
from etas_jax._laws.time import TaperedOmori

START = pd.Timestamp("2020-01-01", tz="UTC")
BOX = (45.0, 46.0, 34.0, 35.0)
REGION = ej.Region.box(west=45, east=46, south=34, north=35)
MODEL = ej.ETAS(REGION, 3.0, preset="petrillo2024", max_magnitude=7.0)
PARAMETERS = {"mu": 0.5, "K": 0.3, "alpha": 1.3, "c": 0.01, "p": 1.2, "d": 0.3, "q": 1.6, "gamma": 0.4, "beta": 2.3}
# A mainshock near the east side, one event outside the region, and one on a corner of the 0.05° cells.
PAST = np.array([[-3.0, 44.98, 34.6, 5.5], [-0.05, 45.87, 34.43, 6.8], [-0.01, 45.3, 34.2, 4.5]])
NOTCHED = ej.Region.polygon(
    shapely.Polygon(
        [(179.4, -61), (180.8, -61.1), (180.9, -60), (180.2, -60.4), (179.5, -60)],
        [[(179.7, -60.8), (179.9, -60.8), (179.8, -60.6)]],
    )
)


@dataclass(frozen=True)
class Gaussian(SpatialKernel):
    """A user's kernel, with no parameter of its own and no tail."""

    def log_peak(self, theta):
        return -np.log(2 * np.pi)

    def log_shape(self, theta, z):
        return -z / 2

    def survival(self, theta, z):
        return jnp.exp(-z / 2)

    def inverse_survival(self, theta, share):
        return -2 * jnp.log(share)


def frame(rows):
    events = pd.DataFrame(rows, columns=["time", "longitude", "latitude", "magnitude"])
    return events.assign(time=START + pd.to_timedelta(events["time"], unit="D"))


def with_draws(scenario, **values):
    """The scenario with some parameters set to numbers, or to equally many draws."""
    size = max([np.size(value) for value in values.values()], default=1)
    draws = {name: np.resize(np.asarray(value, float), size) for name, value in (scenario.draws | values).items()}
    return replace(scenario, draws=draws)


@cache
def _plain():
    return scenario_of(MODEL, PARAMETERS, frame(PAST), at=START)


def plain(**values):
    """The papers' laws in a box."""
    return with_draws(_plain(), **values)


@cache
def rich():
    """A tapered law, a user's kernel, magnitude steps, a mainshock in patches with its own decay, a background map, and
    a concave region with a hole across longitude 180."""
    grid, past = ej.Grid(NOTCHED, 0.25), _plain().past
    shares = grid.area_km2 * np.exp(np.arange(grid.shape[1]) / 2)
    patches = Patches(np.full(3, 6.0), np.zeros(3, bool), np.array([0.5, 0.3, 0.2]), np.array([2.0, 4.0, 8.0]))
    places = past.event_places
    past = past._replace(
        event_places=Places(places.time, places.longitude + 134.6, places.latitude - 95),
        patches=patches,
        patch_places=Places(np.full(3, -0.2), np.array([179.75, 180.0, 180.2]), np.array([-60.58, -60.5, -60.42])),
    )
    laws, background = (
        Laws(TaperedOmori(), Gaussian(), mainshock=MainshockLaw(True, Widths().declared[:1])),
        Background(grid, shares / shares.sum()),
    )
    scenario = replace(_plain(), region=NOTCHED, laws=laws, past=past, background=background)
    main = {"K_main": 0.02, "K_second": 0.02, "p_main": 1.3, "d_main": 1.0}
    steps = {"delta_m": 0.1, "min_magnitude": 2.95}
    return with_draws(scenario, K=np.linspace(0.15, 0.35, 50), p=0.8, tau=1.5, mu=2.0, d=0.5, **main, **steps)


def quietly(scenario, days, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ej.EtasWarning)
        return forecast(scenario, days, progress=False, **options)


@cache
def simulated(name, method="branching"):
    return quietly({"plain": plain, "rich": rich}[name](), 3, simulations=6000, method=method)
