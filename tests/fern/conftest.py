"""One simulated catalogue and one trained network for all the tests, with the true model in plain NumPy."""

import numpy as np
import pandas as pd
import pytest

from etas_jax._base.sphere import KM_PER_DEGREE
from etas_jax._data.region import Region

ORIGIN = pd.Timestamp("2000-01-01", tz="UTC")


class Truth:
    """ETAS on a box at the equator, flat enough to be a plane. A third of its background is one blob."""

    region = Region.box(west=179, east=-179, south=-1, north=1)
    half_km = KM_PER_DEGREE
    mc, lowest, days = 3.0, 2.5, 4000
    mu, k, alpha, c, p, q = 0.7, 0.17, 1.6, 0.02, 1.25, 1.8
    blob_km = 15.0

    @staticmethod
    def time(days):
        return ORIGIN + pd.Timedelta(days=days)

    @staticmethod
    def width(magnitude):
        return 2.5 * np.exp(0.4 * (magnitude - 3))

    def productivity(self, magnitude):
        return self.k * np.exp(self.alpha * (magnitude - self.lowest))

    def offsets(self, magnitude, rng):
        r = self.width(magnitude) * np.sqrt(rng.random(magnitude.shape) ** (1 / (1 - self.q)) - 1)
        return r * np.exp(2j * np.pi * rng.random(magnitude.shape))

    def inside(self, z):
        return (np.abs(z.real) < self.half_km) & (np.abs(z.imag) < self.half_km)

    def __init__(self):
        rng = np.random.default_rng(1)
        n = rng.poisson(self.mu * self.days)
        even, blob = rng.uniform(-self.half_km, self.half_km, (n, 2)), rng.normal(30, self.blob_km, (n, 2))
        t, z = rng.uniform(0, self.days, n), np.where(rng.random((n, 1)) < 1 / 3, blob, even) @ [1, 1j]
        generations = []
        while len(t):
            m = self.lowest - np.log10(1 - rng.random(len(t)) * (1 - 10**-4.0))
            generations.append((t, z, m))
            parent = np.repeat(np.arange(len(t)), rng.poisson(self.productivity(m)))
            t = t[parent] + self.c * (rng.random(len(parent)) ** (1 / (1 - self.p)) - 1)
            z = z[parent] + self.offsets(m[parent], rng)
            t, z = (values[(t < self.days) & self.inside(z)] for values in (t, z))
        t, z, m = map(np.concatenate, zip(*generations, strict=True))
        self.t, self.z, self.m = (values[np.argsort(t)] for values in (t, z, m))
        self.catalog = pd.DataFrame(
            {
                "time": ORIGIN + pd.to_timedelta(np.round(self.t * 86_400e3), unit="ms"),
                "longitude": (self.z.real / KM_PER_DEGREE) % 360 - 180,
                "latitude": self.z.imag / KM_PER_DEGREE,
                "magnitude": self.m,
                "depth": rng.uniform(0, 20, len(t)),
            }
        )

    def log_likelihoods(self, start, end):
        """Per event at or above `mc`: of the true model, and of the best constant rate."""
        scored = (self.t >= start) & (self.t < end) & (self.m >= self.mc)
        share = (10 ** (self.lowest - self.mc) - 10**-4.0) / (1 - 10**-4.0)
        area, z = 4 * self.half_km**2, self.z[scored]
        blob = np.exp(-(np.abs(z - 30 - 30j) ** 2) / (2 * self.blob_km**2)) / (2 * np.pi * self.blob_km**2)
        lag, w2 = self.t[scored, None] - self.t, self.width(self.m) ** 2
        in_time = (lag > 0) * (self.p - 1) / self.c * (1 + np.abs(lag) / self.c) ** -self.p
        in_space = (self.q - 1) / (np.pi * w2) * (1 + np.abs(z[:, None] - self.z) ** 2 / w2) ** -self.q
        rates = share * (self.mu * (2 / 3 / area + blob / 3) + (in_time * in_space) @ self.productivity(self.m))
        kept = self.inside(self.z + self.offsets(np.tile(self.m, (100, 1)), np.random.default_rng(0))).mean(0)
        before, after = ((1 + np.maximum(edge - self.t, 0) / self.c) ** (1 - self.p) for edge in (start, end))
        expected = share * (self.mu * (end - start) + np.sum(self.productivity(self.m) * kept * (before - after)))
        return np.log(rates).mean() - expected / len(z), np.log(len(z) / area / (end - start)) - 1


@pytest.fixture(scope="session")
def truth():
    return Truth()


@pytest.fixture(scope="session")
def options(truth):
    times = {"start": truth.time(100), "validation_start": truth.time(2200), "end": truth.time(2800)}
    return {**times, "penalties": (20.0, 6.0), "steps": 200, "progress": False}


@pytest.fixture(scope="session")
def checkpoints(tmp_path_factory):
    return tmp_path_factory.mktemp("checkpoints")


@pytest.fixture(scope="session")
def fit(truth, options, checkpoints):
    from etas_jax.fern import FERN

    return FERN(truth.region, mc=truth.mc, input_mc=truth.lowest).fit(truth.catalog, checkpoints=checkpoints, **options)
