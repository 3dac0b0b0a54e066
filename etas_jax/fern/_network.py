"""FERN's three encoders and its decoders. The last axis of every array is the point.

Rates are in units of the training period's mean rate per day and km². The first two encoders sum positive
contributions. Each is a simple power law times a factor from the shared MLP, so that a few thousand events go into
learning what the power law misses.

The recent encoder reads the last few large, ordinary and (in FERN+) small events, and gives a sum for each decay time
s_b. The decoder's positive weights make the cumulative hazard per km², Δ days after the last input event, w₀·Δ + Σ_b
w_b · s_b · (1 − exp(−Δ/s_b)). The rate is its derivative.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from etas_jax.fern._history import DISTANCES_KM, LOOK_BACK_DAYS, Inputs

DECAY_DAYS = np.geomspace(3e-4, 3e3, 10)
CHANNELS = 2
LOCATION_SIZE = 16
PAIR_FEATURES = 13
DEPTH_FEATURE = 6
_COUNT_LEVELS = 24
_DECAYS = len(DECAY_DAYS)
_LONG = len(LOOK_BACK_DAYS) * CHANNELS
TERMS = _DECAYS + 1
CODE_SIZE = _DECAYS + _LONG + LOCATION_SIZE


class Scales(NamedTuple):
    """Constants taken from the training period. A feature that did not vary there has a `gain` of zero."""

    mean: Array
    gain: Array
    rate: Array
    thresholds: Array


class MLP(eqx.Module):
    """Maps features on the first axis, which keeps the long axis contiguous. Its output is bounded, and 0 at first."""

    weights: list[Array]
    biases: list[Array]

    def __init__(self, sizes: tuple[int, ...], rng: np.random.Generator):
        shapes = list(zip(sizes[1:], sizes[:-1], strict=True))
        self.weights = [parameter(rng.normal(0, shape[1] ** -0.5, shape)) for shape in shapes[:-1]]
        self.weights.append(parameter(np.zeros(shapes[-1])))
        self.biases = [parameter(np.zeros((size, 1))) for size in sizes[1:]]

    def __call__(self, features: Array) -> Array:
        x = features.reshape(len(features), -1)
        for weight, bias in zip(self.weights[:-1], self.biases[:-1], strict=True):
            x = jnp.tanh(weight @ x + bias)
        return (self.weights[-1] @ x + self.biases[-1]).reshape(-1, *features.shape[1:])

    def roughness(self) -> Array:
        return jnp.stack([jnp.sum(weight**2) for weight in self.weights]).sum()


def parameter(values: object) -> Array:
    return jax.device_put(np.asarray(values, np.float32))


def pair_features(inputs: Inputs) -> Array:
    """By feature, point and slot. Those of depth are NaN where it is unknown."""
    x, y, age, magnitude, depth, _ = jnp.moveaxis(inputs.recent, 1, 0)
    dx, dy = inputs.xy[:, :1] - x, inputs.xy[:, 1:] - y
    r2, tau = dx**2 + dy**2 + 0.25, age + 1e-3
    return jnp.stack(
        [
            jax.lax.rsqrt(r2),
            jnp.log(r2) / 2,
            dx,
            dy,
            jnp.exp(magnitude),
            jnp.exp(-magnitude),
            depth,
            jnp.log(jnp.maximum(depth, 0) + 1),
            jnp.log(tau),
            1 / tau,
            magnitude,
            # The strike of the offset, which standardised dx and dy are too coarse to tell near the source.
            (dx**2 - dy**2) / r2,
            2 * dx * dy / r2,
        ]
    )


class RecentEncoder(eqx.Module):
    """The sum over recent events of a vector with one entry for each decay time."""

    mlp: MLP
    law: Array

    def __init__(self, rng: np.random.Generator):
        self.mlp = MLP((PAIR_FEATURES, 16, len(DECAY_DAYS)), rng)
        self.law = parameter([-4.5, 1.2, 1.0, 0.5, -0.3, 1.0])

    def __call__(self, inputs: Inputs, scales: Scales) -> Array:
        features = (pair_features(inputs) - scales.mean[:, None, None]) * scales.gain[:, None, None]
        correction = self.mlp(jnp.where(jnp.isnan(features), 0, features))
        x, y, age, magnitude, _, filled = jnp.moveaxis(inputs.recent, 1, 0)
        log_k, alpha, log_width, gamma, log_tail, p = self.law
        r2 = (inputs.xy[:, :1] - x) ** 2 + (inputs.xy[:, 1:] - y) ** 2
        # The floor keeps events that share rounded coordinates from earning an unbounded density.
        width2 = 0.04 + jnp.exp(2 * (log_width + gamma * magnitude))
        in_space = log_tail - jnp.log(jnp.pi * width2) - (1 + jnp.exp(log_tail)) * jnp.log(1 + r2 / width2)
        size = log_k + alpha * magnitude + in_space - jnp.log(scales.rate)
        # Exponentials with these weights add up to a decay like age ** -p.
        decay = jnp.asarray(DECAY_DAYS, age.dtype)[:, None, None]
        exponent = correction + size - p * jnp.log(decay) - age / decay
        # Without the barrier, XLA on the CPU fuses all of the above into the sum and runs several times slower.
        return jnp.sum(jax.lax.optimization_barrier(filled * jnp.exp(jnp.maximum(exponent, -40))), axis=-1)


class LongRangeEncoder(eqx.Module):
    """For each look-back, the sum over distances and magnitudes of g(n, T, d, M)."""

    mlp: MLP
    by_look_back: Array
    by_distance: Array
    by_magnitude: Array

    def __init__(self, thresholds: np.ndarray, rng: np.random.Generator):
        self.mlp = MLP((5, 16, CHANNELS), rng)
        self.by_look_back = parameter(np.linspace(-8.5, -5, len(LOOK_BACK_DAYS))[:, None] + np.zeros(CHANNELS))
        self.by_distance = parameter(np.linspace(-1, 1, len(DISTANCES_KM))[:, None] * np.linspace(-1, 1, CHANNELS))
        self.by_magnitude = parameter(np.minimum(2 * thresholds, thresholds)[:, None] + np.zeros(CHANNELS))

    def __call__(self, inputs: Inputs, scales: Scales) -> Array:
        counts = inputs.counts
        # The MLP reads n to the nearest half octave, so it runs once on a small table instead of at every point.
        axes = [jnp.linspace(-1.5, 1.5, size, dtype=counts.dtype) for size in counts.shape[1:3]]
        log_t, log_d, magnitude, level = jnp.meshgrid(
            *axes, scales.thresholds, jnp.arange(_COUNT_LEVELS, dtype=counts.dtype), indexing="ij"
        )
        learned = self.mlp(jnp.stack([level / 4 - 1, 2 ** (1 - level / 2) - 1, log_t, log_d, magnitude]))
        area = jnp.asarray(np.pi * DISTANCES_KM**2, counts.dtype)[:, None]
        simple = self.by_look_back[:, None, None] + (self.by_distance - jnp.log(area))[:, None] + self.by_magnitude
        table = jnp.exp(jnp.moveaxis(learned, 0, -1) + simple[..., None, :]).reshape(-1, CHANNELS)
        levels = jnp.minimum(jnp.round(2 * jnp.log2(jnp.maximum(counts, 1))), _COUNT_LEVELS - 1).astype(jnp.int32)
        rows = levels + _COUNT_LEVELS * np.arange(counts[0].size, dtype=np.int32).reshape(counts.shape[1:])
        total = jnp.sum(table.at[rows].get(mode="promise_in_bounds") * counts[..., None], axis=(2, 3))
        # A look-back longer than the catalogue has covered fewer days.
        days = jnp.minimum(jnp.asarray(LOOK_BACK_DAYS, counts.dtype), inputs.span_days[:, None] + 30)
        return (total / (days[..., None] * scales.rate)).reshape(len(counts), -1).T


class LocationEncoder(eqx.Module):
    """A vector for each cell. Neighbours share part of theirs, since most cells hold few events."""

    free: Array

    def __init__(self, shape: tuple[int, int]):
        self.free = parameter(np.zeros((LOCATION_SIZE, *shape)))

    def table(self) -> Array:
        rows, columns = (
            jnp.asarray(np.exp(-0.5 * np.subtract.outer(np.arange(size), np.arange(size)) ** 2), self.free.dtype)
            for size in self.free.shape[1:]
        )
        return (self.free + rows @ self.free @ columns) / 2

    def __call__(self, inputs: Inputs) -> Array:
        return self.table().reshape(LOCATION_SIZE, -1)[:, inputs.location]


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


class Objective(NamedTuple):
    """`loss(model, batch)` estimates minus the log-likelihood per event, of which there are `events`."""

    loss: Callable[[Any, Any], Array]
    batch: Callable[[np.random.Generator], Any]
    events: int
