"""Making a forecast from a scenario."""

import time
from functools import partial
from typing import Any

import numpy as np

from etas_jax._base.clock import DAY, DurationLike, parse_duration
from etas_jax._base.errors import InputError, warn
from etas_jax._base.progress import note
from etas_jax._fitting.record import Fit
from etas_jax._forecast.intensity import integrated_intensity
from etas_jax._forecast.result import Forecast
from etas_jax._forecast.sources import Simulated
from etas_jax._laws.sources import Scenario
from etas_jax._model.problem import Problem
from etas_jax._simulation.run import FEWEST_SIMULATIONS, MAX_STORED_EVENTS, affordable, prepare, run

SIMULATIONS = 10_000


def forecast_from(fit: Fit, duration: DurationLike, **settings: Any) -> Forecast:
    return forecast(fit._scenario, duration, fit=fit, **settings)


def forecast(
    scenario: Scenario,
    duration: DurationLike,
    *,
    simulations: int | None = SIMULATIONS,
    seed: int = 0,
    method: str | None = None,
    max_events: int | None = None,
    progress: bool = True,
    fit: Fit | None = None,
) -> Forecast:
    """With None for `simulations`, their number follows the catalogues' length."""
    started, length = time.perf_counter(), parse_duration(duration)
    method = "branching" if method is None else method
    planned = partial(prepare, scenario, length / DAY, max_events=max_events, whole=method != "branching")
    plan = planned(asked := SIMULATIONS if simulations is None else simulations)
    if fit is not None and plan.size * asked > MAX_STORED_EVENTS and (cause := fit._problem.ties_warning):
        raise InputError(f"The simulations run away. {cause}")
    simulations = affordable(plan, asked) if simulations is None else simulations
    if simulations < asked:
        plan = planned(simulations)
        if simulations < FEWEST_SIMULATIONS:
            warn(f"Only {simulations:,} catalogues fit in the free memory, so the chances are rough: free some more.")
        elif progress:
            note(f"Simulating {simulations:,} catalogues, as they are long; change it with --simulations.")
    ensemble = run(plan, simulations=simulations, seed=seed, method=method, progress=progress)
    result = Forecast(
        region=scenario.region,
        start=scenario.start,
        end=scenario.start + length,
        mc=float(scenario.draws["mc"][0]),
        min_magnitude=float(scenario.draws["min_magnitude"][0]),
        max_magnitude=float(scenario.draws["max_magnitude"][0]),
        delta_m=float(scenario.draws["delta_m"][0]),
        seed=int(seed),
        method=method,
        max_events=plan.cap,
        seconds=time.perf_counter() - started,
        fit=fit,
        _ensemble=ensemble,
        _source=scenario,
    )
    for message in result.warnings:
        warn(message)
    return result


def rehearse(problem: Problem) -> None:
    """Compile or load the programs of a forecast and its map, which depend on the problem's shapes alone."""
    typical = {name: np.nan_to_num(p.start, nan=1.0) for p in problem.declared.values() for name in p.elements}
    scenario = problem.scenario({name: np.full(2, value) for name, value in (typical | problem.fixed).items()})
    ensemble = run(prepare(scenario, 1.0, 2, 10), simulations=2, seed=0, method="branching", progress=False)
    simulated = Simulated(scenario, ensemble, 1.0)
    simulated.points(slice(None))  # The two catalogues may be empty.
    integrated_intensity(simulated, effort=1e-3)
