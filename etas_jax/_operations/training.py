"""One past sequence as a case to learn priors from: its window, its features and its likelihood."""

import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from etas_jax._base.clock import DAY, days_since
from etas_jax._base.errors import EtasWarning, InputError
from etas_jax._data.events import at_least, select
from etas_jax._data.feed import LIVE, REVISED, SETTLED_DAYS, USGS, Delays, delays_of
from etas_jax._data.region import Region
from etas_jax._fitting.pooling import GaussianSite, PseudoObservation, approximate_likelihood, trained
from etas_jax._laws.detection import Detection, Swamping
from etas_jax._laws.listing import Listing, busyness
from etas_jax._model.covariates import Covariates
from etas_jax._model.model import Model
from etas_jax._model.population import Population
from etas_jax._model.problem import Problem
from etas_jax._sequence import Sequence, sequence_of
from etas_jax._sequence.mainshock import YEAR, Hypocentres, find_mainshock
from etas_jax._sequence.mc import MOST_EVENTS, area_level

FOLLOWED = 37 * DAY
_FIRST_FORECAST = 1 / 48
_AGES = (0.0, *[_FIRST_FORECAST] * 4, 0.15, 1.0, 1.0, 1.0, 7.0, 7.0, 30.0)
_LESSER_AGES = (_FIRST_FORECAST, 1.5)
_LIVE_VIEWS = ((USGS, 0.025), (USGS, 0.13), (USGS, 1.0), (LIVE, 0.025), (LIVE, 0.3))
# A great mainshock counts for up to this many ordinary ones, since lives depend on its forecast.
_GREAT_IMPORTANCE, _GREAT_EXCESS, _GREAT = 3.0, 2.4, 6.3


class _WholeProblem(Problem):
    """Learning needs the exact gradient at any size, and few programs to compile."""

    room = (*Problem.room, 2048, 4096)


class Case(NamedTuple):
    """A mainshock at `time`, with a checked catalogue of its surroundings until its sequence has passed."""

    catalog: pd.DataFrame
    region: Region
    mc: float
    time: pd.Timestamp


def followed(case: Case) -> Sequence:
    """The sequence until `FOLLOWED` after its mainshock, or until a larger event has come.

    That end is known when it comes, so it does not bias the likelihood. `mc` rises where a fit's would.
    """
    catalog, region, mc, time = case
    events = catalog[select(catalog, region, mc, time - YEAR, time + FOLLOWED)]
    main = find_mainshock(events, time, time)
    level = Hypocentres.of(main, time).level_with(Hypocentres.of(events, time))
    larger = events["time"][(events["time"] > time) & (events["magnitude"] > main["magnitude"]) & level]
    end = larger.iloc[0] + pd.Timedelta(seconds=1) if len(larger) else time + FOLLOWED
    while at_least(events["magnitude"][events["time"] < end], mc).sum() > MOST_EVENTS and mc + 0.1 < main["magnitude"]:
        mc = round(mc + 0.1, 6)
    with warnings.catch_warnings(action="ignore", category=EtasWarning):
        return sequence_of(catalog[catalog["time"] < end], end, region=region, mc=mc, mainshock=time, feed=REVISED)


