"""Which events a network records."""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array

from etas_jax._laws.listing import Listing
from etas_jax._laws.magnitude import GutenbergRichter
from etas_jax._laws.numerics import Theta, Values, exprel, library
from etas_jax._laws.parts import Parameter, Part, lognormal
from etas_jax._laws.productivity import Exponential

MASKING_EXCESS = 2.0
"""Events this far above `mc` mask others. Smaller ones do so for seconds only."""
NO_MASK = -30.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


class Detection(NamedTuple):
    """The state of the network at some times: its floor above `mc`, and the event that masks most, with its lag.

    A final list has no `listing`.
    """

    floor: Values
    mask_magnitude: Values
    mask_lag: Values
    listing: Listing | None = None

    def at(self, index: Values) -> "Detection":
        return jax.tree.map(lambda values: values[index], self)


def above_floor(sizes: GutenbergRichter, theta: Theta, state: Detection) -> tuple[Values, Values]:
    """Magnitudes and their weights, on a first axis, for integrals over the real events above the floor."""
    xp, lowest = library(theta["beta"], state.floor), theta["min_magnitude"] + state.floor
    span = xp.maximum(theta["max_magnitude"] - lowest, 0)
    magnitude = lowest + span * (_NODES[:, None] + 1) / 2
    excess = magnitude - theta["min_magnitude"]
    return magnitude, span / 2 * _WEIGHTS[:, None] * sizes.slope(theta, excess) * xp.exp(-sizes.rarity(theta, excess))


@dataclass(frozen=True)
class Floor(Part):
    """Everything is recorded above the catalogue's own threshold of the time, its *floor*, and nothing below."""

    slot: ClassVar[str] = "detection"
    masks: ClassVar[bool] = False

    def log_chance(self, sizes: GutenbergRichter, theta: Theta, state: Detection, magnitude: Values) -> Values:
        """The log chance that an event above the floor is recorded."""
        return 0.0 * magnitude

    def recorded_share(self, sizes: GutenbergRichter, theta: Theta, state: Detection) -> Values:
        """The share of all events above `mc` that is recorded."""
        share = library(theta["beta"], state.floor).exp(-sizes.rarity(theta, state.floor))
        return share * exprel(self.log_chance(sizes, theta, state, theta["min_magnitude"] + state.floor))

    def missed(self, sizes: GutenbergRichter, productivity: Exponential, theta: Theta, state: Detection) -> Array:
        """The productivity, over K, that is missed for each real event."""
        at_lowest = jnp.exp(productivity.log_relative(theta, theta["min_magnitude"]))
        return at_lowest * sizes.moment(theta, theta["alpha"], state.floor)


@dataclass(frozen=True)
class Masking(Floor):
    """After an event of magnitude M small ones are also masked.

    The threshold mc(t) = M - G - H · log10(t) of Helmstetter, Kagan & Jackson (2006) is softened to the chance
    exp(-exp(beta · (mc(t) - m))), which is the form that a blind time gives (Hainzl 2016).
    """

    masks: ClassVar[bool] = True

    @property
    def declared(self) -> tuple[Parameter, ...]:
        return (
            Parameter("G", "early incompleteness: offset", dist.Normal(4.99, 0.32), start=5.0, low=-math.inf),
            Parameter("H", "early incompleteness: recovery", lognormal(0.723, 0.16), start=0.75, closed=True),
        )

    def log_chance(self, sizes: GutenbergRichter, theta: Theta, state: Detection, magnitude: Values) -> Values:
        xp, lowest = library(theta["G"], magnitude, state.mask_lag), theta["min_magnitude"]
        threshold = state.mask_magnitude - theta["G"] - theta["H"] * xp.log10(state.mask_lag)
        return -xp.exp(
            xp.minimum(sizes.rarity(theta, threshold - lowest) - sizes.rarity(theta, magnitude - lowest), 30)
        )

    def missed(self, sizes: GutenbergRichter, productivity: Exponential, theta: Theta, state: Detection) -> Array:
        magnitude, weight = above_floor(sizes, theta, state)
        lost = 1 - jnp.exp(self.log_chance(sizes, theta, state, magnitude))
        masked = jnp.sum(weight * jnp.exp(productivity.log_relative(theta, magnitude)) * lost, axis=0)
        return super().missed(sizes, productivity, theta, state) + masked


@dataclass(frozen=True)
class KeepingUp(Part):
    """Analysts who get through whatever the stations record."""

    slot: ClassVar[str] = "analysts"
    swamps: ClassVar[bool] = False

    def pace(self, theta: Theta, state: Detection) -> Values:
        """The share of the events, whatever their size, that ever gets into the list."""
        return 1.0


@dataclass(frozen=True)
class Swamping(KeepingUp, name="swamping"):
    """After a great shock they may work at a fixed pace, and lose large and small events alike.

    A worldwide network lists half of them `swamping` days after it. The prior is so wide that a network mostly either
    keeps up or lists next to nothing, which a few events soon tell apart. A denser one has far more to get through.
    This is an assumption: the catalogues that the other priors are learned from were all completed afterwards.
    """

    swamps: ClassVar[bool] = True
    MEDIAN_DAYS: ClassVar[float] = 1e-5
    LOG_SD: ClassVar[float] = 6.0
    _GREAT, _WORLDWIDE, _DENSEST, _PER_LEVEL, _LAG = 7.0, 4.5, 2.0, 1.6, 0.01

    @property
    def declared(self) -> tuple[Parameter, ...]:
        words, prior = "days until a swamped network lists half", lognormal(self.MEDIAN_DAYS, self.LOG_SD)
        return (Parameter("swamping", words, prior, self.MEDIAN_DAYS, closed=True, neutral=0.0),)

    def pace(self, theta: Theta, state: Detection) -> Values:
        xp = library(theta["network_level"], state.mask_lag)
        denser = self._WORLDWIDE - xp.clip(theta["network_level"], self._DENSEST, self._WORLDWIDE)
        size = 10 ** (self._PER_LEVEL * denser) / (1 + 100 ** xp.minimum(self._GREAT - state.mask_magnitude, 9))
        return 1 / (1 + theta["swamping"] * size / (state.mask_lag + self._LAG))
