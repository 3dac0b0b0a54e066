"""The network's inputs, built from a catalogue.

A *state* is a number of input events, oldest first. Whatever is built for state k reads only the first k events, and
the state at a time is the number of events strictly before it. That is all that keeps the future out.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from etas_jax._base.clock import days_since
from etas_jax._base.errors import InputError
from etas_jax._base.sphere import EARTH_RADIUS_KM, tangent_axes, to_lonlat, to_xyz
from etas_jax._data.events import at_least
from etas_jax._data.grid import Grid
from etas_jax._data.region import Region

FINE_DEGREES = 0.05
LOCATION_DEGREES = 0.25
COUNT_DEGREES = 0.5
MARGIN_DEGREES = 0.5
EPOCH = pd.Timestamp("2000-01-01", tz="UTC")
MAX_INPUTS = 500_000
LOOK_BACK_DAYS = np.geomspace(0.005, 3650, 8)
DISTANCES_KM = np.geomspace(1, 120, 7)
_LARGE = 1.5
# A disc of radius d is stood in for by 21 squares of the same total area.
_DISC = np.array([(i, j) for i in range(-2, 3) for j in range(-2, 3) if abs(i * j) < 4])
_SQUARE_PER_RADIUS = np.sqrt(np.pi / len(_DISC))
_ROW = 2**18


@dataclass(frozen=True)
class Space:
    """A region as the network sees it: an equal-area plane, and nested cells of three sizes."""

    region: Region

    @cached_property
    def fine(self) -> Grid:
        return Grid(self.region, FINE_DEGREES)

    @cached_property
    def location(self) -> Grid:
        return Grid(self.region, LOCATION_DEGREES)

    @cached_property
    def coarse(self) -> Grid:
        return Grid(self.region, COUNT_DEGREES)

    @cached_property
    def location_of_fine(self) -> np.ndarray:
        return _parents(self.fine, self.location)

    @cached_property
    def coarse_of_fine(self) -> np.ndarray:
        return _parents(self.fine, self.coarse)

    @cached_property
    def _frame(self) -> np.ndarray:
        """Unit vectors east, north and up at the middle of the region."""
        west, east, south, north = self.region.bounds
        middle = (west + east) / 2, (south + north) / 2
        return np.stack([*tangent_axes(*middle), to_xyz(*middle) / EARTH_RADIUS_KM])

    def near(self, longitude: ArrayLike, latitude: ArrayLike) -> np.ndarray:
        """Whether each point is in the region or its margin. Events farther off would crowd out nearer ones."""
        surroundings = self.region.geometry.buffer(MARGIN_DEGREES + 1e-9, join_style="mitre", mitre_limit=2)
        return shapely.intersects_xy(surroundings, self.region.unwrap(longitude), np.asarray(latitude, np.float64))

    def project(self, longitude: ArrayLike, latitude: ArrayLike) -> np.ndarray:
        """Km east and north, on a last axis of 2, in Lambert's azimuthal projection, which keeps areas exact."""
        local = to_xyz(longitude, latitude) @ self._frame.T
        return local[..., :2] * np.sqrt(2 / np.maximum(1 + local[..., 2:] / EARTH_RADIUS_KM, 1e-12))

    def unproject(self, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of `project`. A point off the projection's disc maps to the antipode."""
        share = np.minimum((xy**2).sum(-1, keepdims=True) / (2 * EARTH_RADIUS_KM) ** 2, 1)
        return to_lonlat(np.concatenate([xy * np.sqrt(1 - share), EARTH_RADIUS_KM * (1 - 2 * share)], -1) @ self._frame)


def _parents(fine: Grid, coarse: Grid) -> np.ndarray:
    rows = np.searchsorted(coarse.latitude_edges, fine.latitudes) - 1
    columns = np.searchsorted(coarse.longitude_edges, fine.longitudes) - 1
    return (rows[:, None] * coarse.shape[1] + columns).ravel()


def within_cells(grid: Grid, cells: np.ndarray, uniform: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Maps points of the unit square, on a last axis of 2, into the given cells, evenly by area."""
    row, column = np.divmod(cells, grid.shape[1])
    sines = np.sin(np.radians(grid.latitude_edges))
    latitude = np.degrees(np.arcsin(sines[row] + uniform[..., 1] * np.diff(sines)[row]))
    return grid.longitude_edges[column] + uniform[..., 0] * grid.steps[0], latitude


class Inputs(NamedTuple):
    """What the encoders read at each of some points."""

    xy: Any  # (point, 2), km
    recent: Any  # (point, 6, slot): x, y, age in days, magnitude above mc, depth or NaN, and 1 where the slot is filled
    counts: Any  # (point, look-back, distance, magnitude)
    span_days: Any  # (point,), from the first input event to the last
    location: Any  # (point,), the 0.25 degree cell


class QueryPoints(NamedTuple):
    """Places in the region, each seen from one state."""

    state: np.ndarray
    xy: np.ndarray
    cell: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "QueryPoints":
        return QueryPoints(*(column[rows] for column in self))


@dataclass(frozen=True)
class EventPool:
    """The inputs of many points. Points of one state share their row of `recent`."""

    shared: Inputs
    row: np.ndarray

    def __len__(self) -> int:
        return len(self.row)

    def take(self, rows: np.ndarray) -> Inputs:
        xy, recent, counts, span_days, location = self.shared
        return Inputs(xy[rows], recent[self.row[rows]], counts[rows], span_days[rows], location[rows])


def thresholds(mc: float, input_mc: float | None) -> np.ndarray:
    """The magnitudes, relative to `mc`, at which long-range seismicity is counted."""
    return np.array(([] if input_mc is None else [input_mc - mc]) + [0.0, 1.0, 2.0])


class EventHistory:
    """The input events of a checked catalogue before `end`."""

    def __init__(self, catalog: pd.DataFrame, space: Space, mc: float, input_mc: float | None, end: pd.Timestamp):
        frame = catalog[(catalog["time"] < end) & at_least(catalog["magnitude"], mc if input_mc is None else input_mc)]
        frame = frame[space.near(frame["longitude"], frame["latitude"])]
        if len(frame) > MAX_INPUTS:
            raise InputError(
                f"FERN would read {len(frame):,} events, past the limit of {MAX_INPUTS:,}: "
                "raise input_mc or mc, or choose a smaller region."
            )
        frame = frame.assign(depth=_depths(frame))
        self.frame = frame.sort_values(["time", "longitude", "latitude", "magnitude", "depth"], ignore_index=True)
        self.space = space
        self.days = days_since(self.frame["time"], EPOCH)
        self.xy = space.project(self.frame["longitude"], self.frame["latitude"])
        self.magnitude = self.frame["magnitude"].to_numpy() - mc
        self.depth = self.frame["depth"].to_numpy()
        self.thresholds = thresholds(mc, input_mc)
        # Each band of magnitudes has slots of its own, so that a mainshock is not pushed out by its aftershocks.
        target, large = at_least(self.magnitude, 0), at_least(self.magnitude, _LARGE)
        bands = [(large, 16), (target & ~large, 64)] + ([] if input_mc is None else [(~target, 48)])
        self._bands = [(np.flatnonzero(members), slots) for members, slots in bands]

    def state(self, days: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.days, days, side="left")

    def anchor(self, state: np.ndarray) -> np.ndarray:
        """The time of each state's last event, from which its hazard accumulates. An empty state's rate is constant."""
        return np.concatenate([[0.0], self.days])[state]

    def elapsed(self, state: np.ndarray, days: np.ndarray) -> np.ndarray:
        return np.where(state > 0, days - self.anchor(state), 0.0)

    def locate(self, state: np.ndarray, longitude: np.ndarray, latitude: np.ndarray) -> QueryPoints:
        """Points from coordinates. `cell` is -1 outside the region."""
        return QueryPoints(state, self.space.project(longitude, latitude), self.space.fine.index(longitude, latitude))

    def recent(self, state: np.ndarray) -> np.ndarray:
        slots = []
        for members, size in self._bands:
            rank = np.searchsorted(members, state)[:, None] - np.arange(size)
            slots.append(np.concatenate([[0], members + 1])[np.maximum(rank, 0)])
        index = np.concatenate(slots, axis=1)
        table = np.empty((len(state), 6, index.shape[1]), np.float32)
        for column, values in ((0, self.xy[:, 0]), (1, self.xy[:, 1]), (3, self.magnitude), (4, self.depth)):
            table[:, column] = np.concatenate([[0.0], values])[index]
        table[:, 2] = np.where(index > 0, self.anchor(state)[:, None] - self.anchor(index), 0)
        table[:, 5] = index > 0
        return table

    @cached_property
    def _registers(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each distance, every (square, event) pair in order, and running counts by magnitude along them."""
        reached = at_least(self.magnitude[:, None], self.thresholds)
        size = len(self.days) + 1
        registers = []
        for distance in DISTANCES_KM:
            squares = _square(self.xy, distance)[:, None] + _DISC @ [_ROW, 1]
            keys = np.sort((squares * size + np.arange(size - 1)[:, None]).ravel())
            running = np.zeros((len(keys) + 1, len(self.thresholds)), np.int32)
            np.cumsum(reached[keys % size], axis=0, out=running[1:])
            registers.append((keys, running))
        return registers

    def counts(self, state: np.ndarray, xy: np.ndarray) -> np.ndarray:
        """n(T, d, M): events of the state in the T days up to its last, within about d km, at or above M."""
        states, row = np.unique(state, return_inverse=True)
        oldest = np.searchsorted(self.days, self.anchor(states)[:, None] - LOOK_BACK_DAYS[::-1])
        limits = np.column_stack([np.minimum(oldest, states[:, None]), states])
        counts = np.zeros((len(state), len(LOOK_BACK_DAYS), len(DISTANCES_KM), len(self.thresholds)), np.float32)
        for column, (keys, running) in enumerate(self._registers):
            base = _square(xy, DISTANCES_KM[column]) * (len(self.days) + 1)
            order = np.argsort(base + state)  # searches in order stay in the processor's cache
            order = order[np.diff(np.searchsorted(keys, base[order, None] + limits[row[order]][:, [0, -1]]))[:, 0] > 0]
            totals = running.take(np.searchsorted(keys, base[order, None] + limits[row[order]]), axis=0)
            counts[order, :, column] = totals[:, -1:] - totals[:, -2::-1]
        return counts

    def pool(self, points: QueryPoints) -> EventPool:
        states, row = np.unique(points.state, return_inverse=True)
        span_days = self.anchor(points.state) - self.anchor(np.minimum(points.state, 1))
        inputs = Inputs(
            points.xy.astype(np.float32),
            self.recent(states),
            self.counts(points.state, points.xy),
            span_days.astype(np.float32),
            self.space.location_of_fine[points.cell].astype(np.int32),
        )
        return EventPool(inputs, row)


def _square(xy: np.ndarray, distance: float) -> np.ndarray:
    return np.floor(xy / (distance * _SQUARE_PER_RADIUS)).astype(np.int64) @ [_ROW, 1]


def _depths(frame: pd.DataFrame) -> np.ndarray:
    if "depth" not in frame:
        return np.full(len(frame), np.nan)
    depth = pd.to_numeric(frame["depth"], errors="coerce").to_numpy(np.float64, na_value=np.nan)
    if (bad := (np.isnan(depth) & frame["depth"].notna().to_numpy()) | (np.abs(depth) > 1000)).any():
        raise InputError(
            f"The catalogue has a depth of {frame['depth'][bad].iloc[0]}: give depths in km, or drop the column."
        )
    return depth
