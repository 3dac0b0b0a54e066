"""Running a simulator over many catalogues, on every device."""

import os
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache, partial
from queue import SimpleQueue
from typing import Any

import jax
import numpy as np

from etas_jax._base.errors import InputError, check_choice, check_integer
from etas_jax._base.progress import progress_bar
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
_MOST_CPU_THREADS = 4


def check_simulation(simulations: int = 1, method: str | None = None, max_events: int | None = None) -> None:
    """Refuse what no simulation could do. It needs no fit, so it can come before the wait for one."""
    check_integer("simulations", simulations, most=MAX_SIMULATIONS)
    if method is not None:
        check_choice("method", method, SIMULATORS)
    if max_events is not None:
        check_integer("max_events", max_events, most=MAX_CATALOG_EVENTS)


def prepare(scenario: Scenario, days: float, simulations: int, max_events: int | None) -> SimulationPlan:
    """A plan for checked sizes."""
    check_simulation(simulations, max_events=max_events)
    simulations, max_events = int(simulations), max_events and int(max_events)
    plan = SimulationPlan.build(scenario, days, simulations, max_events, MAX_CATALOG_EVENTS)
    _check_total(min(plan.direct, plan.cap) * simulations, simulations)
    return plan


def _check_total(events: float, simulations: int) -> None:
    if events > MAX_STORED_EVENTS:
        raise InputError(
            f"{simulations:,} simulations would hold about {events:,.0f} events, past the limit of "
            f"{MAX_STORED_EVENTS:,}: ask for fewer simulations, a shorter duration, a lower max_events or a higher mc."
        )


def run_batches(
    plan: SimulationPlan, simulations: int, method: str, rng: np.random.Generator
) -> Iterator[tuple[Batch, SimulatedEvents, np.ndarray]]:
    """Each batch in turn, with its events and the time up to which each of its catalogues is whole.

    A batch has a random stream of its own, so it does not matter which device or thread takes it.
    """
    simulator, devices = SIMULATORS[check_choice("method", method, SIMULATORS)], jax.local_devices()
    workers = max(len(devices), min(os.cpu_count() or 1, _MOST_CPU_THREADS))
    idle: SimpleQueue[Any] = SimpleQueue()
    for worker in range(workers):
        idle.put(cache(partial(simulator, plan, devices[worker % len(devices)])))  # Made when first needed.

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
            for batch in batches(plan, simulations, simulator.batch_events, rng):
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
    # Batches go in order of their draws. Shuffled numbers make any run of catalogues a fair sample.
    number = rng.permutation(simulations).astype(np.int32)
    whole_until, draw = np.empty(simulations), np.empty(simulations, dtype=np.int64)
    columns: list[list[np.ndarray]] = [[] for _ in range(5)]
    done = stored = 0
    with progress_bar(simulations, "Simulating", show=progress, unit="catalogue") as bar:
        for batch, events, until in run_batches(plan, simulations, method, rng):
            mine = number[done : done + len(until)]
            whole_until[mine], draw[mine] = until, plan.draw[batch.row]
            for column, values in zip(columns, (mine.take(events.catalog), *events[1:5]), strict=True):
                column.append(values)
            done, stored = done + len(until), stored + len(events.time)
            if stored > MAX_STORED_EVENTS / 20:
                _check_total(stored * simulations / done, simulations)
            bar.update(len(until))
    joined = [np.concatenate(columns.pop(0)) for _ in range(5)]
    return Ensemble(*joined, whole_until, draw, plan.scenario.draws["beta"][draw])  # type: ignore[call-arg]
