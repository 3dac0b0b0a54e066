"""Forecasts of one past sequence under learned priors, shipped priors and the reference, and their scores."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from etas_jax._base.clock import DAY
from etas_jax._base.errors import EtasWarning
from etas_jax._data.events import at_least, select
from etas_jax._evaluation.learning import WINDOWS
from etas_jax._evaluation.reasenberg_jones import Aftermath, ReasenbergJones
from etas_jax._evaluation.scores import count_scores
from etas_jax._fitting.run import fit_problem
from etas_jax._forecast import forecast_from
from etas_jax._model.circumstances import Circumstances
from etas_jax._model.model import Model
from etas_jax._model.population import Population
from etas_jax._model.problem import Problem
from etas_jax._operations.lessons import FOLLOWED, Case
from etas_jax._setup.mc import affordable_mc

_LARGE_BELOW_MAINSHOCK = 1.0


def aftermath_of(case: Case, first: pd.Timestamp) -> Aftermath:
    """The whole sequence, or its part before a larger event. The catalogue begins at `first`."""
    events = case.catalog[select(case.catalog, case.region, case.mc, first, case.time + FOLLOWED)]
    main = events.loc[events["magnitude"][events["time"] == case.time].idxmax()]
    larger = events["time"][(events["time"] > case.time) & (events["magnitude"] > main["magnitude"])]
    return Aftermath.of(events, case.mc, first, main, larger.iloc[0] if len(larger) else case.time + FOLLOWED)


def under(population: Population, problem: Problem, past: pd.DataFrame) -> Problem:
    """The problem with another population's prior. A worker on another machine could not open that one's file."""
    main = problem.events.iloc[problem.history.mainshocks[0]]
    found = Circumstances.of(past, problem.model.region, problem.model.mc, main)
    return replace(problem, settled=replace(problem.settled, expectation=population.expectation(found, problem.end)))


def scored_window(
    case: Case,
    window: str,
    first: pd.Timestamp,
    learned: Population,
    reference: ReasenbergJones,
    sampler: str,
    simulations: int,
    seed: int,
) -> list[dict[str, Any]]:
    """A row for each model, from the events before the window. `mc` rises where they are too many to fit."""
    catalog, region, mc, time = case
    start, (at, end) = max(time - 365 * DAY, first), ((time + days * DAY).floor("us") for days in WINDOWS[window])
    past = catalog[catalog["time"] < at]
    mc = affordable_mc(past["magnitude"][select(past, region, mc, start, at)].to_numpy(), mc)
    events = past[select(past, region, mc, first, at)]
    main = events.loc[events["magnitude"][events["time"] >= time].idxmax()]
    large, random = max(mc, round(main["magnitude"] - _LARGE_BELOW_MAINSHOCK, 2)), np.random.default_rng(seed)
    forecasts, doubts = {}, {}
    with warnings.catch_warnings(action="ignore", category=EtasWarning):
        shipped = Problem.build(Model(region, mc), past, start, at)
        for name, problem in (("learned", under(learned, shipped, past)), ("shipped", shipped)):
            fit = fit_problem(problem, sampler=sampler, seed=seed, progress=False)
            forecast = forecast_from(fit, end - at, simulations=simulations, seed=seed, progress=False)
            forecasts[name] = forecast.recorded().counts(), forecast.probability(large)
            doubts[name] = "\n".join((*fit.diagnostics.warnings, *forecast.warnings))
    known = Aftermath.of(events, mc, first, main, at)
    forecasts["reference"] = reference.forecast(known, (end - at) / DAY, large, simulations, random)
    came, tie = catalog["magnitude"][select(catalog, region, mc, at, end)], random.random()
    return [
        {"model": name, "error": "", "mc": mc, **count_scores(counts, len(came))}
        | {"rank": float(np.mean(counts < len(came)) + tie * np.mean(counts == len(came)))}
        | {"large": large, "chance_large": chance, "had_large": bool(at_least(came, large).any())}
        | {"warnings": doubts.get(name, "")}
        for name, (counts, chance) in forecasts.items()
    ]
