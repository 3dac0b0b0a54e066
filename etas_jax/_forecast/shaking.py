"""The chance of shaking: an intensity equation, applied to given events or to those of simulated catalogues."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.special import log_ndtr

from etas_jax._base.errors import InputError, warn
from etas_jax._base.sphere import to_xyz
from etas_jax._catalog.frame import depths_km
from etas_jax._forecast.depths import default_depth
from etas_jax._forecast.equations import Equation, IntensityEquation, equation_for

_EXACT_PAIRS, _EXACT_PAIRS_OF_A_SAMPLE = 1_500_000, 100_000
_MOST_CELLS, _PAIRS_AT_ONCE = 10_000_000, 2**17
# A table's steps in magnitude and in log depth, finest first. A float32's leading bits rise with its logarithm, so
# those of a squared distance index the table: the last number is how many are dropped, and 16 makes steps under 0.8%.
_RESOLUTIONS = ((0.01, 0.02, 16), (0.02, 0.05, 17), (0.05, 0.1, 18), (0.1, 0.2, 19))
_CATALOG_COST = 3
_NEAREST_KM = 2.0**-4
_SITE_SDS = 4
_FAINTEST = np.exp(-0.5 * (_SITE_SDS + 1) ** 2)
_MOST_THRESHOLDS = 64
_Z_MOST, _Z_STEPS = 8, 2048
_HAZARDS = -log_ndtr(-np.linspace(-_Z_MOST, _Z_MOST, 2 * _Z_MOST * _Z_STEPS + 1)).astype(np.float32)


def shaking_from(
    events: pd.DataFrame,
    longitude: ArrayLike,
    latitude: ArrayLike,
    intensity: float = 6,
    scale: str = "mmi",
    *,
    equation: IntensityEquation | None = None,
) -> float | np.ndarray:
    """The chance that these earthquakes reached an intensity at least once, at one place or arrays of them.

    `events` is a catalogue, a row of one, or any table with a `longitude`, `latitude`, `magnitude` and `depth` in km.
    `intensity`, `scale` and `equation` are as for `Forecast.shaking_at`, which applies this to its simulations.
    """
    chosen, sites = equation_for(equation, scale), checked_sites(longitude, latitude)
    (chances,) = Shocks.given(events).chances(*sites, [chosen.checked_intensity(intensity)], chosen)
    return chances if chances.ndim else float(chances)


def checked_sites(longitude: ArrayLike, latitude: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    try:
        x, y = np.broadcast_arrays(np.asarray(longitude, np.float64), np.asarray(latitude, np.float64))
    except (TypeError, ValueError):
        raise InputError("longitude and latitude must be numbers, or arrays of them that are equally long.") from None
    if not ((np.abs(x) <= 360) & (np.abs(y) <= 90)).all():
        raise InputError(
            "A place is missing or off the globe: give its longitude first, then its latitude, in degrees."
        )
    return x, y


class SmallShocks(NamedTuple):
    """Events that are too many to take one by one, or below `mc`, as a Poisson process in each catalogue.

    They lie at the points `xyz` and `depth`, each as likely, of which every `stride`th is used. `counts` are those of
    the `magnitudes` in the mean catalogue, and `activity` is each catalogue's multiple of them.
    """

    xyz: np.ndarray
    depth: np.ndarray
    magnitudes: np.ndarray
    counts: np.ndarray
    activity: np.ndarray
    stride: int = 10

    def hazards(self, sites: np.ndarray, thresholds: np.ndarray, equation: Equation) -> np.ndarray:
        """By site and threshold, the number of times that it is passed in the mean catalogue."""
        _, depth_step, bits = _RESOLUTIONS[2]
        xyz, depth = self.xyz[:: self.stride], self.depth[:: self.stride]
        kind, (depths,) = _classes(_depth_steps(depth, depth_step, equation), depth)
        table = _Table(sites, xyz, depth, bits)
        rows = np.zeros((len(depths), len(table.distances), len(thresholds)), np.float32)
        for magnitude, count in zip(self.magnitudes, self.counts / len(depth), strict=True):
            alike = np.full(len(depths), magnitude)
            rows -= np.float32(count) * np.expm1(-_tabulated(equation, alike, table.distances, depths, thresholds))
        summed = table.sums(rows, kind, np.zeros(1, np.int64))
        return np.concatenate([summed(part)[:, 0] for part in _parts(len(sites), len(kind))])


@dataclass(frozen=True, eq=False)
class Shocks:
    """The events that count, in order of their catalogue. `shares` is each catalogue's part in the mean."""

    catalog: np.ndarray
    xyz: np.ndarray
    depth: np.ndarray
    magnitude: np.ndarray
    shares: np.ndarray
    small: SmallShocks | None = None
    sampled: bool = False

    @classmethod
    def given(cls, events: pd.DataFrame) -> "Shocks":
        """One catalogue, from a user's table."""
        events = events.to_frame().T if isinstance(events, pd.Series) else events
        if not isinstance(events, pd.DataFrame):
            raise InputError(f"events is a {type(events).__name__}: give a table, as read_catalog returns.")
        columns = []
        for name, most in (("longitude", 360), ("latitude", 90), ("magnitude", 10)):
            if list(events.columns).count(name) != 1:
                raise InputError(f"The events need one column {name}: give longitude, latitude, magnitude and depth.")
            columns.append(pd.to_numeric(events[name], errors="coerce").to_numpy(np.float64, na_value=np.nan))
            for row in np.flatnonzero(~(np.abs(columns[-1]) <= most))[:1]:
                raise InputError(f"Event {row + 1} has the {name} {events[name].iloc[row]}: mend it, or leave it out.")
        usual = default_depth(columns[2].max(initial=0))
        if unknown := int(np.isnan(depth := depths_km(events)).sum()):
            warn(f"{unknown:,} of {len(events):,} events have no usable depth, and are put at {usual:g} km.")
        depth = np.nan_to_num(depth, nan=usual)
        return cls(np.zeros(len(events), np.int64), to_xyz(*columns[:2]), depth, columns[2], np.ones(1))

    def sample(self, events: int, least_catalogs: int) -> "Shocks":
        """Whole catalogues that cost about as much as so many events, spread over the ranks of their largest."""
        count = len(self.shares)
        cost = len(self.catalog) + _CATALOG_COST * min(len(self.catalog), count) + 1
        wanted = max(count * events // cost, least_catalogs)
        if wanted >= count:
            return replace(self, sampled=True)
        largest = np.full(count, -np.inf)
        np.maximum.at(largest, self.catalog, self.magnitude)
        sizes = np.bincount(self.catalog, minlength=count) if self.small is None else self.small.activity
        ranked = np.lexsort((sizes, largest))
        # The rare catalogues with the largest events make the small chances far away, so they are taken more densely.
        edges = np.unique(np.round(count * (1 - np.linspace(1, 0, wanted + 1) ** 1.5)).astype(int))
        shares = np.zeros(count)
        shares[ranked[(edges[:-1] + edges[1:]) // 2]] = np.add.reduceat(self.shares[ranked], edges[:-1])
        taken = shares > 0
        kept = {name: getattr(self, name)[taken[self.catalog]] for name in ("catalog", "xyz", "depth", "magnitude")}
        kept["catalog"] = (np.cumsum(taken) - 1)[kept["catalog"]]
        small = self.small and self.small._replace(activity=self.small.activity[taken])
        return replace(self, **kept, shares=shares[taken], small=small, sampled=True)

    def chances(
        self,
        longitude: np.ndarray,
        latitude: np.ndarray,
        intensities: Sequence[float],
        equation: Equation,
        increments: ArrayLike = 0.0,
    ) -> np.ndarray:
        """The chance that each intensity (first axis) is reached at least once at each site.

        Given a site's own term, events are independent, so a catalogue's hazards (minus the log chances of falling
        short) add up. That term only shifts the threshold, so it is integrated last, over a ladder of thresholds.
        """
        sites = to_xyz(longitude, latitude).reshape(-1, 3)
        found = np.zeros((len(intensities), len(sites)))
        if len(sites) and (len(self.catalog) or self.small):
            wanted = equation.threshold(np.subtract.outer(intensities, np.broadcast_to(increments, len(sites))))
            ladder, weights = _ladder(wanted, equation.site_sd)
            passed, (busy, starts) = np.zeros((len(sites), len(ladder))), np.unique(self.catalog, return_index=True)
            small, activity = np.zeros_like(passed), np.zeros(len(self.shares))
            if self.small:
                small, activity = self.small.hazards(sites, ladder, equation), self.small.activity
                # Catalogues that hold only small events differ only in how active they are.
                kinds, kind = np.unique(np.delete(activity, busy), return_inverse=True)
                for each, share in zip(kinds, np.bincount(kind, np.delete(self.shares, busy)), strict=True):
                    passed -= share * np.expm1(-each * small.astype(np.float64))
            if len(busy):
                hazards = self._hazards(sites, ladder, equation, starts)
                for part in _parts(len(sites), len(self.catalog) + len(busy)):
                    total = hazards(part)
                    total += small[part, None].astype(total.dtype) * activity[busy, None].astype(total.dtype)
                    passed[part] -= self.shares[busy].astype(total.dtype) @ np.expm1(
                        np.negative(total, out=total), out=total
                    )
            for part in _parts(len(sites), len(intensities) * len(ladder)):
                found[:, part] = np.einsum("isl,sl->is", weights(wanted[:, part]), passed[part])
        return np.clip(found, 0, 1).reshape(len(intensities), *np.shape(longitude))

    def _hazards(
        self, sites: np.ndarray, thresholds: np.ndarray, equation: Equation, starts: np.ndarray
    ) -> Callable[[slice], np.ndarray]:
        """A function that gives the hazards at some sites, by site, catalogue and threshold.

        Many pairs of an event and a site are read from a table, the finest that costs less than they do.
        """
        pairs = len(self.catalog) * len(sites)
        if pairs <= (_EXACT_PAIRS_OF_A_SAMPLE if self.sampled else _EXACT_PAIRS):
            count = len(self.catalog)
            members = sparse.csr_array((np.ones(count), np.arange(count), np.r_[starts, count]), (len(starts), count))

            def computed(part: slice) -> np.ndarray:
                squared = sum((self.xyz[:, axis, None] - sites[part, axis]) ** 2 for axis in range(3))
                depth = self.depth[:, None]
                distance = np.maximum(np.sqrt(squared + depth**2), _NEAREST_KM)
                mean, sd = equation.moments(self.magnitude[:, None], distance, depth)
                each = -log_ndtr(np.maximum((thresholds - mean[..., None]) / sd[..., None], -_Z_MOST))
                summed = members @ each.reshape(count, distance.shape[1] * len(thresholds))
                return summed.reshape(len(starts), -1, len(thresholds)).swapaxes(0, 1)

            return computed
        for magnitude_step, depth_step, bits in _RESOLUTIONS:
            key = np.round(self.magnitude / magnitude_step) * 4096 + _depth_steps(self.depth, depth_step, equation)
            kind, (magnitudes, depths) = _classes(key, self.magnitude, self.depth)
            table = _Table(sites, self.xyz, self.depth, bits)
            if len(depths) * len(table.distances) * len(thresholds) <= np.clip(pairs // 4, 2_000_000, _MOST_CELLS):
                break
        return table.sums(_tabulated(equation, magnitudes, table.distances, depths, thresholds), kind, starts)


class _Table:
    """The steps of distance between some sites and events, and sums over events of what is tabulated on them."""

    def __init__(self, sites: np.ndarray, xyz: np.ndarray, depth: np.ndarray, dropped_bits: int) -> None:
        centre, least = xyz.mean(axis=0), np.maximum(depth**2, _NEAREST_KM**2)
        here, there = sites - centre, xyz - centre
        # With these extra columns, one product of matrices gives the squared distances.
        self.here = np.column_stack([-2 * here, (here**2).sum(axis=1), np.ones(len(here))])
        self.there = np.stack([*there.T, np.ones(len(there)), (there**2).sum(axis=1) + least])
        span = 0.99 * least.min(), 2.02 * (self.here[:, 3].max() + self.there[4].max())
        self.bits, (self.first, last) = dropped_bits, np.array(span, np.float32).view(np.int32) >> dropped_bits
        middles = (np.arange(self.first, last + 1, dtype=np.int32) << dropped_bits) + (1 << dropped_bits - 1)
        self.distances = np.sqrt(middles.view(np.float32).astype(np.float64))

    def sums(self, rows: np.ndarray, kind: np.ndarray, starts: np.ndarray) -> Callable[[slice], np.ndarray]:
        """`rows` run by an event's `kind`, distance and threshold. Each group of events begins at its `starts`."""
        offsets, flat = (kind * len(self.distances) - self.first).astype(np.int32), rows.reshape(-1, rows.shape[2])

        def summed(part: slice) -> np.ndarray:
            index = ((self.here[part] @ self.there).astype(np.float32).view(np.int32) >> self.bits) + offsets
            bounds = np.append(len(kind) * np.arange(len(index))[:, None] + starts, index.size).astype(np.int32)
            picks = np.ones(index.size, np.float32), index.ravel(), bounds
            return (sparse.csr_array(picks, (len(bounds) - 1, len(flat))) @ flat).reshape(len(index), len(starts), -1)

        return summed


def _tabulated(
    equation: Equation, magnitudes: np.ndarray, distances: np.ndarray, depths: np.ndarray, thresholds: np.ndarray
) -> np.ndarray:
    """Hazards by kind of event, distance and threshold."""
    mean, sd = (
        np.asarray(each, np.float32)[..., None]
        for each in equation.moments(magnitudes[:, None], distances, depths[:, None])
    )
    z = np.clip((mean - thresholds.astype(np.float32)) / sd, -_Z_MOST, _Z_MOST)
    return _HAZARDS.take((z * _Z_STEPS + (_Z_MOST * _Z_STEPS + 0.5)).astype(np.int32))


def _depth_steps(depth: np.ndarray, step: float, equation: Equation) -> np.ndarray:
    return np.round(np.arcsinh(depth) / step) * equation.uses_depth


def _classes(key: np.ndarray, *columns: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """The number of each event's class of equal keys, and each class's mean of the columns."""
    _, kind, counts = np.unique(key, return_inverse=True, return_counts=True)
    return kind, [np.bincount(kind, column) / counts for column in columns]


def _ladder(wanted: np.ndarray, site_sd: float) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
    """Thresholds to work out, and a function that gives their weights (on a last axis) in the wanted ones."""
    if site_sd:
        first, last = np.floor(wanted.min() / site_sd), np.ceil(wanted.max() / site_sd)
        ladder = site_sd * np.arange(first - _SITE_SDS, last + _SITE_SDS + 1)
    elif len(ladder := np.unique(wanted)) > _MOST_THRESHOLDS:
        ladder = np.linspace(ladder[0], ladder[-1], _MOST_THRESHOLDS)

    def weights(values: np.ndarray) -> np.ndarray:
        if not site_sd:
            rungs = np.arange(len(ladder))
            return np.maximum(1 - np.abs(np.interp(values, ladder, rungs)[..., None] - rungs), 0)
        # Cut off alike on any ladder, so that a chance does not depend on which others are asked for.
        density = np.maximum(np.exp(-0.5 * ((values[..., None] - ladder) / site_sd) ** 2) - _FAINTEST, 0)
        return density / density.sum(axis=-1, keepdims=True)

    return ladder, weights


def _parts(sites: int, events: int) -> list[slice]:
    step = max(_PAIRS_AT_ONCE // events, 1)
    return [slice(first, first + step) for first in range(0, sites, step)]
