"""The branching simulator: each generation's aftershocks at once, for many catalogues.

The host draws how many candidates each source has. Compiled code turns each into an event, and gives its own expected
number. A catalogue past the cap keeps its earliest events: its window closes at the first event too many, and closes
further as later generations add earlier ones.
"""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from etas_jax._base.lanes import in_chunks, lanewise
from etas_jax._base.programs import LANES, program
from etas_jax._laws.numerics import Theta
from etas_jax._laws.sources import Laws
from etas_jax._simulation.draws import MOST_DRAWS, DrawScales, rows_of
from etas_jax._simulation.geometry import Boundary, scatter
from etas_jax._simulation.past import MOST_EXPECTED
from etas_jax._simulation.plan import SimulationPlan
from etas_jax._simulation.records import Batch, Parents, SimulatedEvents, by_catalog, join, take

LEAST_ALLOWANCE = 1024
MOST_ALLOWANCES = 300
_CANDIDATES_AT_ONCE = 2**17


@program(static=1, options=LANES)
@lanewise
def aftershocks(laws: Laws, table: Theta, scales: DrawScales, boundary: Boundary, lanes: Array) -> tuple[Array, ...]:
    """One candidate for each column of `lanes`: its source, the end of its window, and five uniform numbers."""
    row, time, longitude, latitude, width, length, end, when, accept, far, turn, size = lanes
    row = row.astype(jnp.int32)
    draw = row % MOST_DRAWS
    source, theta, scale = rows_of(table, row), rows_of(table, draw), rows_of(scales._asdict(), draw)

    lag = jnp.maximum(-time, 0)
    delay = laws.time.envelope_quantile(source, lag, length, when)
    time = jnp.maximum(time, 0) + delay
    kept = accept < jnp.exp(laws.time.log_keep(source, lag + delay) - laws.time.log_keep(source, lag))
    longitude, latitude, inside = scatter(laws.space, source, boundary, (longitude, latitude, width), far, turn)
    magnitude = laws.magnitude.quantile(theta, size)

    length = jnp.clip(end - time, 0, scale["reach"])
    share = laws.time.envelope_mass(theta, 0.0, length) / scale["total"]
    expected = jnp.minimum(laws.productivity.drawn(theta, magnitude, size), MOST_EXPECTED) * share
    stored = (values.astype(jnp.float32) for values in (longitude, latitude, magnitude))
    return kept & inside & (time < end), time, *stored, laws.width(theta, magnitude), length, expected


