"""The thinning simulator: packing catalogues into a pool of fixed size, and running the compiled loop on it."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from etas_jax._base.padding import pad
from etas_jax._simulation.branching import LEAST_ALLOWANCE, MOST_ALLOWANCES, Branching
from etas_jax._simulation.draws import MOST_DRAWS
from etas_jax._simulation.ogata import TERMS, Jobs, Pool, envelopes, thin
from etas_jax._simulation.plan import SimulationPlan
from etas_jax._simulation.records import Batch, SimulatedEvents, join

_JOBS, _POOL = 8192, 2**20
_SLACK, _GROWTH = 4, 32


class Thinning:
    """The simulator on one device. It does not record parents."""

    def __init__(self, plan: SimulationPlan, device: Any) -> None:
        self._plan, self._device, self._first_generation = plan, device, Branching(plan, device)
        self._lanes = 96 if device.platform == "cpu" else 2048
        self._pool: Pool | None = None
        table, scales, boundary = plan.on(device)
        with jax.enable_x64(True):
            envelope = envelopes({name: values[:MOST_DRAWS] for name, values in plan.table.items()}, plan.days)
            self._shared = table, scales.total, jax.device_put(envelope, device), boundary

    @staticmethod
    def batch_events() -> int:
        return 2**19

    def __call__(self, batch: Batch, rng: np.random.Generator) -> tuple[SimulatedEvents, np.ndarray]:
        plan, catalogs = self._plan, len(batch.row)
        first, whole_until = self._first_generation(batch, rng, generations=False)
        seeds, seeded = _in_order(first, catalogs), np.bincount(first.catalog, minlength=catalogs)
        first_seed = np.cumsum(seeded + 1) - seeded - 1
        key = rng.integers(2**64, size=catalogs, dtype=np.uint64)
        room = np.minimum(_SLACK * np.maximum(batch.size, seeded).astype(np.int64) + 32, plan.cap)
        # The longest go first, so that the lanes finish together.
        waiting, parts = np.argsort(-room, kind="stable"), []
        while len(waiting) and not plan.stop.is_set():
            needs = np.cumsum(np.maximum(room[waiting], _SLACK * (seeded[waiting] + 1)))
            count = np.clip(np.searchsorted(needs, _POOL, side="right"), 1, _JOBS)
            now, waiting = waiting[:count], waiting[count:]
            base, their_seeds = _starts(room[now]), seeds[_runs(first_seed[now], seeded[now] + 1)]
            end = np.minimum(whole_until[now], plan.days)
            columns = batch.row[now], end, base, room[now], _starts(seeded[now] + 1), key[now]
            events, made, stopped = self._run(columns, their_seeds)

            # One that outgrew its room runs again in a larger one. Its key gives it the same events.
            again = np.isfinite(stopped) & (made == room[now]) & (room[now] < plan.cap)
            room[now[again]] = np.minimum(_GROWTH * room[now[again]], plan.cap)
            waiting = np.concatenate([waiting, now[again]])
            time, *others = (events[np.repeat(~again, made)] if again.any() else events).T[:4]
            now, made = now[~again], made[~again]
            whole_until[now] = np.minimum(whole_until[now], stopped[~again])
            unnamed = np.broadcast_to(np.int8(-1), time.shape)
            stored = (values.astype(np.float32) for values in (*others, np.ones(len(time))))
            parts.append(SimulatedEvents(np.repeat(now.astype(np.int32), made), time, *stored, unnamed, unnamed))  # type: ignore[call-arg]
        return join(parts or [first]), whole_until

    def _run(self, columns: tuple[np.ndarray, ...], seeds: np.ndarray) -> tuple[np.ndarray, ...]:
        """The events by catalogue, their number in each, and the time at which each had to stop."""
        size, count = _POOL, len(columns[0])
        while size < max(columns[3].sum(), _SLACK * len(seeds)):
            size *= 4
        with jax.enable_x64(True):
            if self._pool is None or len(self._pool.events) != size:
                shapes = ((size, 5), np.float64), ((size, TERMS), np.float32)
                self._pool = Pool(*(jnp.zeros(*shape, device=self._device) for shape in shapes))
            seeds = np.pad(seeds, ((0, size // _SLACK - len(seeds)), (0, 0)))
            columns = tuple(pad(v.astype(np.int32) if v.dtype == np.int64 else v, _JOBS) for v in columns)
            most_steps = min(MOST_ALLOWANCES * max(self._plan.cap, LEAST_ALLOWANCE), 2**31 - 1)
            jobs = Jobs(*columns, seeds, np.int32(count), np.int32(most_steps))  # type: ignore[call-arg]
            self._pool, results = thin(self._plan.scenario.laws, self._lanes, *self._shared, jobs, self._pool)
        made, stopped = np.asarray(results)[:count].T
        made = made.astype(np.int64)
        return np.asarray(self._pool.events).take(_runs(columns[2][:count], made), axis=0), made, stopped


def _starts(lengths: np.ndarray) -> np.ndarray:
    return np.cumsum(lengths) - lengths


def _runs(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The positions of consecutive runs, one after another."""
    return np.repeat(starts - _starts(lengths), lengths) + np.arange(lengths.sum())


def _in_order(first: SimulatedEvents, catalogs: int) -> np.ndarray:
    """Rows of time, place and magnitude by catalogue and time, each catalogue ending with an infinite time."""
    by_time = np.argsort(first.time)
    order = by_time[np.argsort(first.catalog.astype(np.min_scalar_type(catalogs))[by_time], kind="stable")]
    rows = np.full((len(order) + catalogs, 4), [np.inf, 0, 0, 0])
    rows[np.arange(len(order)) + first.catalog[order]] = np.stack(first[1:5], axis=1).take(order, axis=0)
    return rows
