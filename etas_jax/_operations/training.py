"""One past sequence as a case to learn priors from: its window, its features and its likelihood."""

import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from etas_jax._base.clock import DAY, days_since
from etas_jax._base.errors import EtasWarning, InputError
from etas_jax._data.events import at_least, select
from etas_jax._data.region import Region
from etas_jax._fitting.pooling import GaussianSite, PseudoObservation, approximate_likelihood, trained
from etas_jax._model.covariates import Covariates
from etas_jax._model.model import Model
from etas_jax._model.population import Population
from etas_jax._model.problem import Problem
from etas_jax._sequence import Sequence, sequence_of
from etas_jax._sequence.mainshock import YEAR, Hypocentres, find_mainshock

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


def followed(case: Case) -> Sequence:
    """The sequence until `FOLLOWED` after its mainshock, or until a larger event has come.

    That end is known when it comes, so it does not bias the likelihood. `mc` rises where the events are too many.
    """
    catalog, region, mc, time = case
    events = catalog[select(catalog, region, mc, time - YEAR, time + FOLLOWED)]
    main = find_mainshock(events, time, time)
    level = Hypocentres.of(main, time).level_with(Hypocentres.of(events, time))
    larger = events["time"][(events["time"] > time) & (events["magnitude"] > main["magnitude"]) & level]
    end = larger.iloc[0] + pd.Timedelta(seconds=1) if len(larger) else time + FOLLOWED
    while at_least(events["magnitude"][events["time"] < end], mc).sum() > _MOST_EVENTS and mc + 0.1 < main["magnitude"]:
        mc = round(mc + 0.1, 6)
    with warnings.catch_warnings(action="ignore", category=EtasWarning):
        return sequence_of(catalog[catalog["time"] < end], end, region=region, mc=mc, mainshock=time)


def views(sequence: Sequence, atlas: np.ndarray) -> list[dict[str, float]]:
    """Its features at several issue times, and as they would be from a poorer catalogue.

    The first row is that of the first forecast. A population learns from all, so that it is calibrated for each.
    """
    catalog, mc, mainshock, time = sequence.catalog, sequence.mc, sequence.mainshock, sequence.mainshock["time"]
    age, rng = float(days_since(sequence.at, time)), np.random.default_rng(time.value % 2**32)
    recent, flat = (
        catalog["time"] >= time - rng.choice([0, 0, 30, 365, 365, 900]) * DAY,
        rng.random(3) < (0.3, 0, 1),
    )
    poorer = [
        catalog[recent & at_least(catalog["magnitude"], mc - rng.choice([0, 0.5, 1]))],
        catalog[at_least(catalog["magnitude"], mc - rng.choice([0, 0, 0.5]))],
        catalog,
    ]
    whole = Covariates.of(catalog, sequence.region, mc, mainshock)
    rows = [whole.features(min(each, age), atlas) for each in (_FIRST_FORECAST, *_AGES)]
    for events, no_depths in zip(poorer, flat, strict=True):
        dropped = ["depth"] if no_depths and "depth" in events else []
        found = Covariates.of(events.drop(columns=dropped), sequence.region, mc, mainshock.drop(dropped))
        rows += [found.features(min(each, age), atlas) for each in _LESSER_AGES]
    return [{name: float(value) for name, value in row.items()} for row in rows]


def study_case(case: Case, population: Population, earlier: dict[str, Any] | None, seed: int) -> dict[str, Any]:
    """As plain lists: the case's `views`, and its likelihood's `site` and `observation` under the population's prior.

    `earlier` is what this returned in the last round, or the views alone.
    """
    sequence, earlier = followed(case), earlier or {}
    rows = earlier.get("views") or views(sequence, population.atlas)
    with warnings.catch_warnings(action="ignore", category=EtasWarning):
        problem = Problem.of(Model(sequence.region, sequence.mc), sequence, population.given(rows[0]))
    start = GaussianSite(*map(np.array, earlier["site"])) if "site" in earlier else None
    site, observation = approximate_likelihood(problem, start, seed)
    if not all(np.isfinite(part).all() for part in observation):
        raise InputError("Its likelihood is not finite: look for faulty events near it.")
    return {"views": rows, "site": [x.tolist() for x in site], "observation": [x.tolist() for x in observation]}


def trained_on(start: Population, studies: Iterable[dict[str, Any]], **options: Any) -> Population:
    """`options` are those of `trained`."""
    studies = list(studies)
    observations = [PseudoObservation(*map(np.array, each["observation"])) for each in studies]
    return trained(
        start, observations, [np.stack(list(map(start.standard, each["views"]))) for each in studies], **options
    )
