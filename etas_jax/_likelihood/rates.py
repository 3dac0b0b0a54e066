"""The intensity event by event, for scores, residuals and declustering. Nothing here is differentiable."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from etas_jax._laws.mainshock import mainshock_theta
from etas_jax._laws.numerics import Theta, Values
from etas_jax._laws.sources import Laws
from etas_jax._likelihood.pairs import shape_parameters
from etas_jax._likelihood.window import Terms, Window


class Rates(NamedTuple):
    """By target: the rate of real events at its place (per day and km²), the `background` part of that, the rate in
    the whole region (per day), and the share of events that is `recorded`. `expected` is Λ for the window."""

    at_place: Values
    background: Values
    in_region: Values
    recorded: Values
    expected: Values


def _inside(window: Window, laws: Laws, theta: Theta, terms: Terms) -> Array:
    """Each ordinary source's productivity in the region, over the time law's total."""
    shares = window.integral.shares(laws, theta, terms.width)
    return theta["K"] * terms.productivity * window.sources.active * shares / laws.time.total(theta)


@partial(jax.jit, static_argnums=1)
def event_rates(window: Window, laws: Laws, theta: Theta, in_time: Any) -> Rates:
    """`in_time` holds the pairs for the sum that ignores distance: an `AllPairs`, or a stand-in with its `row_sums`."""
    terms, pairs = window.terms(laws, theta), window.pairs
    low = shape_parameters(laws, theta, pairs.sources.day.dtype)
    at_place = window.other_rates(laws, theta) + pairs.rates(
        laws, theta, window.log_peak(laws, theta, terms), terms.width
    )
    surge, factor = window.wandering(laws, theta, window.targets.piece)
    in_region = theta["mu"] * surge + in_time.row_sums(
        lambda lag, _, __, weight: weight * jnp.exp(laws.time.log_shape(low, lag)),
        None,
        _inside(window, laws, theta, terms),
    )
    if (main := window.mainshocks) is not None:
        in_region += factor * jnp.sum(
            main.productivity_inside(laws, theta)[main.stage] * main.decay(laws, theta), axis=0
        )
    recorded = jnp.ones_like(at_place) if terms.recorded is None else terms.recorded[window.targets.piece]
    background = window.background_rates(laws, theta)
    return Rates(at_place, background, in_region, recorded, window.expected(laws, theta, terms))


class Intervals(NamedTuple):
    """Stretches of time that each lie within one piece of detection and one stage of every rupture.

    The targets of `pairs` are their ends. `main_lag` (at their starts) and `main_stage` are by mainshock.
    """

    pairs: Any
    length: Values
    piece: Values
    main_lag: Values
    main_stage: Values


@partial(jax.jit, static_argnums=1)
def interval_counts(window: Window, laws: Laws, theta: Theta, intervals: Intervals) -> Array:
    """The expected number of recorded events in the region in each interval."""
    terms = window.terms(laws, theta)
    low = shape_parameters(laws, theta, intervals.pairs.sources.day.dtype)

    def term(lag: Array, _: Array, length: Array, weight: Array) -> Array:
        return weight * laws.time.mass(low, jnp.maximum(lag - length, 0), jnp.minimum(lag, length))

    surge, factor = window.wandering(laws, theta, intervals.piece)
    counts = theta["mu"] * surge * intervals.length
    counts += intervals.pairs.row_sums(term, intervals.length, _inside(window, laws, theta, terms))
    if (main := window.mainshocks) is not None:
        own = mainshock_theta(theta)
        mass = factor * laws.time.mass(own, jnp.abs(intervals.main_lag), intervals.length) * (intervals.main_lag >= 0)
        counts += jnp.sum(main.productivity_inside(laws, theta)[intervals.main_stage] * mass, 0) / laws.time.total(own)
    return counts if terms.recorded is None else counts * terms.recorded[intervals.piece]
