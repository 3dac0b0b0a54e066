"""Learning a feed's delays from the times at which it listed its events."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy.optimize import minimize

from etas_jax._base.clock import days_since
from etas_jax._base.errors import InputError
from etas_jax._base.sphere import distance_km
from etas_jax._data.feed import SETTLED_DAYS, Delays
from etas_jax._laws.listing import LOADING_ABOVE_LEVEL, Listing, load
from etas_jax._sequence.mainshock import zone_km

FEWEST_EVENTS = 30
_FEWEST_FOR_A_NETWORK, _NETWORKS_APART = 500, 1.0
_CELL_DEGREES, _GROUP_DAYS = 3.0, 30.0
_MINUTE, _SECOND = 1 / 1440, 1 / 86_400
_POLLED_SHARE = 0.1
_LOADING_DAYS = 365.0
# How far each number may be expected to lie from an unknown feed's. The positive ones move by factors, within limits
# that keep the law smooth where the looks are too far apart to tell.
_FACTORS = {
    "latency": (1.5, _MINUTE, 1.0),
    "steepness": (0.5, 1.0, 8.0),
    "latency_sd": (0.5, 0.15, 1.0),
    "review": (1.0, _MINUTE, 3.0),
    "early": (0.5, 0.1, 3.0),
    "odds_sd": (0.4, 0.5, 2.5),
    "slope": (0.4, 0.5, 8.0),
}
_SHIFTS = {"busy_latency": 0.05, "odds": 2.0, "busy_odds": 0.2, "corner": 0.5, "busy_corner": 0.08}
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)


class Sightings(NamedTuple):
    """Each event was listed between two ages in days, or never. Had it come later than `horizon` it would be unknown.

    The events of one `group`, an area in one month, share the feed's departure from its rule.
    """

    after: np.ndarray
    by: np.ndarray
    never: np.ndarray
    horizon: np.ndarray
    magnitude: np.ndarray
    busy: np.ndarray
    group: np.ndarray


def learn_delays(events: pd.DataFrame, start: Delays | None = None) -> tuple[list[Delays], pd.DataFrame]:
    """A feed's networks, and a table of how well they describe it, from a checked catalogue with `listed`.

    A blank there means that the feed never listed the event. `absent`, where known, is the last look that lacked it.
    The numbers that the events cannot tell stay as in `start`.
    """
    events = events.assign(listed=_times(events["listed"]))
    usable, start = _in_record(events), start or Delays()
    if (count := int((usable & events["listed"].notna()).sum())) < FEWEST_EVENTS:
        raise InputError(
            f"Only {count} events were listed within {SETTLED_DAYS:g} days while the record was kept, and "
            f"{FEWEST_EVENTS} are needed to learn the delays: keep the record for longer."
        )
    cells = [np.floor(events[axis] / _CELL_DEGREES) for axis in ("longitude", "latitude")]
    levels = events["magnitude"].groupby(cells).transform("median").to_numpy()
    networks: list[Delays] = []
    tables = []
    for chosen in _networks(levels, events["magnitude"].to_numpy(), usable):
        level = float(events["magnitude"][chosen].median())
        seen = _sightings(events, chosen, level, cells)
        # A catalogue that is cut short of its small events makes its network look sparser than it is.
        serves_from = level - (level - networks[-1].level) / 4 if networks and networks[-1].level else start.serves_from
        first = start._replace(serves_from=serves_from, level=level)
        networks.append(_fitted(first, seen))
        tables.append(_shares(networks[-1], seen))
    return networks, pd.concat(tables, ignore_index=True)


def _times(listed: pd.Series) -> pd.Series:
    text = listed.astype(str).str.strip()
    times, blank = pd.to_datetime(text, utc=True, format="ISO8601", errors="coerce"), listed.isna() | (text == "")
    if (bad := ~blank & (times.isna() | pd.api.types.is_numeric_dtype(listed))).any():
        raise InputError(
            f"The column listed holds {listed[bad].iloc[0]!r}, which is not a time: write it like 2019-07-06T03:20Z, "
            "or drop the column."
        )
    return times.dt.as_unit("us")


def _in_record(events: pd.DataFrame) -> np.ndarray:
    """The first look lists all that came before it, which says nothing of delays."""
    delay, first = days_since(events["listed"], events["time"]), events["listed"].min()
    if (early := delay < -_MINUTE).any():
        row = events[early].iloc[0]
        raise InputError(
            f"{early.sum():,} event(s) were listed before they happened, first that of {row['time']:%F %T}: give "
            "listed and time in the same zone."
        )
    during = events["time"].between(first, events["listed"].max()) if pd.notna(first) else False
    return np.asarray(during & ~(delay >= SETTLED_DAYS) | during & events["listed"].isna().any(), bool)


def _networks(levels: np.ndarray, magnitudes: np.ndarray, usable: np.ndarray) -> list[np.ndarray]:
    """All the events, or two sets where a feed joins dense networks to a worldwide one."""
    edge = float(np.mean(np.quantile(levels[usable], [0.05, 0.95])))
    dense = np.minimum(levels, magnitudes) < edge
    parts = [usable & dense, usable & ~dense]
    if min(map(np.sum, parts)) < _FEWEST_FOR_A_NETWORK:
        return [usable]
    return parts if np.median(levels[parts[1]]) - np.median(levels[parts[0]]) > _NETWORKS_APART else [usable]


def _sightings(events: pd.DataFrame, chosen: np.ndarray, level: float, cells: list[pd.Series]) -> Sightings:
    origin = events["time"].iloc[0]
    days, listed = days_since(events["time"], origin), days_since(events["listed"], origin)
    looks, counts = np.unique(listed[np.isfinite(listed)], return_counts=True)
    # Where events share their listing times, the feed was polled, and each came at some time since the look before.
    # Looks that found nothing leave no trace, so only the shortest gaps show how far apart they were.
    polled = len(looks) > 1 and counts[counts > 1].sum() > _POLLED_SHARE * counts.sum()
    absent = listed - max(np.quantile(np.diff(looks), 0.05) if polled else 0.0, _MINUTE)
    if "absent" in events:
        absent = np.fmin(np.nan_to_num(days_since(events["absent"], origin), nan=-np.inf), listed - _SECOND)
    last, never = np.minimum(looks[-1] - days, SETTLED_DAYS - _MINUTE), ~(listed - days < SETTLED_DAYS)
    by = np.maximum(np.where(never, last, listed - days), _MINUTE)
    after = np.clip(np.where(never, 0, absent - days), _SECOND, by - _SECOND)
    horizon = np.full(len(days), SETTLED_DAYS) if never[chosen].any() else np.maximum(looks[-1] - days, by)
    group = events[chosen].groupby([*cells, pd.Series(days // _GROUP_DAYS, events.index)]).ngroup().to_numpy()
    own = (values[chosen] for values in (after, by, never, horizon, events["magnitude"].to_numpy()))
    return Sightings._make([*own, _busyness(events, days, level)[chosen], group])


def _busyness(events: pd.DataFrame, days: np.ndarray, level: float) -> np.ndarray:
    """As a fit reckons it within its region, here from the large events in whose zones each event lies."""
    longitude, latitude, magnitude = (events[name].to_numpy() for name in ("longitude", "latitude", "magnitude"))
    total = np.zeros(len(days))
    for shock in np.flatnonzero(magnitude >= level + LOADING_ABOVE_LEVEL):
        reach = min(_LOADING_DAYS, 10 ** (magnitude[shock] - level - 1))
        later = slice(shock, np.searchsorted(days, days[shock] + reach))
        gap = distance_km(longitude[later], latitude[later], longitude[shock], latitude[shock])
        total[later] += (gap < zone_km(magnitude[shock])) * load(days[later] - days[shock], magnitude[shock], level)
    return np.log1p(total)


def _moved(start: Delays, steps: Any) -> Delays:
    moves = dict(zip((*_FACTORS, *_SHIFTS), steps, strict=True))
    factors = {name: getattr(start, name) * jnp.exp(sd * moves[name]) for name, (sd, *_) in _FACTORS.items()}
    return start._replace(**factors, **{name: getattr(start, name) + sd * moves[name] for name, sd in _SHIFTS.items()})


def _listed_by(delays: Delays, age: np.ndarray, seen: Sightings) -> Array:
    """The chance, by `delay`, `backlog` and event."""
    listing = Listing.of(delays, age, seen.busy)
    timely = jnp.exp(listing.log_timely({"delay": _NODES[:, None]}))
    return timely[:, None] * jnp.exp(listing.log_reviewed({"backlog": _NODES[:, None]}, seen.magnitude))


def _fitted(start: Delays, seen: Sightings) -> Delays:
    """The posterior mode, with each group's departures integrated out."""
    log_weights = np.log(np.outer(_WEIGHTS, _WEIGHTS) / _WEIGHTS.sum() ** 2)

    @jax.jit
    @jax.value_and_grad
    def loss(steps: Array) -> Array:
        after, by, horizon = (_listed_by(_moved(start, steps), age, seen) for age in (*seen[:2], seen.horizon))
        # One event in a thousand has a wrong time, or was missed by the record.
        chance = jnp.where(seen.never, 1 - by + 1e-3, jnp.maximum(by - after, 0) + 1e-3 * np.log(seen.by / seen.after))
        by_event = jnp.moveaxis(jnp.log(chance / (horizon + 1e-3)), -1, 0)
        by_group = jax.ops.segment_sum(by_event, seen.group, int(seen.group.max()) + 1)
        return steps @ steps / 2 - jax.nn.logsumexp(by_group + log_weights, axis=(1, 2)).sum()

    with jax.enable_x64(True):
        steps, options = np.zeros(len(_FACTORS) + len(_SHIFTS)), {"ftol": 1e-7}
        limits = [np.log(np.divide(ends, getattr(start, name))) / sd for name, (sd, *ends) in _FACTORS.items()]
        limits += [(-5, 5)] * len(_SHIFTS)
        # With the spreads free from the start, all groups may settle on one side of a wrong middle.
        names = (*_FACTORS, *_SHIFTS)
        alike = [(low, low if name.endswith("_sd") else high) for name, (low, high) in zip(names, limits, strict=True)]
        for bounds in (alike, limits):
            steps = minimize(lambda x: jax.device_get(loss(x)), steps, jac=True, bounds=bounds, options=options).x
        return Delays._make(map(float, _moved(start, steps)))  # type: ignore[arg-type]


