"""What one past sequence teaches a population."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from etas_jax._base.clock import DAY, days_since
from etas_jax._base.errors import EtasWarning
from etas_jax._data.events import at_least, select
from etas_jax._data.region import Region
from etas_jax._fitting.pooling import Lesson, Site, study
from etas_jax._model.circumstances import Circumstances
from etas_jax._model.model import Model
from etas_jax._model.population import Population
from etas_jax._model.problem import Problem

FOLLOWED = 37 * DAY
_MOST_EVENTS = 700
_FIRST_FORECAST = 1 / 48
_AGES = (0.0, *[_FIRST_FORECAST] * 4, 0.15, 1.0, 1.0, 1.0, 7.0, 7.0, 30.0)
_LESSER_AGES = (_FIRST_FORECAST, 1.5)


class Case(NamedTuple):
    """A mainshock at `time`, with a checked catalogue of its surroundings until its sequence has passed."""

    catalog: pd.DataFrame
    region: Region
    mc: float
    time: pd.Timestamp


def problem_of(case: Case) -> Problem:
    """The default model from a year before the mainshock until `FOLLOWED` after, or until a larger event has come.

    Either end is known when it comes, so neither biases the likelihood. `mc` rises where the events are too many.
    """
    catalog, region, mc, time = case
    start = max(time - 365 * DAY, catalog["time"].iloc[0])
    events = catalog[select(catalog, region, mc, start, time + FOLLOWED)]
    size = events["magnitude"][events["time"] == time].max()
    larger = events["time"][(events["time"] > time) & (events["magnitude"] > size)]
    end = larger.iloc[0] + pd.Timedelta(seconds=1) if len(larger) else time + FOLLOWED
    while at_least(events["magnitude"][events["time"] < end], mc).sum() > _MOST_EVENTS and mc + 0.1 < size:
        mc = round(mc + 0.1, 6)
    with warnings.catch_warnings(action="ignore", category=EtasWarning):
        return Problem.build(Model(region, mc), catalog, start, end, mainshock=time)


def views(case: Case, problem: Problem, atlas: np.ndarray) -> list[dict[str, float]]:
    """The case's features at several issue times, and as they would be from a poorer catalogue.

    The first row is that of the first forecast. A population learns from all, so that it is calibrated for each.
    """
    catalog, mc = case.catalog[case.catalog["time"] < problem.end], problem.model.mc
    mainshock = problem.events.iloc[problem.history.mainshocks[0]]
    age, rng = float(days_since(problem.end, case.time)), np.random.default_rng(case.time.value % 2**32)
    recent, flat = (
        catalog["time"] >= case.time - rng.choice([0, 0, 30, 365, 365, 900]) * DAY,
        rng.random(3) < (0.3, 0, 1),
    )
    poorer = [
        catalog[recent & at_least(catalog["magnitude"], mc - rng.choice([0, 0.5, 1]))],
        catalog[at_least(catalog["magnitude"], mc - rng.choice([0, 0, 0.5]))],
        catalog,
    ]
    whole = Circumstances.of(catalog, case.region, mc, mainshock)
    rows = [whole.features(min(each, age), atlas) for each in (_FIRST_FORECAST, *_AGES)]
    for events, no_depths in zip(poorer, flat, strict=True):
        dropped = ["depth"] if no_depths and "depth" in events else []
        found = Circumstances.of(events.drop(columns=dropped), case.region, mc, mainshock.drop(dropped))
        rows += [found.features(min(each, age), atlas) for each in _LESSER_AGES]
    return rows


def lesson_of(
    problem: Problem, population: Population, features: dict[str, float], earlier: Site | None, seed: int
) -> tuple[Site, Lesson]:
    """Under the prior that the population gives for these features."""
    settled = replace(problem.settled, expectation=population.given(features))
    changed = replace(problem, settled=settled)
    vars(changed)["blocks"] = problem.blocks  # The prior does not enter them.
    return study(changed, earlier, seed)
