"""The log-likelihood of one window of a catalogue."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from etas_jax._laws.numerics import Theta, Values
from etas_jax._laws.sources import Laws, Sources
from etas_jax._likelihood.mainshocks import Mainshocks

_NO_RATE = -1e4


class Targets(NamedTuple):
    """The scored events, then padding. An `orphan` has no earlier source; `background` is u(x) per km²."""

    magnitude: Values
    active: Values
    orphan: Values
    piece: Values
    background: Values


class Terms(NamedTuple):
    """What does not depend on K: by source, `productivity` over K and `width`; by piece, the `recorded` share; and
    the number of recorded aftershocks of ordinary sources in the window, over K."""

    productivity: Array
    width: Array
    recorded: Array | None
    triggered: Values


class Window(NamedTuple):
    """A catalogue made ready for the likelihood.

    `pairs` and `integral` are an `AllPairs` and a `RateIntegral`, or sparse stand-ins with the same `sum_log_rates` and
    `expected`. `days` is the window's length within each piece of detection, and `epoch` each piece's epoch
    where rates wander.
    """

    targets: Targets
    sources: Sources
    pairs: Any
    integral: Any
    mainshocks: Mainshocks | None
    days: Values
    epoch: Values | None = None

    def wandering(self, laws: Laws, theta: Theta, piece: Values = ...) -> tuple[Values, Values]:
        """The factors on the background and on the mainshocks' aftershocks, in every piece or in some."""
        if self.epoch is None:
            return 1.0, 1.0
        background, main = jnp.asarray(laws.rates.factors(theta))[:, self.epoch][:, piece]
        return background, main

    def source_terms(self, laws: Laws, theta: Theta) -> Terms:
        """As `terms`, with nothing `triggered`."""
        pieces = self.sources.pieces
        recorded = None if pieces is None else laws.recorded_share(theta, pieces)
        productivity = self.sources.relative_productivity(laws, theta)
        return Terms(productivity, laws.width(theta, self.sources.magnitude), recorded, 0.0)

    def terms(self, laws: Laws, theta: Theta) -> Terms:
        productivity, width, recorded, _ = self.source_terms(laws, theta)
        triggered = self.integral.expected(laws, theta, productivity * self.sources.active, width, recorded)
        return Terms(productivity, width, recorded, triggered)

    def scored(self, theta: Theta) -> Array:
        """Without a background an orphan has no possible cause, so the likelihood is conditional on it."""
        return jnp.logical_and(self.targets.active, ~jnp.logical_and(self.targets.orphan, theta["mu"] == 0))

    def expected(self, laws: Laws, theta: Theta, terms: Terms) -> Array:
        """Λ, the expected number of recorded events."""
        background, factor = self.wandering(laws, theta)
        days = jnp.sum(self.days if terms.recorded is None else self.days * terms.recorded * background)
        seen = None if terms.recorded is None else terms.recorded * factor
        main = 0.0 if self.mainshocks is None else self.mainshocks.expected(laws, theta, seen)
        return theta["mu"] * days + theta["K"] * terms.triggered + main

    def matching_k(self, laws: Laws, theta: Theta, terms: Terms) -> Array:
        """The K at which Λ equals the number of scored events. It is negative where the background exceeds that."""
        none, unit = (self.expected(laws, {**theta, "K": k}, terms) for k in (0.0, 1.0))
        return (jnp.sum(self.scored(theta)) - none) / (unit - none)

    def log_peak(self, laws: Laws, theta: Theta, terms: Terms) -> Array:
        """Each source's log rate at zero lag and distance."""
        log_peak = jnp.log(theta["K"] * terms.productivity) + laws.log_peak(theta, terms.width)
        return jnp.where(self.sources.active, log_peak, _NO_RATE)

    def background_rates(self, laws: Laws, theta: Theta) -> Array:
        return theta["mu"] * jnp.asarray(self.targets.background) * self.wandering(laws, theta, self.targets.piece)[0]

    def mainshock_rates(self, laws: Laws, theta: Theta) -> Array:
        """By mainshock and target."""
        if self.mainshocks is None:
            return jnp.zeros((0, len(self.targets.active)))
        return self.mainshocks.rates(laws, theta) * self.wandering(laws, theta, self.targets.piece)[1]

    def other_rates(self, laws: Laws, theta: Theta) -> Array:
        """The rate at each target from the background and the mainshocks."""
        return self.background_rates(laws, theta) + self.mainshock_rates(laws, theta).sum(axis=0)

    def marks(self, laws: Laws, theta: Theta) -> Array:
        """The log density of the scored events' magnitudes, with their chance of being recorded."""
        marks = laws.magnitude.log_density(theta, self.targets.magnitude)
        if self.sources.pieces is not None:
            marks += laws.log_chance(theta, self.sources.pieces.at(self.targets.piece), self.targets.magnitude)
        return jnp.sum(jnp.where(self.scored(theta), marks, 0.0))

    def log_likelihood(self, laws: Laws, theta: Theta, terms: Terms | None = None) -> Array:
        terms = self.terms(laws, theta) if terms is None else terms
        log_peak, other = self.log_peak(laws, theta, terms), self.other_rates(laws, theta)
        log_rates = self.pairs.sum_log_rates(laws, theta, log_peak, terms.width, other, self.scored(theta))
        return log_rates + self.marks(laws, theta) - self.expected(laws, theta, terms)