def _shares(delays: Delays, seen: Sightings) -> pd.DataFrame:
    """By magnitude, the share that was listed within some times, beside the law's.

    The law is read at the looks between which each event was listed, so that both count alike.
    """
    weights, rows = np.outer(_WEIGHTS, _WEIGHTS) / _WEIGHTS.sum() ** 2, []
    classes = np.floor(2 * np.clip(seen.magnitude, *np.quantile(seen.magnitude, [0.02, 0.98])) + 1e-6) / 2

    def law(age: np.ndarray) -> np.ndarray:
        with jax.enable_x64(True):
            return np.tensordot(weights, np.asarray(_listed_by(delays, age, seen)))

    after, by = law(seen.after), law(seen.by)
    for name, age in {"10min": 1 / 144, "30min": 1 / 48, "3h": 1 / 8, "1d": 1.0}.items():
        due = law(np.full(len(by), age))
        listed = ~seen.never * np.clip((due - after) / np.maximum(by - after, 1e-12), 0, 1)
        listed = np.where(~seen.never & (seen.by <= age), 1.0, listed)
        table = pd.DataFrame({"magnitude": classes, "within": name, "listed": listed, "law": due})
        rows.append(
            table.groupby(["magnitude", "within"]).mean().assign(events=table.groupby("magnitude").size().values)
        )
    return pd.concat(rows).reset_index().assign(network=delays.level).sort_values("magnitude", kind="stable")