class Branching:
    """The simulator on one device."""

    batch_events = 2**18

    def __init__(self, plan: SimulationPlan, device: Any) -> None:
        self._plan = plan
        self._aftershocks = aftershocks.bind(plan.scenario.laws, plan.table, plan.scales, plan.boundary, device=device)

    def __call__(
        self, batch: Batch, rng: np.random.Generator, *, cascade: bool = True
    ) -> tuple[SimulatedEvents, np.ndarray]:
        """The events, and the time up to which each catalogue is whole. Without `cascade`, the first generation."""
        plan, parents, catalogs = self._plan, batch.parents, len(batch.row)
        ledger = _Ledger(plan.cap, batch.whole_until)
        allowance, tried = max(plan.cap, LEAST_ALLOWANCE), np.zeros(catalogs)
        while len(parents.catalog) and not plan.stop.is_set():
            # A catalogue with too much to come draws only the earliest part of each source's aftershocks this round.
            rationed = parents.spent.any()
            left = parents.expected * (1 - parents.spent) if rationed else parents.expected
            pending = np.bincount(parents.catalog, left, catalogs)
            part = allowance / np.maximum(pending, allowance)
            tried += part * pending
            if rationed or part.min() < 1:
                parents, children = self._rationed_round(parents, left, part, ledger, rng)
            else:
                children = [born for born, *_ in self._generation(parents, left, None, ledger, rng)]
                parents = take(parents, np.empty(0, np.int64))
            parents = by_catalog([parents, join(children)] if children and cascade else [parents])
            # Where nearly every candidate is lost outside the region, the cap on events would never end the work.
            if (hopeless := tried > MOST_ALLOWANCES * allowance).any():
                mine = hopeless[parents.catalog]
                np.minimum.at(ledger.whole_until, parents.catalog[mine], np.maximum(parents.time[mine], 0))
            if np.isfinite(ledger.whole_until).any():
                early = np.maximum(parents.time, 0) < ledger.whole_until[parents.catalog]
                parents = take(parents, np.flatnonzero(early))
        return ledger.events(), ledger.whole_until

    def _rationed_round(
        self, parents: Parents, left: np.ndarray, part: np.ndarray, ledger: "_Ledger", rng: np.random.Generator
    ) -> tuple[Parents, list[Parents]]:
        """Each catalogue's `part` of what is `left`. Returns the sources that have more to come, and the new ones."""
        part = np.where(parents.chosen, 1.0, part[parents.catalog])
        step, unfinished, children = (1 - parents.spent) * part, part < 1, []
        for born, sources, times in self._generation(parents, left * part, step, ledger, rng):
            children.append(born)
            unfinished[sources[times >= ledger.whole_until[parents.catalog[sources]]]] = False
        return take(parents._replace(spent=parents.spent + step), np.flatnonzero(unfinished)), children

    def _generation(
        self, parents: Parents, means: np.ndarray, step: np.ndarray | None, ledger: "_Ledger", rng: np.random.Generator
    ) -> Iterator[tuple[Parents, np.ndarray, np.ndarray]]:
        """A Poisson number of candidates for each source, within the next `step` of its aftershocks or among all.

        Yields, some at a time: those that became events, as sources, then the sources and the times of all.
        """
        every = np.repeat(np.arange(len(means)), rng.poisson(means) + parents.chosen)
        source = (parents.row, parents.time, parents.longitude, parents.latitude, parents.width, parents.length)
        for first in range(0, len(every), _CANDIDATES_AT_ONCE):
            index, ends = every[first : first + _CANDIDATES_AT_ONCE], np.minimum(ledger.whole_until, self._plan.days)
            uniform = rng.random((5, len(index)))
            if step is not None:
                uniform[0] = parents.spent[index] + uniform[0] * step[index]
            own = (values.take(index) for values in source)
            kept, *columns = in_chunks(self._aftershocks, [*own, ends.take(parents.catalog.take(index)), *uniform])
            kept, times = np.flatnonzero(kept), columns[0]
            parent, time, east, north, magnitude, *as_sources = (values.take(kept) for values in (index, *columns))
            catalog, name = parents.catalog.take(parent), np.arange(ledger.made, ledger.made + len(time))
            ledger.add(SimulatedEvents(catalog, time, east, north, magnitude, name, parents.name.take(parent)))
            row, (width, length, expected) = parents.row.take(parent) & (MOST_DRAWS - 1), as_sources
            untouched = np.zeros(len(time)), np.zeros(len(time), bool)
            yield Parents(catalog, name, row, time, east, north, width, length, expected, *untouched), index, times


class _Ledger:
    """The events of a batch, and for each catalogue past the cap the time of its first event too many."""

    def __init__(self, cap: int, whole_until: np.ndarray) -> None:
        self.whole_until, self.made = whole_until.copy(), 0
        self._cap, self._stored = cap, 0
        self._counts = np.zeros(len(whole_until), dtype=np.int64)
        self._earliest: dict[int, np.ndarray] = {}
        types = (np.int32, np.float64, np.float32, np.float32, np.float32, np.int64, np.int64)
        self._blocks = [SimulatedEvents(*(np.empty(0, dtype) for dtype in types))]

    def add(self, events: SimulatedEvents) -> None:
        """`events` are ordered by catalogue."""
        added = np.bincount(events.catalog, minlength=len(self._counts))
        passing = (self._counts <= self._cap) & (self._counts + added > self._cap)
        if passing.any():
            self._watch(passing)
        self._blocks.append(events)
        self._counts += added
        self.made += len(events.time)
        self._stored += len(events.time)
        ends = np.cumsum(added)
        for catalog in np.flatnonzero((added > 0) & (self._counts > self._cap)).tolist():
            new = events.time[ends[catalog] - added[catalog] : ends[catalog]]
            times = np.concatenate([self._earliest[catalog], new])
            times.partition(self._cap)
            self._earliest[catalog] = times[: self._cap + 1]
            self.whole_until[catalog] = min(self.whole_until[catalog], times[self._cap])
        if self._stored > 4 * np.minimum(self._counts, self._cap).sum():
            self._blocks = [self.events()]
            self._stored = len(self._blocks[0].time)

    def _watch(self, passing: np.ndarray) -> None:
        found = [(block, np.flatnonzero(passing[block.catalog])) for block in self._blocks]
        catalog = np.concatenate([block.catalog[index] for block, index in found])
        time = np.concatenate([block.time[index] for block, index in found])[np.argsort(catalog, kind="stable")]
        ends = np.cumsum(np.bincount(catalog, minlength=len(passing))[passing])
        self._earliest.update(zip(np.flatnonzero(passing).tolist(), np.split(time, ends[:-1]), strict=True))

    def events(self) -> SimulatedEvents:
        if not np.isfinite(self.whole_until).any():
            return join(self._blocks)
        return join([take(old, np.flatnonzero(old.time < self.whole_until[old.catalog])) for old in self._blocks])
