"""The twelve real sequences, and a quick approximate fit for studies that need hundreds."""

from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

import etas_jax as ej
from benchmarks.common import shared
from etas_jax._inference import Diagnostics, find_mode
from etas_jax._model.posterior import Posterior
from etas_jax._model.problem import Problem


class Sequence(NamedTuple):
    name: str
    catalog: pd.DataFrame
    region: ej.Region
    mc: float
    mainshock: pd.Timestamp
    magnitude: float

    def day(self, days: float) -> pd.Timestamp:
        return self.mainshock + pd.Timedelta(days=days)

    @property
    def start(self) -> pd.Timestamp:
        """A year before the mainshock, or the day that the file begins."""
        return max(self.day(-365), self.catalog["time"].iloc[0].floor("D"))


def load() -> list[Sequence]:
    folder = shared() / "data/sequences"
    return [
        Sequence(
            row.name,
            ej.read_catalog(folder / f"{row.name}.csv"),
            ej.Region.box(west=row.west, east=row.east, south=row.south, north=row.north),
            row.mc,
            pd.Timestamp(row.mainshock_time),
            row.mainshock_magnitude,
        )
        for row in pd.read_csv(folder / "index.csv").itertuples()
    ]


@jax.jit
def _thetas(posterior: Posterior, z: np.ndarray) -> dict[str, jax.Array]:
    return dict(jax.lax.map(posterior.theta, z))


def laplace_fit(model: ej.ETAS, catalog: pd.DataFrame, *, start: pd.Timestamp, end: pd.Timestamp) -> ej.Fit:
    """Draws from the Gaussian at the posterior's mode: some thirty times cheaper than NUTS."""
    problem = Problem.build(model, catalog, start, end)
    with jax.enable_x64(True):
        mode = find_mode(problem.posterior, problem.posterior.start())
        z = np.random.default_rng(0).multivariate_normal(mode.z, mode.covariance, 256)
        draws = {name: np.asarray(values)[None] for name, values in _thetas(problem.posterior, z).items()}
    return ej.Fit(problem, "laplace", 0, draws, {}, Diagnostics(), (), 0.0, {"log_density": mode.value})
