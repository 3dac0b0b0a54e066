"""How an event's aftershocks spread around it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from etas_jax._laws.numerics import Slope, Theta, Values


@dataclass(frozen=True)
class SpatialKernel(ABC):
    """An isotropic kernel of width w = d · exp(gamma · m) km, written in z = r²/w².

    A subclass names its own `parameters` and gives the four methods, elementwise in `z` and in `theta`'s values.
    """

    parameters: ClassVar[tuple[str, ...]] = ()

    def width(self, theta: Theta, magnitude: Values) -> Array:
        return theta["d"] * jnp.exp(theta["gamma"] * magnitude)

    @abstractmethod
    def log_peak(self, theta: Theta) -> Values:
        """The log density at the centre, for a width of 1."""

    @abstractmethod
    def log_shape(self, theta: Theta, z: Values) -> Array:
        """The log density, less `log_peak`."""

    @abstractmethod
    def survival(self, theta: Theta, z: Values) -> Array:
        """The share of the kernel beyond `z`."""

    @abstractmethod
    def inverse_survival(self, theta: Theta, share: Values) -> Array:
        """The `z` beyond which `share` of the kernel lies. It may overflow to infinity."""

    def slopes(self, theta: Theta, z: Array, weights: Array) -> dict[str, Slope]:
        """The derivatives of `log_shape` by parameter. Writing them out only gains speed."""

        def slope(name: str) -> Array:
            return jax.jvp(lambda x: self.log_shape({**theta, name: x}, z), (theta[name],), (z.dtype.type(1),))[1]

        return {name: Slope(0, 1, weights * slope(name)) for name in self.parameters}

    def log_z_slope(self, theta: Theta, z: Array, weights: Array) -> Slope:
        """The derivative of `log_shape` by log z."""
        return Slope(0, 1, weights * jax.jvp(lambda x: self.log_shape(theta, x), (z,), (z,))[1])


@dataclass(frozen=True)
class PowerLaw(SpatialKernel):
    """f(r) = (q - 1)/(π w²) · (1 + r²/w²)^-q."""

    parameters: ClassVar[tuple[str, ...]] = ("q",)

    def log_peak(self, theta: Theta) -> Array:
        return jnp.log((theta["q"] - 1) / jnp.pi)

    def log_shape(self, theta: Theta, z: Values) -> Array:
        return -theta["q"] * jnp.log(1 + z)

    def survival(self, theta: Theta, z: Values) -> Array:
        return jnp.exp((1 - theta["q"]) * jnp.log(1 + z))

    def inverse_survival(self, theta: Theta, share: Values) -> Array:
        return jnp.expm1(jnp.log(share) / (1 - theta["q"]))

    def slopes(self, theta: Theta, z: Array, weights: Array) -> dict[str, Slope]:
        return {"q": Slope(0, -1, weights * jnp.log(1 + z))}

    def log_z_slope(self, theta: Theta, z: Array, weights: Array) -> Slope:
        return Slope(-theta["q"], theta["q"], weights / (1 + z))
