"""Which simulated events a network would record."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from etas_jax._base.lanes import in_chunks, lanewise
from etas_jax._base.programs import LANES, program
from etas_jax._data.events import at_least
from etas_jax._laws import detection
from etas_jax._laws.numerics import Theta
from etas_jax._laws.sources import Laws, Scenario
from etas_jax._simulation.draws import in_single_precision, rows_of, table_of
from etas_jax._simulation.ensemble import Ensemble
from etas_jax._simulation.streams import mixed, to_uniform

_EVENTS_AT_ONCE = 2**18


@program(static=1, options=LANES)
@lanewise
def _log_chance(laws: Laws, table: Theta, lanes: Array) -> tuple[Array]:
    row, magnitude, mask_magnitude, lag = lax.optimization_barrier(tuple(lanes.astype(jnp.float32)))
    table = {name: values.astype(jnp.float32) for name, values in table.items()}
    state = detection.Detection(0.0, mask_magnitude, lag)
    return (laws.log_chance(rows_of(table, row.astype(jnp.int32)), state, magnitude),)


def misses_events(scenario: Scenario) -> bool:
    return scenario.floor > 0 or scenario.laws.detection.masks


def is_recorded(scenario: Scenario, ensemble: Ensemble, seed: int) -> np.ndarray:
    """Whether each event is above the floor, and escapes the one earlier event that masks most."""
    mc = float(scenario.draws["mc"][0])
    recorded = at_least(ensemble.magnitude, mc + scenario.floor)
    if not scenario.laws.detection.masks:
        return recorded
    draws, row = np.unique(ensemble.draw, return_inverse=True)
    log_chance = _log_chance.bind(scenario.laws, in_single_precision(table_of(scenario.draws, draws)))
    masks = _Masks(scenario, ensemble, at_least(ensemble.magnitude, mc + detection.MASKING_EXCESS))
    for first in range(0, len(recorded), _EVENTS_AT_ONCE):
        part = slice(first, first + _EVENTS_AT_ONCE)
        catalog, time, magnitude = ensemble.catalog[part], ensemble.time[part], ensemble.magnitude[part]
        log_luck, missed = np.log(_luck(time, magnitude, seed)), np.zeros(len(time), dtype=bool)
        event, mask = np.arange(len(time)), masks.latest(catalog, time)
        while (mask >= 0).any():
            event, mask = event[mask >= 0], mask[mask >= 0]
            columns = [row[catalog[event]], magnitude[event], masks.magnitude[mask], time[event] - masks.time[mask]]
            missed[event] = log_luck[event] > in_chunks(log_chance, columns)[0]
            mask = np.where(missed[event], -1, masks.larger_before[mask])
        recorded[part] &= ~missed
    return recorded


def _luck(time: np.ndarray, magnitude: np.ndarray, seed: int) -> np.ndarray:
    """A uniform number that belongs to the event, so that it has the same fate in a window cut short."""
    key = np.random.SeedSequence(seed).generate_state(1, np.uint64)
    return 1 - to_uniform(mixed(mixed(time.view(np.uint64) ^ key) ^ magnitude.astype(np.float64).view(np.uint64)))


class _Masks:
    """The past's masking events, then each catalogue's own, in order of time.

    An event can mask more than a later one only if it is larger, so each points to the last larger one before it.
    """

    def __init__(self, scenario: Scenario, ensemble: Ensemble, is_mask: np.ndarray) -> None:
        catalog = np.concatenate([np.full(len(scenario.mask_time), -1), ensemble.catalog[is_mask]])
        time = np.concatenate([scenario.mask_time, ensemble.time[is_mask]])
        order = np.lexsort((time, catalog))
        self.catalog, self.time = catalog[order], time[order]
        self.magnitude = np.concatenate([scenario.mask_magnitude, ensemble.magnitude[is_mask]])[order]
        self._past, self._span = len(scenario.mask_time), ensemble.time.max(initial=0) + 1
        self.larger_before = before = self.latest(self.catalog, self.time)
        while (smaller := np.flatnonzero((before >= 0) & (self.magnitude[before] <= self.magnitude))).size:
            before[smaller] = before[before[smaller]]

    def latest(self, catalog: np.ndarray, time: np.ndarray) -> np.ndarray:
        """The last mask before each time, the catalogue's own or the past's, or -1."""
        past = np.searchsorted(self.time[: self._past], time) - 1
        if not len(self.time):
            return past
        order = (self.catalog * self._span + self.time)[self._past :]
        own = self._past + np.searchsorted(order, catalog * self._span + time) - 1
        mine = (own >= self._past) & (self.catalog[own] == catalog)
        return np.where(mine & ((past < 0) | (self.time[own] >= self.time[past])), own, past)
