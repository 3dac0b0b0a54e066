"""Running a simulator over many catalogues, on every device."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache, partial
from queue import SimpleQueue
from typing import Any

import jax
import numpy as np

from etas_jax._base.errors import InputError, check_choice, check_integer
from etas_jax._base.memory import free_bytes, recycle
from etas_jax._base.progress import progress_bar
from etas_jax._base.threads import cores
from etas_jax._laws.sources import Scenario
from etas_jax._simulation.branching import Branching
from etas_jax._simulation.ensemble import Ensemble
from etas_jax._simulation.plan import SimulationPlan
from etas_jax._simulation.records import Batch, SimulatedEvents
from etas_jax._simulation.seeding import batches
from etas_jax._simulation.thinning import Thinning

SIMULATORS: dict[str, Any] = {"branching": Branching, "thinning": Thinning}
MAX_SIMULATIONS = 10_000_000
MAX_CATALOG_EVENTS = 20_000_000
MAX_STORED_EVENTS = 250_000_000
_BYTES_AN_EVENT = 64
FEWEST_SIMULATIONS = 3000
_USUAL_EVENTS = 3_000_000
_MOST_CPU_THREADS = 4


def check_simulation(simulations: int = 1, method: str | None = None, max_events: int | None = None) -> None:
    """Refuse what no simulation could do. It needs no fit, so it can come before the wait for one."""
    check_integer("simulations", simulations, most=MAX_SIMULATIONS)
    if method is not None:
        check_choice("method", method, SIMULATORS)
    if max_events is not None:
        check_integer("max_events", max_events, most=MAX_CATALOG_EVENTS)


def prepare(
    scenario: Scenario, days: float, simulations: int, max_events: int | None, *, whole: bool = False
) -> SimulationPlan:
    """A plan for checked sizes. Only the branching simulator can follow one that is not `whole`."""
    check_simulation(simulations, max_events=max_events)
    simulations, max_events = int(simulations), max_events and int(max_events)
    return SimulationPlan.build(scenario, days, simulations, max_events, MAX_CATALOG_EVENTS, whole)


def affordable(plan: SimulationPlan, most: int) -> int:
    """Up to `most` simulations. Long catalogues get fewer, but enough to print a chance of 0.1% if memory allows."""
    usual = max(int(_USUAL_EVENTS / plan.held) // 500 * 500, FEWEST_SIMULATIONS)
    return max(min(most, usual, int(most_events() / plan.held / 2)), 1)


def most_events() -> int:
    """As many as fit in the memory that is free, with room to count and map them."""
    return int(min(MAX_STORED_EVENTS, free_bytes() / _BYTES_AN_EVENT))


def _check_total(events: float, simulations: int, most: int) -> None:
    if events > most:
        limit = "past the limit of" if most == MAX_STORED_EVENTS else "but the free memory has room for"
        raise InputError(
            f"{simulations:,} simulations would hold about {events:,.0f} events, {limit} {most:,}: ask for fewer "
            "simulations, a shorter duration, a lower max_events or a higher mc."
        )


def run_batches(
    plan: SimulationPlan, simulations: int, method: str, rng: np.random.Generator, **options: bool
) -> Iterator[tuple[Batch, SimulatedEvents, np.ndarray]]:
    """Each batch in turn, with its events and the time up to which each of its catalogues is whole.

    A batch has a random stream of its own, so it does not matter which device or thread takes it.
    """
    simulator, devices = SIMULATORS[check_choice("method", method, SIMULATORS)], jax.local_devices()
    workers = max(len(devices), min(cores(), _MOST_CPU_THREADS))
    idle: SimpleQueue[Any] = SimpleQueue()
    for worker in range(workers):
        idle.put(cache(partial(simulator, plan, devices[worker % len(devices)], **options)))  # Made when needed.

    def work(batch: Batch, stream: np.random.Generator) -> tuple[Batch, SimulatedEvents, np.ndarray]:
        worker = idle.get()
        try:
            events, whole_until = worker()(batch, stream)
            return batch, events, whole_until
        finally:
            idle.put(worker)

    running: deque[Future[tuple[Batch, SimulatedEvents, np.ndarray]]] = deque()
    with ThreadPoolExecutor(workers) as pool:
        try:
            for batch in batches(plan, simulations, simulator.batch_events(), rng):
                running.append(pool.submit(work, batch, rng.spawn(1)[0]))
                if len(running) > workers:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
        except BaseException:
            plan.stop.set()
            raise


def run(plan: SimulationPlan, *, simulations: int, seed: int, method: str, progress: bool) -> Ensemble:
    rng = np.random.default_rng(check_integer("seed", seed, least=0))
    _check_total(plan.held * simulations, simulations, most := most_events())
    recycle()
    # Batches go in order of their draws. Shuffled numbers make any run of catalogues a fair sample.
    number = rng.permutation(simulations).astype(np.int32)
    whole_until, draw = np.empty(simulations), np.empty(simulations, dtype=np.int64)
    kinds = (np.int32, np.float64, *[np.float32] * (3 + (plan.held < plan.size)))
    # Memory costs nothing until it is written, so there is room for more than is expected.
    columns = [np.empty(min(int(1.5 * plan.held * simulations), most), kind) for kind in kinds]
    done = stored = 0
    with progress_bar(simulations, "Simulating", show=progress, unit="catalogue") as bar:
        for batch, events, until in run_batches(plan, simulations, method, rng):
            mine = number[done : done + len(until)]
            whole_until[mine], draw[mine] = until, plan.draw[batch.row]
            done, part = done + len(until), slice(stored, stored := stored + len(events.time))
            if stored > most / 4:
                _check_total(stored * simulations / done, simulations, most)
            for index, values in enumerate((mine.take(events.catalog), *events[1 : len(kinds)])):
                if stored > len(old := columns[index]):
                    columns[index] = np.empty(2 * stored, old.dtype)
                    columns[index][: part.start] = old[: part.start]
                columns[index][part] = values
            bar.update(len(until))
    catalog, time, east, north, magnitude, *weight = (column[:stored] for column in columns)
    return Ensemble(
        catalog, time, east, north, magnitude, whole_until, draw, plan.scenario.draws["beta"][draw], *weight
    )
