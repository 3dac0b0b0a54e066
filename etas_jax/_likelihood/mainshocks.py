"""The mainshocks' part of the intensity. They are few, so plain arrays and autodiff serve."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from etas_jax._laws.mainshock import mainshock_theta
from etas_jax._laws.numerics import Theta, Values
from etas_jax._laws.sources import Laws, Patches
from etas_jax._likelihood.pairs import shape_parameters
from etas_jax._likelihood.polygon import Outline


class Spans(NamedTuple):
    """Stretches of the window with one rupture `stage` and one `piece` of detection, as lags after a mainshock."""

    lag: Values
    length: Values
    stage: Values
    piece: Values


class Mainshocks(NamedTuple):
    """Each mainshock's rupture is known in stages, each estimated from the aftershocks before it only.

    `patches` is by stage and patch. `lag` and `stage` are by mainshock and target. `z` and `height` are by mainshock,
    patch and target: r²/scale² and weight/scale² for the stage known at the target's time.
    """

    magnitude: Values
    patches: Patches
    outline: Outline | None
    spans: Spans
    lag: Values
    stage: Values
    z: Values
    height: Values

    def decay(self, laws: Laws, theta: Theta) -> Array:
        """g at each target's lag, by mainshock and target."""
        own = mainshock_theta(theta)
        return jnp.where(self.lag > 0, jnp.exp(laws.time.log_shape(own, jnp.abs(self.lag))), 0) / laws.time.total(own)

    def rates(self, laws: Laws, theta: Theta) -> Array:
        """By mainshock and target."""
        own, whole = mainshock_theta(theta), Patches(self.magnitude, jnp.arange(len(self.magnitude)) > 0, 1.0, 1.0)
        narrowness = whole.width(laws, theta) ** -2 * jnp.ones_like(self.magnitude)
        z = self.z * narrowness.astype(self.z.dtype)[:, None, None]
        shape = jnp.sum(self.height * jnp.exp(laws.space.log_shape(shape_parameters(laws, own, z.dtype), z)), axis=1)
        peak = whole.productivity(laws, theta) * narrowness * jnp.exp(laws.space.log_peak(own))
        return peak[:, None] * shape * self.decay(laws, theta)

    def productivity_inside(self, laws: Laws, theta: Theta) -> Array:
        """By stage."""
        expected = self.patches.productivity(laws, theta)
        if self.outline is not None:
            width = self.patches.width(laws, theta).ravel()
            expected *= self.outline.shares(laws.space, mainshock_theta(theta), width).reshape(expected.shape)
        return expected.sum(axis=1)

    def time_shares(self, laws: Laws, theta: Theta, recorded: Array | None) -> Array:
        """The share of a mainshock's aftershocks that each span records."""
        own = mainshock_theta(theta)
        shares = laws.time.mass(own, self.spans.lag, self.spans.length) / laws.time.total(own)
        return shares if recorded is None else shares * recorded[self.spans.piece]

    def expected(self, laws: Laws, theta: Theta, recorded: Array | None) -> Array:
        return self.productivity_inside(laws, theta)[self.spans.stage] @ self.time_shares(laws, theta, recorded)
