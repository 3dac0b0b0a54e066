"""The point-process likelihood: exact rates at events, and the cumulative hazard summed over space and intervals."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from etas_jax._base.clock import days_since
from etas_jax._data.events import select
from etas_jax.fern._history import EPOCH, EventHistory, EventPool, Inputs, QueryPoints
from etas_jax.fern._network import (
    Code,
    Network,
    Objective,
    Scales,
    aged,
    cumulative_hazard,
    pair_features,
    parameter,
    rate,
)
from etas_jax.fern._quadrature import over_region, over_window

CHUNK = 100_000
_BATCH = 128
_REGION_NODES = (128, 128)
_BATCH_EVENTS = 64
_BATCH_NODES = 192


class Reading(NamedTuple):
    code: Code
    weights: Any
    rate: Any
    hazard: Any


def _reading(network: Network, scales: Scales, inputs: Inputs, since: Array, length: Array) -> Reading:
    code = network.encode(inputs, scales)
    weights = network.decode(code, scales)
    return Reading(code, weights, rate(weights, since), cumulative_hazard(aged(weights, since), length))


_read = jax.jit(_reading)


def read(network: Network, scales: Scales, pool: EventPool, since: Any = 0.0, length: Any = 0.0) -> Reading:
    """At each point, the rate `since` days after its state's last event, and the hazard in the next `length` days."""
    times = [np.broadcast_to(days, len(pool)).astype(np.float32) for days in (since, length)]
    parts = []
    for first in range(0, len(pool), _BATCH):
        # The last batch is padded with repeats, so that one compilation serves.
        rows = np.minimum(np.arange(first, first + _BATCH), len(pool) - 1)
        parts.append(jax.device_get(_read(network, scales, pool.take(rows), times[0][rows], times[1][rows])))
    return jax.tree.map(lambda *pieces: np.concatenate(pieces, axis=-1)[..., : len(pool)], *parts)


def rates_at(
    network: Network, scales: Scales, history: EventHistory, points: QueryPoints, days: np.ndarray
) -> np.ndarray:
    since = history.elapsed(points.state, days)
    rates = np.empty(len(since))
    for first in range(0, len(since), CHUNK):
        part = slice(first, first + CHUNK)
        rates[part] = read(network, scales, history.pool(points.take(part)), since[part]).rate
    return rates


def rates_on(
    network: Network,
    scales: Scales,
    history: EventHistory,
    days: np.ndarray,
    longitude: np.ndarray,
    latitude: np.ndarray,
) -> np.ndarray:
    """The rates at times and places that broadcast together, and 0 outside the region."""
    days, longitude, latitude = np.broadcast_arrays(days, longitude, latitude)
    points = history.locate(history.state(days.ravel()), longitude.ravel(), latitude.ravel())
    inside, rates = points.cell >= 0, np.zeros(days.size)
    rates[inside] = rates_at(network, scales, history, points.take(inside), days.ravel()[inside])
    return rates.reshape(days.shape)


def integral(
    network: Network,
    scales: Scales,
    history: EventHistory,
    chances: np.ndarray,
    window: tuple[float, float],
    size: int,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """The expected number of events in the window, and a bound on its standard error."""
    points, area_km2, since, length = over_window(history, chances, *window, size, rng)
    terms = np.empty(len(since))
    for first in range(0, len(since), CHUNK):
        part = slice(first, first + CHUNK)
        pool = history.pool(points.take(part))
        terms[part] = area_km2[part] * read(network, scales, pool, since[part], length[part]).hazard
    return float(terms.sum()), float(np.linalg.norm(terms))


def regional_rates(
    network: Network,
    scales: Scales,
    history: EventHistory,
    chances: np.ndarray,
    days: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Events per day in the whole region at each time."""
    totals, size = np.empty(len(days)), CHUNK // sum(_REGION_NODES)
    for first in range(0, len(days), size):
        some = days[first : first + size]
        states = history.state(some)
        horizon, shifts = (history.elapsed(states, some), np.full(len(some), 1e-5)), rng.random((len(some), 2, 3))
        points, row, area_km2 = over_region(history, chances, states, horizon, _REGION_NODES, shifts)
        rates = rates_at(network, scales, history, points, some[row])
        totals[first : first + size] = np.bincount(row, area_km2 * rates, minlength=len(some))
    return totals


def targets(history: EventHistory, mc: float, start: pd.Timestamp, end: pd.Timestamp) -> np.ndarray:
    """The rows of the history that are labels: those below `mc` or in the margin never are."""
    return np.flatnonzero(select(history.frame, history.space.region, mc, start, end))


def in_days(start: pd.Timestamp, end: pd.Timestamp) -> tuple[float, float]:
    return float(days_since(start, EPOCH)), float(days_since(end, EPOCH))


class Period:
    """The events of a period followed by a fixed set of nodes, with their inputs computed once."""

    def __init__(
        self,
        history: EventHistory,
        rows: np.ndarray,
        chances: np.ndarray,
        window: tuple[float, float],
        size: int,
        rng: np.random.Generator,
    ):
        longitude, latitude = history.frame[["longitude", "latitude"]].to_numpy()[rows].T
        events = history.locate(history.state(history.days[rows]), longitude, latitude)
        nodes = over_window(history, chances, *window, size, rng)
        self.events = len(rows)
        self.mean_rate = len(rows) / (window[1] - window[0]) / history.space.region.area_km2
        self.pool = history.pool(QueryPoints(*map(np.concatenate, zip(events, nodes.points, strict=True))))
        self.since = np.append(history.elapsed(events.state, history.days[rows]), nodes.since).astype(np.float32)
        self.length = np.append(np.zeros(len(rows)), nodes.length).astype(np.float32)
        self.area_km2 = np.append(np.zeros(len(rows)), nodes.area_km2)

    def scales(self, thresholds: np.ndarray) -> Scales:
        """Standardises each feature over pairs of a recent event and an event or node of this period."""
        rows = [np.linspace(0, size - 1, 512).astype(int) for size in (self.events, len(self.pool))]
        inputs = self.pool.take(np.concatenate(rows))
        values = np.ma.masked_invalid(
            np.asarray(jax.jit(pair_features)(inputs), np.float64)[:, inputs.recent[:, 5] > 0]
        )
        mean, deviation = values.mean(1).filled(0), values.std(1).filled(0)
        gain = np.where(deviation > 1e-6, 1 / np.maximum(deviation, 1e-6), 0)
        return Scales(parameter(mean), parameter(gain), parameter(self.mean_rate), parameter(thresholds))

    def objective(self, scales: Scales) -> Objective:
        nodes = len(self.pool) - self.events
        shares = (self.area_km2 * nodes / _BATCH_NODES / self.events).astype(np.float32)

        def batch(rng: np.random.Generator) -> tuple:
            rows = np.append(
                rng.integers(self.events, size=_BATCH_EVENTS), self.events + rng.integers(nodes, size=_BATCH_NODES)
            )
            return scales, self.pool.take(rows), self.since[rows], self.length[rows], shares[rows]

        return Objective(_loss, batch, self.events)

    def log_likelihood(self, network: Network, scales: Scales) -> float:
        """Per event."""
        reading = read(network, scales, self.pool, self.since, self.length)
        return float(
            np.log(reading.rate[: self.events], dtype=np.float64).mean() - reading.hazard @ self.area_km2 / self.events
        )


def _loss(network: Network, batch: tuple) -> Array:
    scales, inputs, since, length, shares = batch
    reading = _reading(network, scales, inputs, since, length)
    return jnp.sum(reading.hazard * shares) - jnp.log(reading.rate[:_BATCH_EVENTS]).mean()
