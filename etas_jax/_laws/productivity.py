"""How many direct aftershocks an event has, over all time and space."""

import math
from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import ndtri

from etas_jax._laws.magnitude import GutenbergRichter
from etas_jax._laws.numerics import Theta, Values, library
from etas_jax._laws.parts import Parameter, Part, Shift, lognormal, subcritical

BRANCHING_RATIO = Parameter(
    "branching_ratio", "mean number of direct aftershocks", subcritical(0.777, 1.0), start=0.5, closed=True
)
"""It follows from the others, or is sampled in K's place."""


def _k_with_mc(theta: Theta, shift: Shift) -> Values:
    return shift.share * library(theta["alpha"]).exp(theta["alpha"] * shift.step)


@dataclass(frozen=True)
class Exponential(Part):
    """K · exp(alpha · (m - mc))."""

    slot: ClassVar[str] = "productivity"
    own_events: ClassVar[int] = 0
    """How many of the past's large events have a productivity of their own."""

    @property
    def declared(self) -> tuple[Parameter, ...]:
        return (
            Parameter("K", "productivity", lognormal(0.2, 1.0), start=0.1, closed=True, with_mc=_k_with_mc),
            Parameter("alpha", "growth of productivity with magnitude", lognormal(1.27, 0.19), start=1.5, closed=True),
        )

    def log_relative(self, theta: Theta, magnitude: Values) -> Array:
        """The log of the mean productivity, less log K."""
        return theta["alpha"] * (magnitude - theta["mc"])

    def expected(self, theta: Theta, magnitude: Values) -> Array:
        return theta["K"] * jnp.exp(self.log_relative(theta, magnitude))

    def mean_relative(self, sizes: GutenbergRichter, theta: Theta) -> Values:
        """The mean productivity over K, for magnitudes from the cut law."""
        return sizes.mean_exponential(theta, theta["alpha"])

    def log_own(self, theta: Theta, rank: Values) -> Values:
        """The log of past events' productivity over the mean. `rank` counts the large ones from 1, and is else 0."""
        return 0.0

    def drawn(self, theta: Theta, magnitude: Values, luck: Values, count: Values = 1.0) -> Array:
        """The mean productivity of `count` simulated events of one magnitude. `luck` is a uniform number."""
        return self.expected(theta, magnitude)


@dataclass(frozen=True)
class OwnProductivity(Exponential, name="own_productivity"):
    """Each large event's productivity is the mean one times a lognormal factor, of mean 1 and log-sd `scatter`.

    The factors of the largest past events are parameters. A simulated large event draws its own, so it may turn out to
    be a second mainshock.
    """

    own_events: ClassVar[int] = 6
    LARGE_ABOVE_MC: ClassVar[float] = 0.8
    _SCATTER: ClassVar[float] = 0.8

    @property
    def declared(self) -> tuple[Parameter, ...]:
        words, prior = (
            "log of a large event's productivity over the mean",
            dist.Normal(-(self._SCATTER**2) / 2, self._SCATTER),
        )
        return (
            *super().declared,
            Parameter("own", words, prior, 0.0, low=-math.inf, size=self.own_events, neutral=0.0),
            Parameter(
                "scatter", "log-sd of simulated large events' productivity", self._SCATTER, closed=True, neutral=0.0
            ),
        )

    def log_own(self, theta: Theta, rank: Values) -> Values:
        return jnp.stack([0.0, *(theta[f"own[{k}]"] for k in range(self.own_events))])[rank]

    def drawn(self, theta: Theta, magnitude: Values, luck: Values, count: Values = 1.0) -> Array:
        luck = ndtri(jnp.clip(luck, 1e-7, 1 - 1e-7).astype(jnp.float32))
        scatter = jnp.sqrt(jnp.log1p(jnp.expm1(theta["scatter"] ** 2) / jnp.maximum(count, 1)))
        scatter = jnp.where(magnitude >= theta["mc"] + self.LARGE_ABOVE_MC - 1e-5, scatter, 0.0)
        return theta["K"] * jnp.exp(self.log_relative(theta, magnitude) + scatter * (luck - scatter / 2))
