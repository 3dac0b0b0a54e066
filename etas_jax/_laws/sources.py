"""A model's laws, the past events as the sources that those laws make of them, and what a simulation starts from."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from etas_jax._data.region import Region
from etas_jax._laws.background import Background
from etas_jax._laws.detection import Detection, Floor, KeepingUp, above_floor
from etas_jax._laws.listing import Final, Listing
from etas_jax._laws.magnitude import GutenbergRichter
from etas_jax._laws.mainshock import MainshockLaw, mainshock_theta
from etas_jax._laws.numerics import Theta, Values, library
from etas_jax._laws.parts import Parameter
from etas_jax._laws.productivity import Exponential
from etas_jax._laws.rates import Steady
from etas_jax._laws.space import SpatialKernel, Widths, declared_by
from etas_jax._laws.time import Omori

_TINY = 1e-30


@dataclass(frozen=True)
class Laws:
    """The parts of a model. They shape its compiled code."""

    time: Omori
    space: SpatialKernel
    widths: Widths = Widths()
    magnitude: GutenbergRichter = GutenbergRichter()
    productivity: Exponential = Exponential()
    detection: Floor = Floor()
    rates: Steady = Steady()
    mainshock: MainshockLaw = MainshockLaw()
    analysts: KeepingUp = KeepingUp()
    feed: Final = Final()

    @cached_property
    def declared(self) -> dict[str, Parameter]:
        """Every parameter of the likelihood, the optional ones last."""
        first, *others = self.widths.declared
        spatial = (first, *declared_by(self.space), *others)
        earlier = (*self.rates.declared, *self.productivity.declared, *self.time.declared, *spatial)
        every = (*earlier, *self.magnitude.declared, *self.detection.declared, *self.mainshock.declared)
        every += (*self.analysts.declared, *self.feed.declared)
        return {parameter.name: parameter for parameter in sorted(every, key=lambda p: p.neutral is not None)}

    def width(self, theta: Theta, magnitude: Values) -> Array:
        return self.widths.of(self.space, theta, magnitude)

    def log_peak(self, theta: Theta, width: Values) -> Array:
        """The log of g · f at zero lag and distance."""
        return self.space.log_peak(theta) - 2 * jnp.log(width) - jnp.log(self.time.total(theta))

    def log_shape(self, theta: Theta, lag: Values, z: Values) -> Array:
        return self.time.log_shape(theta, lag) + self.space.log_shape(theta, z)

    def branching_ratio(self, theta: Theta) -> Values:
        """The mean productivity of a simulated event. Below 1, cascades die out."""
        return theta["K"] * self.productivity.mean_relative(self.magnitude, theta)

    def log_chance(self, theta: Theta, state: Detection, magnitude: Values) -> Values:
        """The log chance that an event above the floor is in the list."""
        chance = self.detection.log_chance(self.magnitude, theta, state, magnitude)
        chance = chance + library(chance).log(self.analysts.pace(theta, state))
        return chance if state.listing is None else chance + state.listing.log_chance(theta, magnitude)

    def recorded_share(self, theta: Theta, state: Detection) -> Values:
        """The share of all events above `mc` that is in the list."""
        share = self._in_time(theta, state)
        return share if state.listing is None else share * library(share).exp(state.listing.log_timely(theta))

    def _in_time(self, theta: Theta, state: Detection) -> Values:
        """`recorded_share`, among the events that the feed has had time for."""
        share = self.detection.recorded_share(self.magnitude, theta, state) * self.analysts.pace(theta, state)
        if state.listing is None:
            return share
        _, detected, reviewed = self._by_magnitude(theta, state)
        return share * (detected * reviewed).sum(axis=0) / detected.sum(axis=0)

    def _by_magnitude(self, theta: Theta, state: Detection) -> tuple[Values, Values, Values]:
        """Magnitudes, the share of all events that is detected at each, and the chance that a feed has got to those."""
        assert state.listing is not None
        magnitude, weight = above_floor(self.magnitude, theta, state)
        xp, log_detected = library(weight), self.detection.log_chance(self.magnitude, theta, state, magnitude)
        return magnitude, weight * xp.exp(log_detected) + _TINY, xp.exp(state.listing.log_reviewed(theta, magnitude))

    def missed_productivity(self, theta: Theta, state: Detection) -> Array:
        """That of the missed and unlisted events which each listed one stands for, over K (after Mizrahi et al. 2021).

        `Unlisted` has those that are too recent for any to stand for.
        """
        missed = self.detection.missed(self.magnitude, self.productivity, theta, state)
        if state.listing is not None:
            magnitude, detected, reviewed = self._by_magnitude(theta, state)
            relative = jnp.exp(self.productivity.log_relative(theta, magnitude))
            missed += jnp.sum(relative * detected * (1 - reviewed), axis=0)
        if self.analysts.swamps:
            pace = self.analysts.pace(theta, state)
            missed = pace * missed + (1 - pace) * self.productivity.mean_relative(self.magnitude, theta)
        return missed / self._in_time(theta, state)


class Sources(NamedTuple):
    """Ordinary sources. Padding and mainshocks have `active` false. `piece` indexes `pieces`, which is None for a
    catalogue that is complete throughout. `rank` numbers those with a productivity of their own from 1."""

    magnitude: Values
    active: Values
    piece: Values
    pieces: Detection | None
    rank: Values = 0

    def relative_productivity(self, laws: Laws, theta: Theta) -> Array:
        """Productivity over K, with that of the missed events which each stands for. Inactive events keep theirs."""
        law = laws.productivity
        own = jnp.exp(law.log_relative(theta, self.magnitude) + law.log_own(theta, self.rank))
        return own if self.pieces is None else own + laws.missed_productivity(theta, self.pieces)[self.piece]


class Patches(NamedTuple):
    """Points that share a mainshock's productivity by `weight`, so that its kernel takes the rupture's shape.

    A patch's width is its `scale` times `d_main`, or times the ordinary width where the model has no rupture.
    """

    magnitude: Values
    second: Values
    weight: Values
    scale: Values

    def productivity(self, laws: Laws, theta: Theta) -> Array:
        if laws.mainshock.productive:
            return self.weight * laws.mainshock.productivity(theta, self.magnitude, self.second)
        return self.weight * laws.productivity.expected(theta, self.magnitude)

    def width(self, laws: Laws, theta: Theta) -> Array:
        return self.scale * (theta["d_main"] if laws.mainshock.shaped else laws.width(theta, self.magnitude))


class Places(NamedTuple):
    """Days after the issue time (so negative), and degrees as in `Region.unwrap`."""

    time: Values
    longitude: Values
    latitude: Values


class Unlisted(NamedTuple):
    """The mainshocks' latest aftershocks, which no listed event can stand for, since the feed has had no time for any.

    Each row is a source in place of those that a part of a rupture has had in the `length` of time from `lag` on.
    """

    part: Patches
    lag: Values
    length: Values
    listing: Listing

    def productivity(self, laws: Laws, theta: Theta) -> Array:
        own = mainshock_theta(theta)
        count = self.part.productivity(laws, theta) * laws.time.mass(own, self.lag, self.length) / laws.time.total(own)
        return count * -jnp.expm1(self.listing.log_timely(theta)) * laws.branching_ratio(theta)


class Triggers(NamedTuple):
    """Point sources that share one `theta`. Each adds productivity · g(t - time) · f(r; width) to the intensity."""

    theta: Theta
    places: Places
    productivity: Array
    width: Array


class Past(NamedTuple):
    """Everything before the issue time that can still trigger, padded to one of a few sizes.

    `run_starts` only save work: from each of these positions, an equally long run of patches shares a time.
    """

    events: Sources
    event_places: Places
    patches: Patches | None
    patch_places: Places | None
    run_starts: Values | None = None
    unlisted: Unlisted | None = None

    def triggers(self, laws: Laws, theta: Theta) -> tuple[Triggers, ...]:
        """The sources under one posterior draw: the ordinary events, then the mainshocks' patches if there are any."""
        events = self.events
        expected = jnp.where(events.active, theta["K"] * events.relative_productivity(laws, theta), 0.0)
        if self.unlisted is not None:
            expected += self.unlisted.productivity(laws, theta)
        ordinary = Triggers(theta, self.event_places, expected, laws.width(theta, events.magnitude))
        if self.patches is None or self.patch_places is None:
            return (ordinary,)
        expected, width = self.patches.productivity(laws, theta), self.patches.width(laws, theta)
        return ordinary, Triggers(mainshock_theta(theta), self.patch_places, expected, width)


@dataclass(frozen=True, eq=False)
class Scenario:
    """A model with its parameter draws and its past, at the time `start`.

    `draws` holds every name of a `Theta`, constants too, as arrays of one length. `floor` is the catalogue's own
    threshold above `mc` at `start`. `mask_time` (days after `start`) and `mask_magnitude` list the past events that
    may still mask small ones.
    """

    region: Region
    start: pd.Timestamp
    laws: Laws
    draws: dict[str, np.ndarray]
    past: Past
    background: Background
    floor: float
    mask_time: np.ndarray
    mask_magnitude: np.ndarray
