"""What is known of a mainshock beside its aftershocks at or above `mc`: its size, its depth, the area's past, and the
small events since. A population's priors are a function of these numbers."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from etas_jax._base.clock import days_since
from etas_jax._base.sphere import to_xyz
from etas_jax._data.events import at_least
from etas_jax._data.feed import Delays
from etas_jax._data.magnitudes import length_km
from etas_jax._data.region import Region
from etas_jax._laws.detection import Detection, Swamping
from etas_jax._laws.listing import Listing, busyness
from etas_jax._laws.seismicity import MEMORY_DAYS, Quakes

_YEAR, _MONTH, _WEEK = 365.0, 30.0, 7.0
_SMALL_BELOW_MC = 1.0
_REACH_IN_ZONES = 2.8
_MOST_PARENTS = 100
_RECENT_EVENTS = 400
_DEPTH_CLASSES = np.array([35.0, 70.0, 300.0])
_TYPICAL_BY_CLASS = np.array([0.09, 0.045, 0.008, 0.01])
_ATLAS_KM = {"close": 45.0, "near": 110.0, "wide": 400.0}
_SHARES = (np.arange(24) + 0.5) / 24
_DEPARTURES = np.array([-1.2, 0.0, 1.2])
_BADLY_SWAMPED = Swamping.MEDIAN_DAYS * np.exp(0.67 * Swamping.LOG_SD)  # The upper quartile.

BACKGROUND = ("has_old", "old_span", "old_count", "old_rate", "lately_rate", "old_rate_all", "generic_rate")
"""The features that owe nothing to the last year. The likelihood reads that year, so `mu`'s prior may not."""


def aftershock_radius_km(magnitude: np.ndarray, margin_of: float) -> np.ndarray:
    """A rupture length, and a margin for the errors of the networks that record a mainshock of size `margin_of`."""
    return np.asarray(length_km(magnitude)) + min(10 ** (0.45 * margin_of - 1), 50.0)


def typical_count(excess: np.ndarray | float, depth: np.ndarray | float) -> np.ndarray:
    """Roughly, the aftershocks at or above a threshold in the first week after an event that lies `excess` above it."""
    return np.asarray(_TYPICAL_BY_CLASS[_depth_class(depth)] * 10 ** (0.95 * np.asarray(excess)))


def share_of_week(age: float) -> float:
    """The aftershocks of the first `age` days over those of the first week, as a rule."""
    return float(np.log1p(age / 0.02) / np.log1p(_WEEK / 0.02))


def typical_lags(first: float, last: float) -> np.ndarray:
    """The lags of evenly spread aftershocks between two ages, as a rule."""
    return (first + 0.02) * ((last + 0.02) / (first + 0.02)) ** _SHARES - 0.02


def _aftermaths(quakes: Quakes, parents: np.ndarray, radius: np.ndarray, mc: float) -> tuple[np.ndarray, np.ndarray]:
    """Those of `parents` that were the largest of their sequence, and the events that each added to its week: at or
    above `mc` in the first column, and in all in the second."""
    days, xyz, magnitude = quakes[:3]
    lags = np.array([-2 * _MONTH - _WEEK, -_WEEK, 0.0, _WEEK])
    edges, counted = np.searchsorted(days, days[parents, None] + lags, "right"), at_least(magnitude, mc)
    kept, counts = [], []
    for parent, (first, quiet, now, last), reach in zip(parents, edges, radius, strict=True):
        near = first + np.flatnonzero(((xyz[first:last] - xyz[parent]) ** 2).sum(axis=1) < reach**2)
        if not (magnitude[near[days[near] > days[parent] - _MONTH]] > magnitude[parent]).any():
            weight = (near >= now) - (near < quiet) * (_WEEK / (2 * _MONTH))
            kept.append(parent)
            counts.append((weight @ counted[near], weight.sum()))
    return np.array(kept, int), np.maximum(np.reshape(counts, (-1, 2)), 0)


