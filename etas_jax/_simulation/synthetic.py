"""One synthetic catalogue from given parameters."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from etas_jax._base.clock import DAY, TimeLike, days_since, from_days, iso, parse_window
from etas_jax._base.errors import InputError, check_integer, warn
from etas_jax._base.progress import note
from etas_jax._catalog.frame import COLUMNS, as_catalog
from etas_jax._data.events import at_least
from etas_jax._laws.detection import MASKING_EXCESS
from etas_jax._laws.sources import Places, Scenario
from etas_jax._model.model import Model
from etas_jax._model.problem import problem_at
from etas_jax._simulation.ensemble import Ensemble
from etas_jax._simulation.past import places_of
from etas_jax._simulation.recording import is_recorded, misses_events
from etas_jax._simulation.records import BACKGROUND, SimulatedEvents, take
from etas_jax._simulation.run import prepare, run_batches


def simulate(
    model: Model,
    parameters: Mapping[str, float],
    *,
    start: TimeLike,
    end: TimeLike,
    given: pd.DataFrame | None = None,
    seed: int = 0,
    max_events: int = 2_000_000,
) -> pd.DataFrame:
    """A catalogue of the model's region in [start, end), oldest first, at a mapping of every parameter by name.

    `given` events, such as a mainshock, may lie before the window or in it. They trigger and are part of the result.
    `parent` is the row of the event that triggered each one, or -1 for background and given events. Where the model
    has incomplete detection, `recorded` says which events a network would hold.
    """
    if not isinstance(model, Model):
        raise InputError(f"The model is a {type(model).__name__}: pass an ETAS, as in simulate(ETAS(region, mc), ...).")
    start, end = parse_window(start, end)
    given = _usable(pd.DataFrame(columns=list(COLUMNS)) if given is None else given, model.mc, end)
    problem = problem_at(model, parameters, given, end)
    theta = {name: np.array([value], float) for name, value in problem.checked(parameters).items()}
    # Rates that wander are simulated at their highest, and thinned.
    factors = np.array(problem.laws.rates.factors(theta))[..., 0] if problem.conditioning.epochs else np.ones((2, 1))
    highest = factors.max(axis=1)
    scenario = _from_start(problem.scenario(theta, highest), start, given)
    plan = prepare(scenario, (end - start) / DAY, 1, check_integer("max_events", max_events), whole=True)
    rng = np.random.default_rng(check_integer("seed", seed, least=0))
    ((_, events, whole_until),) = run_batches(plan, 1, "branching", rng, lineage=True)
    if whole_until[0] < plan.days:
        warn(
            f"The catalogue was stopped at the cap of {plan.cap:,} events and is whole only until "
            f"{iso(from_days(whole_until, start)[0])}: raise max_events, or lower K or mu."
        )

    events = take(events, np.argsort(events.time, kind="stable"))
    if np.ptp(factors, axis=1).any():
        epoch = np.searchsorted(
            [(time - start) / DAY for time in problem.conditioning.epochs], events.time, side="right"
        )
        events = _thinned(scenario, events, (factors / highest[:, None])[:, epoch], rng)
    ensemble = Ensemble(*events[:5], whole_until, plan.draw, scenario.draws["beta"])
    made = ensemble.frame(start).drop(columns="catalog_id").assign(parent=-1, given=False)
    by_name = np.argsort(events.name)
    inner, outer = events.parent > BACKGROUND, events.parent < BACKGROUND
    parent = np.full(len(made), -1)
    parent[inner] = len(given) + by_name[np.searchsorted(events.name[by_name], events.parent[inner])]
    parent[outer] = _given_rows(scenario, given, -2 - events.parent[outer])
    made["parent"], given = parent, given[list(COLUMNS)].assign(parent=-1, given=True)
    if misses_events(scenario):
        made["recorded"], given["recorded"] = is_recorded(scenario, ensemble, seed), True
    frame = pd.concat([given, made], ignore_index=True).sort_values("time", kind="stable")
    frame["parent"] = np.where(frame["parent"] < 0, -1, np.argsort(frame.index)[frame["parent"]])
    return frame.reset_index(drop=True)


def _thinned(
    scenario: Scenario, events: SimulatedEvents, chance: np.ndarray, rng: np.random.Generator
) -> SimulatedEvents:
    """Background events and mainshocks' aftershocks kept with the chances in two rows, each with all its offspring."""
    of_mainshock = (events.parent < BACKGROUND) & places_of(scenario.past)[1][np.maximum(-2 - events.parent, 0)]
    luck = rng.random(len(events.time))
    kept = luck < np.select([events.parent == BACKGROUND, of_mainshock], list(chance), 1.0)
    while (orphaned := kept & np.isin(events.parent, events.name[~kept])).any():
        kept &= ~orphaned
    return take(events, np.flatnonzero(kept))


def _usable(given: pd.DataFrame, mc: float, end: pd.Timestamp) -> pd.DataFrame:
    given = as_catalog(given)
    usable = at_least(given["magnitude"], mc) & (given["time"] < end).to_numpy()
    if not usable.all():
        note(f"Left out {(~usable).sum():,} given event(s) that are below mc = {mc:g} or not before the end.")
    return given[usable].reset_index(drop=True)


def _from_start(scenario: Scenario, start: pd.Timestamp, given: pd.DataFrame) -> Scenario:
    """A scenario from the window's end, moved back to its start, so that given events may lie in the window."""

    def moved(places: Places) -> Places:
        return places._replace(time=places.time + (scenario.start - start) / DAY)

    past = scenario.past
    patch_places = None if past.patch_places is None else moved(past.patch_places)
    masks = given[at_least(given["magnitude"], scenario.draws["mc"][0] + MASKING_EXCESS)]
    masks = masks[scenario.region.contains(masks["longitude"], masks["latitude"])]
    return replace(
        scenario,
        start=start,
        past=past._replace(event_places=moved(past.event_places), patch_places=patch_places),
        mask_time=days_since(masks["time"], start),
        mask_magnitude=masks["magnitude"].to_numpy(),
    )


def _given_rows(scenario: Scenario, given: pd.DataFrame, source: np.ndarray) -> np.ndarray:
    """The given event behind each source: the nearest in time and magnitude, and in place unless it is a patch."""
    past, (places, is_patch) = scenario.past, places_of(scenario.past)
    magnitude = np.concatenate([past.events.magnitude, [] if past.patches is None else past.patches.magnitude])
    sources = np.stack([places.time * 86_400, magnitude, places.longitude, places.latitude], axis=-1)
    seconds, longitude = days_since(given["time"], scenario.start) * 86_400, scenario.region.unwrap(given["longitude"])
    events = np.stack([seconds, given["magnitude"], longitude, given["latitude"]], axis=-1)
    rows = np.empty(len(source), dtype=np.int64)
    for chosen, columns in ((is_patch[source], 2), (~is_patch[source], 4)):
        if chosen.any():
            rows[chosen] = KDTree(events[:, :columns]).query(sources[source[chosen], :columns])[1]
    return rows
