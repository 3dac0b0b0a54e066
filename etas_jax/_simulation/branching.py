"""The branching simulator: every aftershock of many catalogues at once, source by source.

One call of `cascade` usually finishes a batch. What does not fit in its queue comes back as sources for the next. A
catalogue past the cap keeps its earliest events: its window closes at the first event too many, and closes further as
later generations add earlier ones.
"""

from typing import Any

import jax
import numpy as np

from etas_jax._base.lanes import aligned
from etas_jax._simulation import aggregate
from etas_jax._simulation.cascade import Bounds, Queue, Roots, cascade
from etas_jax._simulation.draws import MOST_DRAWS, in_single_precision
from etas_jax._simulation.plan import SimulationPlan
from etas_jax._simulation.records import Batch, Parents, SimulatedEvents, join, take

LEAST_ALLOWANCE = 1024
MOST_ALLOWANCES = 300
_GIVEN, _ROOM, _LANES = 2**16, 2**18, 1024
_ACCELERATED = 16
"""So many times the sources and the lanes, on a device other than the CPU."""


class Branching:
    """The simulator on one device. With `lineage` it names each event and its parent."""

    def __init__(self, plan: SimulationPlan, device: Any, *, lineage: bool = False) -> None:
        self._plan, self._lineage, scale = plan, lineage, 1 if device.platform == "cpu" else _ACCELERATED
        scales = {name: np.tile(getattr(plan.scales, name), 2) for name in ("total", "reach")}
        table, boundary = in_single_precision({**plan.table, **scales}), plan.boundary.in_single_precision()
        self._cascade = cascade.bind(plan.scenario.laws, _LANES * scale, table, boundary, device=device)
        size, floats = _GIVEN * scale, np.float32
        kinds = (float, float, *[floats] * 5, np.int32, np.int32, floats, floats)
        self._given = Queue(*(aligned(size, kind) for kind in kinds[:8]))
        with jax.enable_x64(True):
            # An array that is not aligned is copied, so that the device owns it.
            self._queue = jax.device_put(Queue(*(aligned(_ROOM * scale + 1, kind)[1:] for kind in kinds)), device)
        self._roots = Roots(*(aligned(size, kind) for kind in (np.int32, floats, float, floats)))
        self._given.root[:] = np.arange(size)

    @staticmethod
    def batch_events() -> int:
        return 3 * _ROOM // 4 * (1 if jax.default_backend() == "cpu" else _ACCELERATED)

    def __call__(
        self, batch: Batch, rng: np.random.Generator, *, generations: bool = True
    ) -> tuple[SimulatedEvents, np.ndarray]:
        """The events, and the time up to which each catalogue is whole. Without `generations`, only the first."""
        plan, parents, catalogs = self._plan, batch.parents, len(batch.row)
        caps = np.ceil(plan.cap * aggregate.kept_share(batch.single)).astype(np.int64)
        ledger, tried = _Ledger(caps, batch.whole_until), np.zeros(catalogs)
        allowance, room = max(int(caps.max()), LEAST_ALLOWANCE), len(self._given.line)
        while len(parents.catalog) and not plan.stop.is_set():
            now, later = take(parents, slice(room)), take(parents, slice(room, None))
            queue, position, rationed = self._run(now, batch, ledger.whole_until, allowance, generations, rng)
            given = len(now.catalog)
            kept = given + np.flatnonzero(queue.weight[given:])
            events = self._events(now, queue, kept, ledger.made)
            ledger.add(events)
            if rationed or position < queue.line[-1] or queue.expected.max() > allowance * generations:
                catalog = now.catalog[queue.root]
                tried += np.bincount(catalog[given:], minlength=catalogs)
                unfinished = _unfinished(now, events, kept, queue, position, ledger.whole_until[catalog], generations)
                later = join([later, unfinished])
            parents = later
            del queue  # The device can reuse its memory only once nothing here looks at it.
            # Where nearly every candidate is lost outside the region, the cap on events would never end the work.
            if (hopeless := tried > MOST_ALLOWANCES * allowance).any():
                mine = hopeless[parents.catalog]
                np.minimum.at(ledger.whole_until, parents.catalog[mine], np.maximum(parents.time[mine], 0))
            if np.isfinite(ledger.whole_until).any():
                early = np.maximum(parents.time, 0) < ledger.whole_until[parents.catalog]
                parents = take(parents, np.flatnonzero(early))
        return ledger.events(), ledger.whole_until

    def _run(
        self,
        parents: Parents,
        batch: Batch,
        whole_until: np.ndarray,
        allowance: int,
        generations: bool,
        rng: np.random.Generator,
    ) -> tuple[Queue, float, bool]:
        """The queue as far as it is filled, how much of its line is done, and whether sources were cut short."""
        count, chosen = len(parents.catalog), int(np.count_nonzero(parents.chosen))
        # A catalogue with too much to come draws only the earliest part of each source's aftershocks this time.
        stretch = parents.expected * (1 - parents.spent)
        stretch[:chosen] = 0
        pending = np.bincount(parents.catalog, stretch, len(whole_until))
        if rationed := bool(pending.max() > allowance):
            stretch *= (allowance / np.maximum(pending, allowance))[parents.catalog]
        stretch[:chosen] = 1
        np.cumsum(stretch, out=self._given.line[:count])
        self._given.line[count:] = np.inf
        for name in Queue._fields[1:7]:
            getattr(self._given, name)[:count] = getattr(parents, name)
        ends = np.minimum(whole_until, self._plan.days).take(parents.catalog)
        roots = Roots(parents.row, parents.spent, ends, batch.single.take(parents.catalog))
        for column, values in zip(self._roots, roots, strict=True):
            column[:count] = values
        live = np.count_nonzero(np.bincount(parents.catalog))
        room = min(count + self._given.line[count - 1] + 2 * allowance * live, 2**30)
        # Even steps take out the noise that weights would add, and the others put that of the real events back.
        evenly = 1 - aggregate.kept_share(batch.single).mean()
        sizes, shares = np.array([count, chosen, room], np.int32), np.array([allowance * generations, evenly], "f4")
        bounds = Bounds._make([*sizes, *shares, rng.integers(2**64, dtype=np.uint64)])
        self._queue, filled, position = self._cascade(self._given, self._roots, bounds, self._queue)
        return Queue(*(np.asarray(values)[: int(filled)] for values in self._queue)), float(position), rationed

    def _events(self, given: Parents, queue: Queue, kept: np.ndarray, made: int) -> SimulatedEvents:
        columns = (getattr(queue, name).take(kept) for name in SimulatedEvents._fields[1:6])
        name: np.ndarray
        name = parent = np.broadcast_to(np.int8(-1), kept.shape)
        if self._lineage:
            names = np.r_[given.name, np.zeros(len(queue.line) - len(given.name), np.int64)]
            name = names[kept] = made + np.arange(len(kept))
            parent = names[queue.parent[kept]]
        return SimulatedEvents._make([given.catalog.take(queue.root.take(kept)), *columns, name, parent])


