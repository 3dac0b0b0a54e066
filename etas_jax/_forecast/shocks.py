"""A forecast's simulated events as sources of shaking: the large ones one by one, and the rest as a rate."""

from collections.abc import Callable

import numpy as np

from etas_jax._base.sphere import to_xyz
from etas_jax._data.events import at_least
from etas_jax._forecast.shaking import Shocks, SmallShocks
from etas_jax._simulation.ensemble import Ensemble, decimal_magnitudes

SINGLE_EVENTS = 12
"""About so many of a catalogue's largest events shake one by one."""

_POINTS, _POOL = 20_000, 200_000
_MAGNITUDE_STEP = 0.25

Depths = Callable[[Ensemble], np.ndarray]


def single_from(events: Ensemble, lowest: float) -> float:
    """The magnitude from which the mean catalogue holds no more than `SINGLE_EVENTS`, or `lowest`."""
    some = events.first(max(len(events.draw) * _POOL // max(len(events.time), 1), 200))
    wanted = SINGLE_EVENTS * len(some.draw)
    if len(some.magnitude) <= wanted:
        return lowest
    return max(lowest, float(np.ceil(10 * np.partition(some.magnitude, -wanted)[-wanted] - 1e-3)) / 10)


def shocks_of(events: Ensemble, single: float, depths: Depths, small: SmallShocks | None) -> Shocks:
    """With the events from the magnitude `single` on."""
    events = events.keep(at_least(events.magnitude, single))
    events = events.keep(np.argsort(events.catalog, kind="stable"))
    shares = np.full(len(events.draw), 1 / len(events.draw))
    return Shocks(events.catalog, _xyz(events), depths(events), decimal_magnitudes(events.magnitude), shares, small)


def small_shocks(
    events: Ensemble, counts: np.ndarray, span: tuple[float, float], share: Callable[[float], float], depths: Depths
) -> SmallShocks | None:
    """For a `span` of magnitudes. The catalogues' `counts` times a magnitude's `share` are the events above it."""
    (low, high), mean = span, counts.mean()
    if low >= high or not mean:
        return None
    # A catalogue that is empty by chance still has small events, so its count tells only part of its activity.
    activity = 1 + max(1 - mean / max(counts.var(), 1e-12), 0) * (counts / mean - 1)
    edges = np.linspace(low, high, int(np.ceil((high - low) / _MAGNITUDE_STEP)) + 1)
    expected = -mean * np.diff([share(edge) for edge in edges])
    # The busiest catalogues shake everything anyway, so each has about an equal say in where events lie.
    pool = events.keep(np.arange(0, len(events.time), max(len(events.time) // _POOL, 1)))
    running = np.cumsum((1 if pool.weight is None else pool.weight) / (counts + mean)[pool.catalog])
    points = pool.keep(np.searchsorted(running, (np.arange(_POINTS) + 0.5) * running[-1] / _POINTS))
    return SmallShocks(_xyz(points), depths(points), (edges[1:] + edges[:-1]) / 2, expected, activity)


def _xyz(events: Ensemble) -> np.ndarray:
    return to_xyz(events.longitude.astype(np.float64), events.latitude.astype(np.float64))
