"""How an event's aftershocks spread around it."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from etas_jax._laws.numerics import Kernel, Slope, Theta, Values
from etas_jax._laws.parts import Parameter, Part, lognormal


@dataclass(frozen=True)
class SpatialKernel(Kernel, ABC):
    """An isotropic kernel of width w = d · exp(gamma · m) km, written in z = r²/w².

    A subclass names its own `parameters` and gives the four methods, elementwise in `z` and in `theta`'s values.
    """

    parameters: ClassVar[tuple[str, ...]] = ()

    def width(self, theta: Theta, magnitude: Values) -> Array:
        """The width w, in km, for a source of this magnitude."""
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


@dataclass(frozen=True)
class Widths(Part):
    """How wide each event's kernel is."""

    slot: ClassVar[str] = "widths"

    @property
    def declared(self) -> tuple[Parameter, ...]:
        return (
            Parameter("d", "kernel width", lognormal(0.249, 0.92), start=0.7),
            Parameter("gamma", "growth of width with magnitude", lognormal(0.5, 0.3), start=0.3, closed=True),
        )

    def of(self, kernel: SpatialKernel, theta: Theta, magnitude: Values) -> Array:
        return kernel.width(theta, magnitude)


@dataclass(frozen=True)
class BlurredWidths(Widths, name="location_error"):
    """w² + blur²: no cluster looks tighter than the network can locate it."""

    @property
    def declared(self) -> tuple[Parameter, ...]:
        blur = Parameter("blur", "location error, km", lognormal(1.0, 1.5), start=1.0, closed=True, neutral=0.0)
        return (*super().declared, blur)

    def of(self, kernel: SpatialKernel, theta: Theta, magnitude: Values) -> Array:
        return jnp.sqrt(kernel.width(theta, magnitude) ** 2 + theta["blur"] ** 2)


def declared_by(kernel: SpatialKernel) -> tuple[Parameter, ...]:
    """A parameter of a user's kernel is limited by its prior alone."""
    tail = Parameter("q", "decay with distance", lognormal(2.01, 0.21), start=1.7, low=1.0)
    return tuple(tail if name == "q" else Parameter(name, "", None, low=-math.inf) for name in kernel.parameters)
