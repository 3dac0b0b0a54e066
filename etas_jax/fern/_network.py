"""FERN's decoders, and the network that joins them to the encoders. The last axis of every array is the point."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from etas_jax.fern._encoders import (
    CHANNELS,
    DECAY_DAYS,
    LOCATION_SIZE,
    MLP,
    LocationEncoder,
    LongRangeEncoder,
    RecentEncoder,
    Scales,
    parameter,
)
from etas_jax.fern._history import LOOK_BACK_DAYS, Inputs

_DECAYS = len(DECAY_DAYS)
_LONG = len(LOOK_BACK_DAYS) * CHANNELS
TERMS = _DECAYS + 1
CODE_SIZE = _DECAYS + _LONG + LOCATION_SIZE


class Code(NamedTuple):
    recent: Array
    long_range: Array
    location: Array

    def features(self) -> Array:
        return jnp.concatenate([_squash(self.recent), _squash(self.long_range), self.location])


def _squash(rate: Array) -> Array:
    return jnp.log(rate + 0.01) / 5


class Network(eqx.Module):
    recent: RecentEncoder
    long_range: LongRangeEncoder
    location: LocationEncoder
    decoder: MLP
    fading: Array
    background: Array
    readout: Array

    def __init__(self, shape: tuple[int, int], thresholds: np.ndarray, rng: np.random.Generator):
        self.recent = RecentEncoder(rng)
        self.long_range = LongRangeEncoder(thresholds, rng)
        self.location = LocationEncoder(shape)
        self.decoder = MLP((CODE_SIZE, 32, _DECAYS + _LONG + 1), rng)
        # Counts over T days start out fading in a few times T.
        self.fading = parameter(-0.25 * np.log(DECAY_DAYS[:, None] / np.repeat(3 * LOOK_BACK_DAYS, CHANNELS)) ** 2)
        self.background = parameter(-2.5)
        self.readout = parameter(rng.normal(0, LOCATION_SIZE**-0.5, (3, LOCATION_SIZE)))

    def encode(self, inputs: Inputs, scales: Scales) -> Code:
        return Code(self.recent(inputs, scales), self.long_range(inputs, scales), self.location(inputs))

    def decode(self, code: Code, scales: Scales) -> Array:
        """The positive weights of the cumulative hazard's terms, per day and km²."""
        gates, local = self.decoder(code.features()), self.readout @ code.location
        recent = code.recent * jnp.exp(gates[:_DECAYS] + local[0])
        long_range = jax.nn.softmax(self.fading, axis=0) @ (code.long_range * jnp.exp(gates[_DECAYS:-1] + local[1]))
        steady = jnp.exp(self.background + gates[-1:] + local[2])
        return scales.rate * jnp.concatenate([recent + long_range, steady])

    def __call__(self, inputs: Inputs, scales: Scales) -> Array:
        return self.decode(self.encode(inputs, scales), scales)

    def roughness(self) -> Array:
        """What the penalty multiplies: the squares of all but the few parameters of the power laws."""
        weights = self.recent.mlp.roughness() + self.long_range.mlp.roughness() + self.decoder.roughness()
        return weights + jnp.sum(self.location.free**2) + jnp.sum(self.readout**2)


def _terms(elapsed: Array) -> Array:
    decay = jnp.asarray(DECAY_DAYS, elapsed.dtype)[:, None]
    return jnp.concatenate([-decay * _expm1(-elapsed / decay), elapsed[None]])


@jax.custom_jvp
def _expm1(x: Array) -> Array:
    return jnp.expm1(x)


# JAX differentiates expm1 as expm1(x) + 1, which in float32 loses the small tail that a large weight multiplies.
_expm1.defjvps(lambda tangent, _, x: tangent * jnp.exp(x))


def cumulative_hazard(weights: Array, elapsed: Array) -> Array:
    """Expected events per km² in the `elapsed` days after the last input event: rising, and exactly 0 at 0."""
    return jnp.sum(weights * _terms(elapsed), axis=0)


def rate(weights: Array, elapsed: Array) -> Array:
    """Events per day and km²: the derivative of the cumulative hazard."""
    return jax.grad(lambda days: cumulative_hazard(weights, days).sum())(elapsed)


def aged(weights: Array, elapsed: Array) -> Array:
    """The weights of the same hazard counted from `elapsed` days on, which spares a difference of large numbers."""
    decay = jnp.asarray(np.append(DECAY_DAYS, np.inf), elapsed.dtype)[:, None]
    return weights * jnp.exp(-elapsed / decay)


class CountHead(eqx.Module):
    """A cell's expected count in 24 hours.

    The hazard alone is the count if nothing else happens first. The head scales each of its terms, for the aftershocks
    of the day's own events, from the cell's mean code.
    """

    mlp: MLP
    gain: Array

    def __init__(self, rng: np.random.Generator):
        self.mlp = MLP((CODE_SIZE + TERMS, 16, TERMS), rng)
        self.gain = parameter(0)

    def __call__(self, code: Code, weights: Array, area_km2: Array, scales: Scales) -> Array:
        features = jnp.concatenate([code.features(), _squash(weights / scales.rate)])
        scaled = weights * jnp.exp(self.gain + self.mlp(features))
        # A sliver of a cell can go without a node, and must not be promised no events at all.
        return area_km2 * (cumulative_hazard(scaled, jnp.ones_like(area_km2)) + 1e-3 * scales.rate)

    def roughness(self) -> Array:
        return self.mlp.roughness() + jnp.sum(self.mlp.biases[-1] ** 2)