def views(sequence: Sequence, atlas: np.ndarray) -> list[dict[str, float]]:
    """Its features at several issue times, and as they would be from a poorer catalogue or a live feed.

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

    def covariates(events: pd.DataFrame, dropped: list[str]) -> Covariates:
        level = area_level(events, sequence.region, time, mc)
        return Covariates.of(events.drop(columns=dropped), sequence.region, mc, mainshock.drop(dropped), level)

    whole = covariates(catalog, [])
    rows = [whole.features(min(each, age), atlas) for each in (_FIRST_FORECAST, *_AGES)]
    for events, no_depths in zip(poorer, flat, strict=True):
        found = covariates(events, ["depth"] if no_depths and "depth" in events else [])
        rows += [found.features(min(each, age), atlas) for each in _LESSER_AGES]
    for feed, each in _LIVE_VIEWS:
        delays = delays_of(feed, level := whole.known["level"])
        assert delays is not None
        events = as_listed(catalog, sequence.region, mainshock, time + min(each, age) * DAY, delays, rng, level)
        rows.append(covariates(events, []).features(min(each, age), atlas, delays))
    return [{name: float(value) for name, value in row.items()} for row in rows]


def as_listed(
    catalog: pd.DataFrame,
    region: Region,
    mainshock: pd.Series,
    at: pd.Timestamp,
    delays: Delays,
    rng: np.random.Generator,
    swamped_level: float | None = None,
) -> pd.DataFrame:
    """A revised catalogue as a feed might have listed it at a time, mainshock included.

    With the area's `swamped_level`, the analysts may be swamped too.
    """
    assert delays.level is not None
    events = catalog[catalog["time"] < at]
    days, magnitude = days_since(events["time"], at), events["magnitude"].to_numpy()
    inside, recent = region.contains(events["longitude"], events["latitude"]), days > -SETTLED_DAYS
    busy = busyness(days[recent], days[inside], magnitude[inside], delays.level) * inside[recent]
    theta = dict(zip(("delay", "backlog"), rng.standard_normal(2), strict=True))
    chance, lag = np.ones(len(events)), days_since(events["time"], mainshock["time"])
    chance[recent] = np.exp(Listing.of(delays, -days[recent], busy).log_chance(theta, magnitude[recent]))
    if swamped_level is not None:
        swamping = Swamping.MEDIAN_DAYS * np.exp(Swamping.LOG_SD * rng.standard_normal())
        state = Detection(0.0, mainshock["magnitude"], lag[lag > 0])
        chance[lag > 0] *= Swamping().pace({"swamping": swamping, "network_level": swamped_level}, state)
    return events[(rng.random(len(events)) < chance) | (lag == 0)]


def importance(features: dict[str, float]) -> float:
    """From 1 for an ordinary mainshock, rising for a shallow one that is great both in itself and for its network."""
    margin = min(features["excess"] - _GREAT_EXCESS, features["magnitude"] - _GREAT)
    shallow = 1 - np.nan_to_num(features["below_70"])
    return float(1 + (_GREAT_IMPORTANCE - 1) * shallow / (1 + np.exp(-margin / 0.15)))


def study_case(case: Case, population: Population, earlier: dict[str, Any] | None, seed: int) -> dict[str, Any]:
    """As plain lists: the case's `views`, and its likelihood's `site` and `observation` under the population's prior.

    `earlier` is what this returned in the last round, or the views alone.
    """
    sequence, earlier = followed(case), earlier or {}
    rows = earlier.get("views") or views(sequence, population.atlas)
    with warnings.catch_warnings(action="ignore", category=EtasWarning):
        # These catalogues were completed afterwards, and no normal site could stand for so heavy a tail.
        model = Model(sequence.region, sequence.mc, priors={"swamping": 0.0})
        problem = _WholeProblem.of(model, sequence, population.given(rows[0]))
    start = GaussianSite(*map(np.array, earlier["site"])) if "site" in earlier else None
    site, observation = approximate_likelihood(problem, start, seed)
    if not all(np.isfinite(part).all() for part in observation):
        raise InputError("Its likelihood is not finite: look for faulty events near it.")
    return {"views": rows, "site": [x.tolist() for x in site], "observation": [x.tolist() for x in observation]}


def trained_on(start: Population, studies: Iterable[dict[str, Any]], **options: Any) -> Population:
    """`options` are those of `trained`."""
    studies = list(studies)
    observations = [PseudoObservation(*map(np.array, each["observation"])) for each in studies]
    features = [np.stack(list(map(start.standard, each["views"]))) for each in studies]
    weights = np.array([importance(each["views"][0]) for each in studies])
    return trained(start, observations, features, weights, **options)