def _quakes(catalog: pd.DataFrame, origin: pd.Timestamp) -> Quakes:
    quakes = Quakes.of(catalog, origin)
    return quakes._replace(depth=np.clip(quakes.depth, 0, 700))


def tempered(count: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Observed and expected counts as two rows to add up, weighted so that no one sequence says too much."""
    most = 4 * expected + 2
    return np.stack([np.minimum(count, most) * (1 + np.log(np.maximum(count / most, 1))), expected]) / (
        1 + expected / 2
    )


def _verdict(name: str, observed: float, expected: float) -> dict[str, float]:
    return {name: np.log((observed + 0.7) / (expected + 0.7)), f"{name}_weight": np.log1p(expected)}


def _depth_class(depth: np.ndarray | float) -> np.ndarray:
    return np.searchsorted(_DEPTH_CLASSES, np.nan_to_num(depth), side="right")


def atlas_rows(catalog: pd.DataFrame, mc: float) -> pd.DataFrame:
    """For each sequence of a worldwide catalogue: its time, cell of one degree, depth class and `tempered` counts."""
    quakes = _quakes(catalog := catalog[at_least(catalog["magnitude"], mc)], catalog["time"].iloc[-1])
    parents = np.flatnonzero(at_least(quakes.magnitude, mc + 0.6) & (quakes.day < -_WEEK))
    parents, counts = _aftermaths(quakes, parents, aftershock_radius_km(quakes.magnitude[parents], 6.0), mc)
    kind, rows = _depth_class(quakes.depth[parents]), catalog.iloc[parents]
    expected = typical_count(quakes.magnitude[parents] - mc, quakes.depth[parents])
    observed, expected = tempered(counts[:, 0], expected)
    cells = rows[["longitude", "latitude"]].round()
    return cells.assign(kind=kind, observed=observed, expected=expected, time=rows["time"])


@dataclass(frozen=True, eq=False)
class Covariates:
    """`known` are the features as of the mainshock, NaN where the catalogue cannot tell. `small` are the lags of the
    later events just below `mc`, of which the network records `small_ratio` to each one above."""

    time: pd.Timestamp
    xyz: np.ndarray
    depth: float
    past_events: int
    known: dict[str, float]
    small: np.ndarray
    small_ratio: float

    @classmethod
    def of(cls, catalog: pd.DataFrame, region: Region, mc: float, mainshock: pd.Series, level: float) -> "Covariates":
        """From a checked catalogue that ends before the issue time. `level` is the area's typical magnitude."""
        time, size = mainshock["time"], float(mainshock["magnitude"])
        span = min(-float(days_since(catalog["time"].iloc[0], time)), MEMORY_DAYS)
        wanted = at_least(catalog["magnitude"], mc - _SMALL_BELOW_MC) & (days_since(catalog["time"], time) >= -span)
        catalog = catalog[wanted]
        own, quakes = _quakes(pd.DataFrame([mainshock]), time), _quakes(catalog, time)
        zone, depth = float(aftershock_radius_km(own.magnitude, size)[0]), float(own.depth[0])
        distance = np.linalg.norm(quakes.xyz - own.xyz, axis=1) / zone
        before = (quakes.day < 0) & (distance < _REACH_IN_ZONES)
        past, counted = quakes.take(before), at_least(quakes.magnitude, mc)
        recent = counted[before][-_RECENT_EVENTS:]
        ratio = float((np.sum(~recent) + 1) / (np.sum(recent) + 1)) if np.sum(~recent) >= 3 else np.nan
        inside = region.contains(catalog["longitude"], catalog["latitude"])
        known = {
            "magnitude": size,
            "excess": size - mc,
            "great": max(size - 7, 0),
            "far_above": max(size - mc - 2.5, 0),
            "level": level,
        }
        known |= _depth_features(depth, past.depth[distance[before] < 1])
        known["deepest"] = (
            np.log(np.nanquantile(past.depth, 0.95) + 10) if np.isfinite(past.depth).sum() >= 5 else np.nan
        )
        known |= _background(quakes.day[inside], counted[inside], span, ratio, region.area_km2 * 10**-mc)
        known |= _activity(past, distance[before], span, mc, size)
        known |= _earlier_sequences(past, distance[before], mc, size, depth, ratio)
        known |= {"has_small": float(ratio > 0), "small_ratio": np.log(ratio)}
        small = quakes.day[(quakes.day > 0) & (distance < 1) & ~counted]
        return cls(time, own.xyz[0], depth, int(before.sum()), known, small, ratio)

    def features(self, age: float, atlas: np.ndarray, delays: Delays | None = None) -> dict[str, float]:
        """As known `age` days after the mainshock. The atlas has the first five columns of `atlas_rows`."""
        gap = np.linalg.norm(to_xyz(atlas[:, 0], atlas[:, 1]) - self.xyz, axis=1)
        alike = 0.25 ** np.abs(atlas[:, 2] - _depth_class(self.depth))
        found = dict(self.known)
        for name, km in _ATLAS_KM.items():
            found |= _verdict(f"atlas_{name}", *(alike * np.exp(-((gap / km) ** 2) / 2)) @ atlas[:, 3:5])
        local = np.exp((found["past_near"] + found["past_wide"] + found["atlas_near"]) / 3)
        guess = local * typical_count(found["excess"], self.depth)
        told = self.small_ratio > 0 and age > 0
        elapsed = share_of_week(age) * told
        for name, first, share in (("small", 0.0, elapsed), ("small_lately", age / 4, min(elapsed, 0.24))):
            listed, trust = self._listed(first, age, delays)
            count = float(np.sum((self.small > first) & (self.small < age)) * told) * trust
            expected = self.small_ratio * share * guess * listed * trust if told else 0.0
            found |= _verdict(name, count, expected) | {f"{name}_count": np.log1p(count)}
        return found | {"elapsed": elapsed * np.prod(self._listed(0.0, age, delays))}

    def _listed(self, first: float, age: float, delays: Delays | None) -> tuple[float, float]:
        """Of the small events since `first`, the share that a feed has listed as a rule, and how far their count can be
        trusted: it counts for less where the analysts may be swamped, or the feed's backlog may be any size."""
        if age <= 0:
            return 1.0, 1.0
        size, lags = self.known["magnitude"], typical_lags(first, age)
        swamped = {"swamping": _BADLY_SWAMPED, "network_level": self.known["level"]}
        trust = float(Swamping().pace(swamped, Detection(0.0, size, lags)).mean())
        if delays is None or delays.level is None:
            return 1.0, trust
        listing = Listing.of(delays, age - lags, busyness(lags, np.zeros(1), np.array([size]), delays.level))
        departures = dict.fromkeys(("delay", "backlog"), _DEPARTURES[:, None])
        shares = np.exp(listing.log_chance(departures, size - self.known["excess"] - 0.3)).mean(axis=1) + 1e-9
        return float(shares.mean()), trust * float(np.sqrt(shares[-1] / shares[0]))


def _depth_features(depth: float, nearby: np.ndarray) -> dict[str, float]:
    nearby = nearby[np.isfinite(nearby)][-_RECENT_EVENTS:]
    found = {"has_depth": float(np.isfinite(depth)), "depth": np.log(depth + 10)}
    found |= {f"below_{km:g}": 1 / (1 + (km / (depth + 0.1)) ** 5) for km in (20, *_DEPTH_CLASSES)}
    if len(nearby) < 5:
        return found | dict.fromkeys(("depth_nearby", "depth_spread", "depth_default"), np.nan)
    # Agencies assign one depth to the events that no station is near, as on ocean ridges.
    default = np.unique(nearby, return_counts=True)[1].max() / len(nearby)
    logs = np.log(nearby + 10)
    return found | {"depth_nearby": np.median(logs), "depth_spread": logs.std(), "depth_default": default}


def _background(days: np.ndarray, counted: np.ndarray, span: float, ratio: float, size: float) -> dict[str, float]:
    """Rates in the region until a year before, with busy months cut down to the ordinary."""
    months, generic = int((span - _YEAR) // _MONTH), np.log(0.02 * size)

    def count(chosen: np.ndarray, months: int) -> float:
        counts = np.histogram(days[chosen], -_YEAR - _MONTH * np.arange(months, -1, -1))[0]
        return np.minimum(counts, np.quantile(counts, 0.8) + 1).sum()

    def log_rate(events: float, months: int) -> float:
        return np.log((events + 0.4) / (_MONTH * months))

    if months < 3:
        return dict(zip(BACKGROUND, (0.0, 0.0, 0.0, generic, generic, generic, generic), strict=True))
    old, few, some = count(counted, months), min(months, 36), min(months, 84)
    every = log_rate(count(np.ones_like(counted), some), some) - np.log1p(np.nan_to_num(ratio))
    rates = log_rate(old, months), log_rate(count(counted, few), few), every
    return dict(zip(BACKGROUND, (1.0, np.log(months), np.log1p(old), *rates, generic), strict=True))


def _activity(past: Quakes, distance: np.ndarray, span: float, mc: float, size: float) -> dict[str, float]:
    """How busy the area has been of late and as a rule, and how its events are sized and bunched."""
    near = past.take(distance < 1)
    counted, rate = at_least(past.magnitude, mc), (len(near.day) + 0.5) / max(span, _MONTH)
    found = {"span": np.log1p(span / _MONTH)}
    for name, days in (("day", 1.5), ("month", _MONTH), ("year", _YEAR)):
        found[f"last_{name}"] = np.log((np.sum(near.day > -days) + 0.7) / (rate * min(days, span) + 0.7))
    excess, days, xyz = (values[counted][-_RECENT_EVENTS:] for values in (past.magnitude - mc, past.day, past.xyz))
    close = np.linalg.norm(np.diff(xyz, axis=0), axis=1) < aftershock_radius_km(np.zeros(1), size)
    return found | {
        "density": np.log(rate) + np.log(10) * (mc - size) if span > _YEAR else np.nan,
        "largest": max(near.magnitude.max(initial=mc) - size, -2),
        "largest_lately": max(near.magnitude[near.day > -_YEAR].max(initial=mc) - size, -2),
        "mean_excess": np.log((excess.sum() + 8) / (len(excess) + 20)),
        "tail": np.log((np.sum(excess > 1) + 2) / (len(excess) + 25)),
        "bunching": (np.sum(close & (np.diff(days) < 1)) + 2) / (len(days) + 10),
    }


def _earlier_sequences(
    past: Quakes, distance: np.ndarray, mc: float, size: float, depth: float, ratio: float
) -> dict[str, float]:
    """How many aftershocks the area's earlier events had, against the typical number."""
    parents = np.flatnonzero(at_least(past.magnitude, mc + 0.3) & (past.day < -_WEEK))
    parents = parents[np.argsort(0.3 * distance[parents] - past.magnitude[parents], kind="stable")[:_MOST_PARENTS]]
    parents, counts = _aftermaths(past, parents, 0.7 * aftershock_radius_km(past.magnitude[parents] + 0.3, size), mc)
    expected = typical_count(past.magnitude[parents] - mc, past.depth[parents])
    alike = np.exp(-(np.nan_to_num(np.log((past.depth[parents] + 15) / (depth + 15)) / 0.6) ** 2) / 2)
    above, every = tempered(counts[:, 0], expected), tempered(counts[:, 1], expected * (1 + np.nan_to_num(ratio)))
    near, wide = (alike * np.exp(-((distance[parents] / zones) ** 2) / 2) for zones in (0.5, 1.6))
    found = _verdict("past_near", *every @ near) | _verdict("past_wide", *every @ wide)
    large = wide * np.minimum(10 ** (past.magnitude[parents] - size + 0.7), 1)
    return found | _verdict("past_above", *above @ wide) | _verdict("past_large", *every @ large)
