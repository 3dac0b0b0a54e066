"""Forecasts of one past sequence under learned priors, shipped priors and the reference, and their scores."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from etas_jax._base.clock import DAY
from etas_jax._base.errors import EtasWarning
from etas_jax._data.events import at_least, select
from etas_jax._data.feed import REVISED
from etas_jax._evaluation.learning import WINDOWS
from etas_jax._evaluation.reasenberg_jones import Aftermath, ReasenbergJones
from etas_jax._evaluation.scores import count_scores
from etas_jax._fitting.run import fit_problem
from etas_jax._forecast import forecast_from
from etas_jax._model.model import Model
from etas_jax._model.population import Population
from etas_jax._model.problem import Problem
from etas_jax._operations.training import FOLLOWED, Case, followed
from etas_jax._sequence import sequence_of
from etas_jax._sequence.mainshock import LARGE_BELOW_MAINSHOCK, YEAR
from etas_jax._sequence.mc import affordable_mc, area_level


def aftermath_of(case: Case, first: pd.Timestamp) -> Aftermath:
    """The whole sequence, or its part before a larger event. The catalogue begins at `first`."""
    sequence = followed(case)
    end = sequence.at - pd.Timedelta(seconds=int(sequence.at != case.time + FOLLOWED))  # without the larger event
    events = sequence.catalog[select(sequence.catalog, case.region, case.mc, first, end)]
    return Aftermath.of(events, case.mc, first, sequence.mainshock, end)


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
    at, end = ((time + days * DAY).floor("us") for days in WINDOWS[window])
    past, random = catalog[catalog["time"] < at], np.random.default_rng(seed)
    mc = affordable_mc(past["magnitude"][select(past, region, mc, time - YEAR, at)].to_numpy(), mc)
    forecasts, doubts = {}, {}
    with warnings.catch_warnings(action="ignore", category=EtasWarning):
        sequence = sequence_of(past, at, region=region, mc=mc, feed=REVISED)
        main = sequence.mainshock
        large = max(mc, round(main["magnitude"] - LARGE_BELOW_MAINSHOCK, 2))
        # The learned priors come whole, since a worker on another machine could not open their file.
        level = area_level(sequence.catalog, region, main["time"], mc)
        for name, prior in (("learned", learned.prior_of(sequence, level, None)), ("shipped", None)):
            problem = Problem.of(Model(region, mc), sequence, prior)
            fit = fit_problem(problem, sampler=sampler, seed=seed, progress=False)
            forecast = forecast_from(fit, end - at, simulations=simulations, seed=seed, progress=False)
            forecasts[name] = forecast.recorded().counts(), forecast.probability(large)
            doubts[name] = "\n".join((*fit.diagnostics.warnings, *forecast.warnings))
    known = Aftermath.of(past[select(past, region, mc, first, at)], mc, first, main, at)
    forecasts["reference"] = reference.forecast(known, (end - at) / DAY, large, simulations, random)
    came, tie = catalog["magnitude"][select(catalog, region, mc, at, end)], random.random()
    return [
        {"model": name, "error": "", "mc": mc, **count_scores(counts, len(came))}
        | {"rank": float(np.mean(counts < len(came)) + tie * np.mean(counts == len(came)))}
        | {"large": large, "chance_large": chance, "had_large": bool(at_least(came, large).any())}
        | {"warnings": doubts.get(name, "")}
        for name, (counts, chance) in forecasts.items()
    ]