def _unfinished(
    given: Parents,
    events: SimulatedEvents,
    kept: np.ndarray,
    queue: Queue,
    position: float,
    whole_until: np.ndarray,
    generations: bool,
) -> Parents:
    """The queue's sources that have more to come, which no chosen one has. `events` lie at the positions `kept`."""
    count, stretch = len(given.catalog), np.diff(queue.line, prepend=0)
    done = np.clip(position - (queue.line - stretch), 0, stretch)
    spent = np.r_[given.spent, np.zeros(len(stretch) - count)] + done / np.maximum(queue.expected, 1e-37)
    cut_short = (queue.line > position) | (stretch < queue.expected * (1 - 1e-6))
    more = cut_short & (queue.expected > 0) & (spent < 1 - 1e-6)
    # A source's candidates come in order of time.
    more[queue.parent[count:][queue.time[count:] >= whole_until[count:]]] = False
    more[count:] &= generations
    name = np.r_[given.name, np.zeros(len(stretch) - count, np.int64)]
    name[kept], index = events.name, np.flatnonzero(more)
    root = queue.root[index]
    row = np.where(index < count, given.row[root], given.row[root] & (MOST_DRAWS - 1))
    columns = (getattr(queue, name)[index] for name in Queue._fields[1:7])
    return Parents._make([given.catalog[root], name[index], row, *columns, spent[index], index < 0])


class _Ledger:
    """The events of a batch, and for each catalogue past its cap the time of its first event too many."""

    def __init__(self, caps: np.ndarray, whole_until: np.ndarray) -> None:
        self.whole_until, self.made = whole_until.copy(), 0
        self._caps, self._stored = caps, 0
        self._counts = np.zeros(len(whole_until), dtype=np.int64)
        self._earliest: dict[int, np.ndarray] = {}
        self._blocks: list[SimulatedEvents] = []

    def add(self, events: SimulatedEvents) -> None:
        added = np.bincount(events.catalog, minlength=len(self._counts))
        passing = (self._counts <= self._caps) & (self._counts + added > self._caps)
        self._counts += added
        if passing.any():
            self._earliest.update(_times_of(passing, self._blocks))
        if (over := (added > 0) & (self._counts > self._caps)).any():
            for catalog, new in _times_of(over, [events]).items():
                times, cap = np.concatenate([self._earliest[catalog], new]), self._caps[catalog]
                times.partition(cap)
                self._earliest[catalog] = times[: cap + 1]
                self.whole_until[catalog] = min(self.whole_until[catalog], times[cap])
        self._blocks.append(events)
        self.made += len(events.time)
        self._stored += len(events.time)
        if self._stored > 4 * np.minimum(self._counts, self._caps).sum():
            self._blocks = [self.events()]
            self._stored = len(self._blocks[0].time)

    def events(self) -> SimulatedEvents:
        if not self._blocks:
            return SimulatedEvents(*(np.empty(0, kind) for kind in (np.int32, float, *[np.float32] * 4, int, int)))
        if not np.isfinite(self.whole_until).any():
            return join(self._blocks)
        return join([take(old, np.flatnonzero(old.time < self.whole_until[old.catalog])) for old in self._blocks])


def _times_of(wanted: np.ndarray, blocks: list[SimulatedEvents]) -> dict[int, np.ndarray]:
    """By `wanted` catalogue, the times of its events."""
    found = [(block, np.flatnonzero(wanted[block.catalog])) for block in blocks]
    catalog = np.concatenate([np.empty(0, np.int32), *(block.catalog[index] for block, index in found)])
    time = np.concatenate([[], *(block.time[index] for block, index in found)])[np.argsort(catalog, kind="stable")]
    ends = np.cumsum(np.bincount(catalog, minlength=len(wanted))[wanted])
    return dict(zip(np.flatnonzero(wanted).tolist(), np.split(time, ends[:-1]), strict=True))
