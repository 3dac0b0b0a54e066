"""Which events a network records."""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array

from etas_jax._laws.magnitude import GutenbergRichter
from etas_jax._laws.numerics import Theta, Values, exprel, library
from etas_jax._laws.parts import Parameter, Part, lognormal
from etas_jax._laws.productivity import Exponential

MASKING_EXCESS = 2.0
"""Events this far above `mc` mask others. Smaller ones do so for seconds only."""
NO_MASK = -30.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


class Detection(NamedTuple):
    """The state of the network at some times: its floor above `mc`, and the event that masks most, with its lag."""

    floor: Values
    mask_magnitude: Values
    mask_lag: Values

    def at(self, index: Values) -> "Detection":
        return Detection(*(field[index] for field in self))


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
        above_floor = library(theta["beta"], state.floor).exp(-sizes.rarity(theta, state.floor))
        return above_floor * exprel(self.log_chance(sizes, theta, state, theta["min_magnitude"] + state.floor))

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
        lowest = theta["min_magnitude"] + state.floor
        span = jnp.maximum(theta["max_magnitude"] - lowest, 0)
        magnitude = lowest + span * (_NODES[:, None] + 1) / 2
        excess = magnitude - theta["min_magnitude"]
        falling = jnp.exp(productivity.log_relative(theta, magnitude) - sizes.rarity(theta, excess))
        lost = 1 - jnp.exp(self.log_chance(sizes, theta, state, magnitude))
        masked = _WEIGHTS @ (sizes.slope(theta, excess) * falling * lost)
        return super().missed(sizes, productivity, theta, state) + span / 2 * masked
