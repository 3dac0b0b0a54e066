"""How large events are.

`min_magnitude` lies half a step below the lowest step used, and is `mc` for continuous magnitudes. The likelihood
leaves a law open above; simulations and the branching ratio cut it at `max_magnitude`.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpyro.distributions as dist

from etas_jax._data.events import MAGNITUDE_TOLERANCE
from etas_jax._laws.numerics import Theta, Values, exprel, library
from etas_jax._laws.parts import Parameter, Part, lognormal


@dataclass(frozen=True)
class GutenbergRichter(Part):
    """Exponential with rate `beta`. Another law overrides `rarity`, `slope`, `excess` and `moment`."""

    slot: ClassVar[str] = "magnitude"

    @property
    def declared(self) -> tuple[Parameter, ...]:
        return (Parameter("beta", "b-value × ln 10", lognormal(2.4, 0.1), start=2.1),)

    def rarity(self, theta: Theta, excess: Values) -> Values:
        """Minus the log of the share of events that lie more than `excess` above `min_magnitude`."""
        return theta["beta"] * excess

    def slope(self, theta: Theta, excess: Values) -> Values:
        """The derivative of `rarity`."""
        return theta["beta"]

    def excess(self, theta: Theta, rarity: Values) -> Values:
        """The inverse of `rarity`."""
        return rarity / theta["beta"]

    def log_density(self, theta: Theta, magnitude: Values) -> Values:
        excess = magnitude - theta["min_magnitude"]
        return library(theta["beta"], excess).log(self.slope(theta, excess)) - self.rarity(theta, excess)

    def quantile(self, theta: Theta, share: Values) -> Values:
        """The magnitude with `share` of the cut law below it, rounded to the catalogue's steps."""
        return self.exceeded_by(theta, 1 - share)

    def exceeded_by(self, theta: Theta, share: Values) -> Values:
        """As `quantile`, from the share above, which resolves the rarest magnitudes in single precision too."""
        lowest, highest, step = theta["min_magnitude"], theta["max_magnitude"], theta["delta_m"]
        xp = library(theta["beta"], share)
        like = xp.result_type(share, theta["beta"])
        low = {**theta, "min_magnitude": xp.asarray(lowest, like)}
        beyond = xp.exp(-self.rarity(low, xp.asarray(highest - lowest, like)))
        excess = xp.maximum(self.excess(low, -xp.log(beyond + share * (1 - beyond))), 0)
        safe = xp.where(step > 0, step, 1.0)
        return xp.minimum(lowest + xp.where(step > 0, (xp.floor(excess / safe) + 0.5) * safe, excess), highest)

    def share_at_least(self, theta: Theta, magnitude: Values) -> Values:
        """The share of the values of `quantile` that reach `magnitude`."""
        lowest, highest, step = theta["min_magnitude"], theta["max_magnitude"], theta["delta_m"]
        xp = library(theta["beta"], magnitude)
        safe = xp.where(step > 0, step, 1.0)
        steps = xp.ceil((magnitude - MAGNITUDE_TOLERANCE - lowest) / safe - 0.5)
        edge = xp.clip(xp.where(step > 0, lowest + steps * safe, magnitude), lowest, highest)
        return xp.where(magnitude > highest, 0.0, 1 - self._mass_below(theta, edge) / self._mass_below(theta, highest))

    def mean_exponential(self, theta: Theta, rate: Values) -> Values:
        """The mean of exp(rate · (m - mc)) under the cut law."""
        shift = library(rate, theta["beta"]).exp(rate * (theta["min_magnitude"] - theta["mc"]))
        span = theta["max_magnitude"] - theta["min_magnitude"]
        return shift * self.moment(theta, rate, span) / self._mass_below(theta, theta["max_magnitude"])

    def moment(self, theta: Theta, rate: Values, span: Values) -> Values:
        """The integral of the density times exp(rate · excess), up to the excess `span`."""
        return theta["beta"] * span * exprel((rate - theta["beta"]) * span)

    def _mass_below(self, theta: Theta, magnitude: Values) -> Values:
        return -library(theta["beta"], magnitude).expm1(-self.rarity(theta, magnitude - theta["min_magnitude"]))


@dataclass(frozen=True)
class TwoSlopes(GutenbergRichter, name="two_slopes"):
    """The slope is `beta` for the first magnitude unit and `beta` · exp(`bend`) beyond.

    The many small events fix `beta`, but are often measured on another scale than the large ones that matter.
    """

    CORNER: ClassVar[float] = 1.0

    @property
    def declared(self) -> tuple[Parameter, ...]:
        words = "log of the large events' b-value over the small ones'"
        return (*super().declared, Parameter("bend", words, dist.Normal(0.0, 0.1), 0.0, low=-math.inf, neutral=0.0))

    def corners(self, theta: Theta) -> list[tuple[Values, Values, Values]]:
        """In order, each excess at which the slope changes, with the slopes below and above it."""
        return [(self.CORNER, theta["beta"], theta["beta"] * library(theta["bend"]).exp(theta["bend"]))]

    def rarity(self, theta: Theta, excess: Values) -> Values:
        xp, corners = library(theta["beta"], excess), self.corners(theta)
        return theta["beta"] * excess + sum(
            (above - below) * xp.maximum(excess - at, 0) for at, below, above in corners
        )

    def slope(self, theta: Theta, excess: Values) -> Values:
        return theta["beta"] + sum((above - below) * (excess > at) for at, below, above in self.corners(theta))

    def excess(self, theta: Theta, rarity: Values) -> Values:
        xp, excess = library(theta["beta"], rarity), rarity / theta["beta"]
        for at, below, above in self.corners(theta):
            excess = excess + (below / above - 1) * xp.maximum(excess - at, 0)
        return excess

    def moment(self, theta: Theta, rate: Values, span: Values) -> Values:
        xp, corners = library(theta["beta"], rate, span), self.corners(theta)
        edges = [0.0, *(xp.minimum(at, span) for at, _, _ in corners), span]
        total, log_height = 0.0, 0.0
        for low, high, slope in zip(edges, edges[1:], [theta["beta"], *(above for *_, above in corners)], strict=False):
            total = total + xp.exp(log_height) * super().moment({"beta": slope}, rate, high - low)
            log_height = log_height + (rate - slope) * (high - low)
        return total


@dataclass(frozen=True)
class ThreeSlopes(TwoSlopes, name="three_slopes"):
    """From `top_magnitude`, a unit below the mainshock, the slope changes again, by the factor exp(`top`).

    A great rupture leaves little room nearby for another of its size.
    """

    @property
    def declared(self) -> tuple[Parameter, ...]:
        words = "log of the b-value near the mainshock's size over that below"
        return (*super().declared, Parameter("top", words, dist.Normal(0.0, 0.2), 0.0, low=-math.inf, neutral=0.0))

    def corners(self, theta: Theta) -> list[tuple[Values, Values, Values]]:
        (first,), xp = super().corners(theta), library(theta["top"], theta["min_magnitude"])
        at = xp.maximum(theta["top_magnitude"] - theta["min_magnitude"], self.CORNER)
        return [first, (at, first[2], first[2] * xp.exp(theta["top"]))]
