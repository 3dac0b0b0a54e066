"""The sources' strengths under one set of parameters, which decide what is worth keeping."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from etas_jax._base.programs import program
from etas_jax._laws.numerics import Theta, Values
from etas_jax._laws.sources import Laws
from etas_jax._likelihood.window import Window
from etas_jax._model.posterior import Posterior


class Reference(NamedTuple):
    """By source: `log_peak`, `width`, and `offspring`, proportional to its aftershocks in the window. By target: the
    `other` rate, from the background and the mainshocks. By piece of detection: the `recorded` share."""

    theta: Theta
    log_peak: Values
    width: Values
    offspring: Values
    other: Values
    recorded: Values | None


@partial(jax.jit, static_argnums=1)
def at_theta(window: Window, laws: Laws, theta: Theta) -> Reference:
    terms, exposure = window.terms(laws, theta), window.exposure
    offspring = terms.productivity * window.sources.active * laws.time.mass(theta, exposure.lag, exposure.length)
    other = jnp.asarray(window.other_rates(laws, theta))
    return Reference(theta, window.log_peak(laws, theta, terms), terms.width, offspring, other, terms.recorded)


@program()
def at_z(posterior: Posterior, z: Array) -> Reference:
    return at_theta(posterior.window, posterior.laws, posterior.theta(z))
