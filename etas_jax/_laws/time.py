"""How an event's aftershocks decay with the lag since it, in days."""

from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from etas_jax._laws.numerics import Kernel, Slope, Theta, Values, exprel, library, logrel
from etas_jax._laws.parts import Parameter, Part, lognormal


@dataclass(frozen=True)
class Omori(Kernel, Part):
    """g(lag) = (p - 1)/c · (1 + lag/c)^-p, for p > 1.

    Every law here is that power law times a factor `keep` that starts at 1 and never rises, normalised to integrate
    to 1. To draw from one, draw from the bare power law with `envelope_mass` and `envelope_quantile`, and accept with
    chance `keep`.
    """

    slot: ClassVar[str] = "time"
    lowest_p: ClassVar[float] = 1.0
    horizon: ClassVar[float] = np.inf

    @property
    def declared(self) -> tuple[Parameter, ...]:
        return (
            Parameter("c", "delay of the Omori decay, days", lognormal(0.00506, 0.96), start=0.02),
            Parameter("p", "Omori decay exponent", lognormal(1.04, 0.085), start=1.15, low=self.lowest_p),
        )

    def log_shape(self, theta: Theta, lag: Values) -> Array:
        """The log density, less its value at lag 0."""
        return -theta["p"] * jnp.log(1 + lag / theta["c"]) + self.log_keep(theta, lag)

    def slopes(self, theta: Theta, lag: Array, weights: Array) -> dict[str, Slope]:
        """Written out, because the pair sums are a third faster so."""
        # As in `log_shape`, so that XLA takes one log for both. It would not after JAX has hoisted a reciprocal of c.
        base, ratio = 1 + lag / theta["c"], theta["p"] / theta["c"]
        return {"c": Slope(ratio, -ratio, weights / base), "p": Slope(0, -1, weights * jnp.log(base))}

    def log_keep(self, theta: Theta, lag: Values) -> Values:
        return 0.0

    def total(self, theta: Theta) -> Array:
        """The integral of the shape over all lags."""
        return theta["c"] / (theta["p"] - 1)

    def mass(self, theta: Theta, lag: Values, length: Values) -> Array:
        """The integral of the shape from `lag` to `lag + length`. Divide by `total` for a share."""
        return self.envelope_mass(theta, lag, length)

    def cumulative(self, theta: Theta, lag: Values) -> Array:
        """The integral of the shape from 0 to `lag`: cheaper than `mass`, but differences of it lose digits."""
        span = library(theta["c"], lag).log(1 + lag * (1 / theta["c"]))
        return theta["c"] * span * exprel((1 - theta["p"]) * span)

    def envelope_mass(self, theta: Theta, lag: Values, length: Values) -> Array:
        c, rise, xp = theta["c"], 1 - theta["p"], library(theta["c"], theta["p"], lag, length)
        span = xp.log1p(length / (c + lag))
        return c * xp.exp(rise * xp.log(1 + lag / c)) * span * exprel(rise * span)

    def envelope_quantile(self, theta: Theta, lag: Values, length: Values, share: Values) -> Array:
        """How long after `lag` the bare power law has spent `share` of its mass within `length`."""
        c, rise, xp = theta["c"], 1 - theta["p"], library(theta["c"], theta["p"], lag, length)
        span = xp.log1p(length / (c + lag))
        spent = share * span * exprel(rise * span)
        return xp.minimum((c + lag) * xp.expm1(spent * logrel(rise * spent)), length)


@dataclass(frozen=True)
class TruncatedOmori(Omori):
    """The power law cut off after ten years, which lets p fall to 1 and below."""

    lowest_p: ClassVar[float] = 0.0
    horizon: ClassVar[float] = 3650.0
    slopes = Omori.slopes  # The cut has no slope.

    def log_keep(self, theta: Theta, lag: Values) -> Array:
        return jnp.where(lag < self.horizon, 0.0, -jnp.inf)

    def total(self, theta: Theta) -> Array:
        return self.cumulative(theta, self.horizon)

    def mass(self, theta: Theta, lag: Values, length: Values) -> Array:
        return self.envelope_mass(theta, lag, jnp.clip(self.horizon - lag, 0, length))

    def cumulative(self, theta: Theta, lag: Values) -> Array:
        return super().cumulative(theta, library(theta["c"], lag).minimum(lag, self.horizon))


@dataclass(frozen=True)
class TaperedOmori(Omori):
    """The power law times exp(-lag/tau), as in Mizrahi et al. (2021), for any p.

    Its integral is an incomplete gamma function of order 1 - p, which JAX lacks for p >= 1. It is tabulated in
    log(1 + lag/c) instead, so the integrals take scalar parameters: map them over draws.
    """

    lowest_p: ClassVar[float] = 0.0
    _CELLS: ClassVar[int] = 256
    _LAST_LAG_IN_TAUS: ClassVar[float] = 30.0

    @property
    def declared(self) -> tuple[Parameter, ...]:
        return (*super().declared, Parameter("tau", "taper of the decay, days", lognormal(365.0, 1.5), start=365.0))

    def log_keep(self, theta: Theta, lag: Values) -> Array:
        return -lag * (1 / theta["tau"])

    def slopes(self, theta: Theta, lag: Array, weights: Array) -> dict[str, Slope]:
        return super().slopes(theta, lag, weights) | {"tau": Slope(0, theta["tau"] ** -2, weights * lag)}

    def total(self, theta: Theta) -> Array:
        return self._table(theta)[1][0]

    def mass(self, theta: Theta, lag: Values, length: Values) -> Array:
        return jnp.maximum(self._tail(theta, lag) - self._tail(theta, lag + length), 0)

    def cumulative(self, theta: Theta, lag: Values) -> Array:
        return self.total(theta) - self._tail(theta, lag)

    def _table(self, theta: Theta) -> tuple[Array, Array, Array]:
        """The cell width, and at each cell edge the integral beyond it and the integrand, by Simpson's rule."""
        c = theta["c"]
        step = jnp.log1p(self._LAST_LAG_IN_TAUS * theta["tau"] / c) / self._CELLS
        span = step * jnp.arange(2 * self._CELLS + 1, dtype=step.dtype) / 2
        slope = step * c * jnp.exp((1 - theta["p"]) * span + self.log_keep(theta, c * jnp.expm1(span)))
        cells = (slope[:-2:2] + 4 * slope[1::2] + slope[2::2]) / 6
        return step, jnp.pad(jnp.cumsum(cells[::-1])[::-1], (0, 1)), slope[::2]

    def _tail(self, theta: Theta, lag: Values) -> Array:
        step, tail, slope = self._table(theta)
        drop = tail[:-1] - tail[1:]
        cubics = jnp.stack(
            [tail[:-1], -slope[:-1], 2 * slope[:-1] + slope[1:] - 3 * drop, 2 * drop - slope[:-1] - slope[1:]], axis=-1
        )
        position = jnp.minimum(jnp.log(1 + lag * (1 / theta["c"])) / step, self._CELLS)
        cell = jnp.minimum(position.astype(jnp.int32), self._CELLS - 1)
        x, a = position - cell, cubics[cell]
        return a[..., 0] + x * (a[..., 1] + x * (a[..., 2] + x * a[..., 3]))


TIME_LAWS = {"omori": Omori(), "truncated": TruncatedOmori(), "tapered": TaperedOmori()}
