"""A model's laws, and the past events as the sources that those laws make of them."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from etas_jax._laws import detection, productivity
from etas_jax._laws.detection import Detection
from etas_jax._laws.numerics import Theta, Values
from etas_jax._laws.space import SpatialKernel
from etas_jax._laws.time import Omori

MAIN = "_main"
SECOND = "_second"


@dataclass(frozen=True)
class Laws:
    """The choices that shape compiled code. The other laws depend only on which names `theta` holds."""

    time: Omori
    space: SpatialKernel

    def log_peak(self, theta: Theta, width: Values) -> Array:
        """The log of g · f at zero lag and distance."""
        return self.space.log_peak(theta) - 2 * jnp.log(width) - jnp.log(self.time.total(theta))

    def log_shape(self, theta: Theta, lag: Values, z: Values) -> Array:
        return self.time.log_shape(theta, lag) + self.space.log_shape(theta, z)


class Events(NamedTuple):
    """Ordinary sources. Padding and mainshocks have `active` false. `piece` indexes `pieces`, which is None for a
    catalogue that is complete throughout."""

    magnitude: Values
    active: Values
    piece: Values
    pieces: Detection | None

    def relative_productivity(self, theta: Theta) -> Array:
        """Productivity over K, with that of the missed events which each stands for. Inactive events keep theirs."""
        own = jnp.exp(productivity.log_relative(theta, self.magnitude))
        return own if self.pieces is None else own + detection.missed_productivity(theta, self.pieces)[self.piece]


class Patches(NamedTuple):
    """Points that share a mainshock's productivity by `weight`, so that its kernel takes the rupture's shape.

    A patch's width is its `scale` times `d_main`, or times the ordinary width where the model has no rupture.
    """

    magnitude: Values
    second: Values
    weight: Values
    scale: Values

    def productivity(self, theta: Theta) -> Array:
        return self.weight * productivity.of_mainshock(theta, self.magnitude, self.second)

    def width(self, laws: Laws, theta: Theta) -> Array:
        return self.scale * (theta["d_main"] if "d_main" in theta else laws.space.width(theta, self.magnitude))


def mainshock_theta(theta: Theta) -> Theta:
    """The parameters of a mainshock's decay and kernel: `p_main` for `p` where the model has it, and so on."""
    return {**theta, **{name.removesuffix(MAIN): theta[name] for name in theta if name.endswith(MAIN)}}


class Places(NamedTuple):
    """Days after the issue time (so negative), and degrees as in `Region.unwrap`."""

    time: Values
    longitude: Values
    latitude: Values


class Triggers(NamedTuple):
    """Point sources that share one `theta`. Each adds productivity · g(t - time) · f(r; width) to the intensity."""

    theta: Theta
    places: Places
    productivity: Array
    width: Array


class Past(NamedTuple):
    """Everything before the issue time that can still trigger, padded to one of a few sizes."""

    events: Events
    event_places: Places
    patches: Patches | None
    patch_places: Places | None

    def triggers(self, laws: Laws, theta: Theta) -> tuple[Triggers, ...]:
        """The sources under one posterior draw: the ordinary events, then the mainshocks' patches if there are any."""
        events = self.events
        expected = jnp.where(events.active, theta["K"] * events.relative_productivity(theta), 0.0)
        ordinary = Triggers(theta, self.event_places, expected, laws.space.width(theta, events.magnitude))
        if self.patches is None or self.patch_places is None:
            return (ordinary,)
        expected, width = self.patches.productivity(theta), self.patches.width(laws, theta)
        return ordinary, Triggers(mainshock_theta(theta), self.patch_places, expected, width)
