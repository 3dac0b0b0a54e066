"""Depths for simulated events, borrowed from the earthquakes before the forecast.

The model itself has no depth. Each simulated event takes that of an earlier one, with some scatter. Recent, near and
large ones lend most often, and those whose depth the agency seems to have fixed hardly ever.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtri

from etas_jax._base.clock import days_since
from etas_jax._base.sphere import KM_PER_DEGREE, distance_km, to_xyz
from etas_jax._catalog.frame import depths_km
from etas_jax._data.region import Region
from etas_jax._sequence.mainshock import Hypocentres
from etas_jax._simulation.ensemble import Ensemble
from etas_jax._simulation.streams import GAMMA, mixed, to_uniform

_USUAL_DEFAULTS_KM = (0, 5, 10, 33, 35)
_FIXED_WEIGHT = 0.02
_RECENT_DAYS = 10
_SEQUENCE_KM = 200
_MOST_LENDERS = 1500
_CELLS_ACROSS = 48
_EVENTS_AT_ONCE = 2**20


@dataclass(frozen=True, eq=False)
class Lenders:
    """The earlier events that lend their depths. `fixed` marks a depth that was set, not measured."""

    region: Region
    xyz: np.ndarray
    depth: np.ndarray
    weight: np.ndarray
    fixed: np.ndarray

    @classmethod
    def of(cls, events: pd.DataFrame, region: Region, start: pd.Timestamp, mainshock: pd.Series) -> "Lenders | None":
        """None where no event has a depth."""
        known = np.isfinite(depth := depths_km(events))
        # Some formats fill the column with zeros.
        if not depth[known].any():
            return None
        events, depth = events[known], depth[known]
        longitude, latitude, magnitude = (events[name].to_numpy() for name in ("longitude", "latitude", "magnitude"))
        age, fixed = -days_since(events["time"], start), is_fixed(depth)
        inside = np.where(region.contains(longitude, latitude), 1, 1e-3)
        weight = inside * 10 ** (0.25 * magnitude) / (1 + age / _RECENT_DAYS)
        # A deep earthquake's aftershocks stay deep, however many shallow events lay above it, and the reverse.
        lead = Hypocentres.of(mainshock, start)
        near = distance_km(longitude, latitude, lead.longitude, lead.latitude) < _SEQUENCE_KM
        apart = np.nan_to_num((depth - lead.depth) / (25 + 0.1 * abs(lead.depth)))
        weight = weight / (1 + (near & (age > -lead.day)) * apart**4) * np.where(fixed, _FIXED_WEIGHT, 1)
        kept, weight = _at_most(weight, _MOST_LENDERS)
        return cls(region, to_xyz(longitude[kept], latitude[kept]), depth[kept], weight, fixed[kept])

    def lend(self, events: Ensemble, seed: int) -> np.ndarray:
        """A depth in km for each event, which depends on no other event and uses none of the simulators' numbers."""
        west, east, south, north = self.region.bounds
        x, y = self.region.unwrap(events.longitude), events.latitude.astype(np.float64)
        column, row = (
            np.clip(((at - low) / (high - low) * _CELLS_ACROSS).astype(np.int32), 0, _CELLS_ACROSS - 1)
            for at, low, high in ((x, west, east), (y, south, north))
        )
        cell = row * _CELLS_ACROSS + column
        used = np.bincount(cell, minlength=_CELLS_ACROSS**2) > 0
        running, scatter = self._by_cell(np.flatnonzero(used))
        rank, top, depths = np.cumsum(used) - 1, min(self.depth.min(), 0.0), np.empty(len(cell))
        key = np.random.SeedSequence([seed, 1]).generate_state(1, np.uint64)
        for first in range(0, len(cell), _EVENTS_AT_ONCE):
            part = slice(first, first + _EVENTS_AT_ONCE)
            time, magnitude = (
                each[part].astype(np.float64).view(np.uint64) for each in (events.time, events.magnitude)
            )
            state, own = mixed(mixed(time ^ key) ^ magnitude), rank[cell[part]]
            lender = np.searchsorted(running, (own << 40) + (state >> 24).astype(np.int64), "right") % len(self.depth)
            lent, noise = self.depth[lender], ndtri(np.clip(to_uniform(mixed(state + GAMMA)), 0.001, 0.999))
            # A fixed depth says only roughly how deep the event was.
            shrink = np.where(self.fixed[lender], 1, scatter[own])
            depths[part] = top + np.abs(lent + noise * shrink * (2 + 0.2 * np.clip(lent, 0, 60)) - top)
        return np.round(depths, 2)

    def _by_cell(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's running shares of the lenders, in one rising array, and a factor that falls as they grow many.

        The shares are whole numbers up to 2**40, so that a cell's do not round differently among other cells.
        """
        west, east, south, north = self.region.bounds
        row, column = (np.array(np.divmod(cells, _CELLS_ACROSS)) + 0.5) / _CELLS_ACROSS
        centres = to_xyz(west + column * (east - west), south + row * (north - south))
        squared = sum((centres[:, None, axis] - self.xyz[:, axis]) ** 2 for axis in range(3))
        reach = max(8.0, KM_PER_DEGREE * max(east - west, north - south) / _CELLS_ACROSS)
        shares = self.weight / (reach**2 + squared) ** 1.5
        shares /= shares.sum(axis=1, keepdims=True)
        running = np.minimum((np.cumsum(shares, axis=1) * 2**40).astype(np.int64), 2**40)
        running[:, -1] = 2**40
        return (running + (np.arange(len(cells))[:, None] << 40)).ravel(), (shares**2).sum(axis=1) ** 0.3


def default_depth(largest: float) -> float:
    """In km, where the past gives none. A great earthquake is nearly always on a subduction zone, and deeper."""
    return 30.0 if largest >= 8 else 10.0


def is_fixed(depth: np.ndarray) -> np.ndarray:
    """Whether each depth is one that far more events share than share those beside it, or one of the usual defaults.

    In a catalogue of whole kilometres, the usual defaults are honest values too, and are judged like the rest.
    """
    values, which, counts = np.unique(np.round(depth, 3), return_inverse=True, return_counts=True)
    beside = np.median(np.delete(sliding_window_view(np.pad(counts, 2, constant_values=1), 5), 2, axis=1), axis=1)
    coarse = len(values) >= 8 and (values % 1 == 0).all()
    return ((counts > 3 * beside + 3) | (np.isin(values, _USUAL_DEFAULTS_KM) & (not coarse)))[which]


def _at_most(weight: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Positions and weights of a sample, taken at even steps of the summed weight, that stands for all."""
    if len(weight) <= most:
        return np.arange(len(weight)), weight
    running = np.cumsum(weight)
    kept, repeats = np.unique(
        np.searchsorted(running, (np.arange(most) + 0.5) * running[-1] / most), return_counts=True
    )
    return kept, repeats.astype(np.float64)
