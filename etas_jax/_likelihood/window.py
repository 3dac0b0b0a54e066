"""The log-likelihood of one window of a catalogue."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from etas_jax._laws import detection
from etas_jax._laws import magnitude as magnitude_law
from etas_jax._laws.numerics import Theta, Values
from etas_jax._laws.sources import Events, Laws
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
    triggered: Array


class Window(NamedTuple):
    """A catalogue made ready for the likelihood.

    `pairs` and `exposure` are an `AllPairs` and an `Exposure`, or sparse stand-ins with the same `sum_log_rates` and
    `expected`. `days` is the window's length within each piece of detection.
    """

    targets: Targets
    sources: Events
    pairs: Any
    exposure: Any
    mainshocks: Mainshocks | None
    days: Values

    def terms(self, laws: Laws, theta: Theta) -> Terms:
        pieces = self.sources.pieces
        recorded = None if pieces is None else detection.recorded_share(theta, pieces)
        productivity = self.sources.relative_productivity(theta)
        width = laws.space.width(theta, self.sources.magnitude)
        triggered = self.exposure.expected(laws, theta, productivity * self.sources.active, width, recorded)
        return Terms(productivity, width, recorded, triggered)

    def scored(self, theta: Theta) -> Array:
        """Without a background an orphan has no possible cause, so the likelihood is conditional on it."""
        return jnp.logical_and(self.targets.active, ~jnp.logical_and(self.targets.orphan, theta["mu"] == 0))

    def expected(self, laws: Laws, theta: Theta, terms: Terms) -> Array:
        """Λ, the expected number of recorded events."""
        days = jnp.sum(self.days if terms.recorded is None else self.days * terms.recorded)
        main = 0.0 if self.mainshocks is None else self.mainshocks.expected(laws, theta, terms.recorded)
        return theta["mu"] * days + theta["K"] * terms.triggered + main

    def matching_k(self, laws: Laws, theta: Theta, terms: Terms) -> Array:
        """The K at which Λ equals the number of scored events. It is negative where the background exceeds that."""
        none, unit = (self.expected(laws, {**theta, "K": k}, terms) for k in (0.0, 1.0))
        return (jnp.sum(self.scored(theta)) - none) / (unit - none)

    def log_peak(self, laws: Laws, theta: Theta, terms: Terms) -> Array:
        """Each source's log rate at zero lag and distance."""
        log_peak = jnp.log(theta["K"] * terms.productivity) + laws.log_peak(theta, terms.width)
        return jnp.where(self.sources.active, log_peak, _NO_RATE)

    def other_rates(self, laws: Laws, theta: Theta) -> Array:
        """The rate at each target from the background and the mainshocks."""
        rates = theta["mu"] * jnp.asarray(self.targets.background)
        return rates if self.mainshocks is None else rates + self.mainshocks.rates(laws, theta).sum(axis=0)

    def log_likelihood(self, laws: Laws, theta: Theta, terms: Terms | None = None) -> Array:
        terms = self.terms(laws, theta) if terms is None else terms
        scored, magnitude = self.scored(theta), self.targets.magnitude
        log_peak, other = self.log_peak(laws, theta, terms), self.other_rates(laws, theta)
        log_rates = self.pairs.sum_log_rates(laws, theta, log_peak, terms.width, other, scored)
        marks = magnitude_law.log_density(theta, magnitude)
        if self.sources.pieces is not None:
            marks += detection.log_chance(theta, self.sources.pieces.at(self.targets.piece), magnitude)
        return log_rates + jnp.sum(jnp.where(scored, marks, 0.0)) - self.expected(laws, theta, terms)
