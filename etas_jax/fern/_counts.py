"""Counts by 0.5 degree cell in the next 24 hours, from the frozen encoders averaged over each cell."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.sparse import csr_array

from etas_jax.fern._history import EventHistory
from etas_jax.fern._network import Code, CountHead, Network, Objective, Scales, aged, parameter
from etas_jax.fern._quadrature import over_region
from etas_jax.fern._rates import CHUNK, read

_NODES_PER_CELL = 4
_CLOUD_NODES = 192
_BATCH = 1024
_ISSUE_STEP_DAYS = 0.125
# Every state gets the same numbers, so that a forecast does not depend on which others are made with it.
_SHIFTS = np.random.default_rng(0).random((2, 3))


class Cells(NamedTuple):
    """What the head reads. The last axis runs over issue times, then cells."""

    code: Code
    weights: Any
    elapsed: Any
    area_km2: Any

    def take(self, rows: np.ndarray) -> "Cells":
        return jax.tree.map(lambda values: values[..., rows], self)


def cells_at(network: Network, scales: Scales, history: EventHistory, chances: np.ndarray, days: np.ndarray) -> Cells:
    space = history.space
    area = space.coarse.area_km2.ravel()
    sizes = _NODES_PER_CELL * int(np.count_nonzero(area)), _CLOUD_NODES
    states, row = np.unique(history.state(days), return_inverse=True)
    parts = []
    for some in np.array_split(states, min(len(states), 1 + len(states) * sum(sizes) // CHUNK)):
        horizon, shifts = (np.full(len(some), 0.1), np.ones(len(some))), np.broadcast_to(_SHIFTS, (len(some), 2, 3))
        points, owner, node_area = over_region(history, chances, some, horizon, sizes, shifts)
        reading, cell = read(network, scales, history.pool(points)), space.coarse_of_fine[points.cell]
        mean = csr_array(
            ((node_area / area[cell]).astype(np.float32), (np.arange(len(cell)), owner * len(area) + cell)),
            shape=(len(cell), len(some) * len(area)),
        )
        parts.append(jax.tree.map(mean.__rmatmul__, (reading.code, reading.weights)))
    columns = (row[:, None] * len(area) + np.arange(len(area))).ravel()
    code, weights = jax.tree.map(lambda *pieces: np.concatenate(pieces, axis=-1)[:, columns], *parts)
    elapsed = np.repeat(history.elapsed(states[row], days), len(area))
    return Cells(code, weights, elapsed.astype(np.float32), np.tile(area, len(days)).astype(np.float32))


@jax.jit
def _expected(head: CountHead, scales: Scales, cells: Cells) -> Array:
    return head(cells.code, aged(cells.weights, cells.elapsed), cells.area_km2, scales)


def expected(head: CountHead, scales: Scales, cells: Cells) -> np.ndarray:
    size = len(cells.elapsed)
    rows = np.minimum(np.arange(-(-size // _BATCH) * _BATCH), size - 1).reshape(-1, _BATCH)
    return np.concatenate([_expected(head, scales, cells.take(batch)) for batch in rows], dtype=np.float64)[:size]


class Examples:
    """Days of one period with their counts. Busy ones are drawn more often, and weighted to undo that."""

    def __init__(
        self,
        network: Network,
        scales: Scales,
        history: EventHistory,
        chances: np.ndarray,
        rows: np.ndarray,
        window: tuple[float, float],
        size: int,
        rng: np.random.Generator,
    ):
        times = history.days[rows]
        # No day reaches past the period, so that labels stay in it.
        days = np.arange(window[0], window[1] - 1, _ISSUE_STEP_DAYS)
        totals = np.searchsorted(times, days + 1) - np.searchsorted(times, days)
        since = history.elapsed(history.state(days), days)
        # Days matter most when they hold events, or come soon after one and so are expected to.
        stirred = np.searchsorted(times, days) - np.searchsorted(times, days - 1) + 0.1 / (since + 0.1)
        chance = 1 / len(days) + totals / max(totals.sum(), 1) + stirred / stirred.sum()
        # Drawing at even steps, in order of count, keeps the sample's share of quiet and busy days right.
        order = np.lexsort((stirred, totals))
        drawn = order[np.searchsorted(np.cumsum(chance[order]), (np.arange(size) + rng.random()) / size * chance.sum())]
        days, weights = days[drawn], _ISSUE_STEP_DAYS * chance.sum() / (size * chance[drawn])
        first, last = np.searchsorted(times, days), np.searchsorted(times, days + 1)
        events, grid = history.frame.iloc[rows], history.space.coarse
        cell, cells = grid.index(events["longitude"], events["latitude"]), grid.coverage.size
        observed = np.concatenate([np.bincount(cell[a:b], minlength=cells) for a, b in zip(first, last, strict=True)])
        inside = np.flatnonzero(np.tile(grid.area_km2.ravel() > 0, len(days)))
        self.scales, self.events = scales, len(rows)
        self.cells = cells_at(network, scales, history, chances, days).take(inside)
        self.observed = observed[inside].astype(np.float32)
        self.share = np.repeat(weights / len(rows), cells)[inside]

    def calibrated(self, head: CountHead) -> CountHead:
        """The head with one factor on all its terms that makes its total right."""
        ratio = (self.share @ self.observed) / (self.share @ expected(head, self.scales, self.cells))
        return eqx.tree_at(lambda old: old.gain, head, parameter(np.asarray(head.gain) + np.log(ratio)))

    def objective(self, head: CountHead) -> Objective:
        # Nearly all cells are empty and expected to be, so rows are drawn by how much they can matter.
        matter = self.share * (self.observed + expected(head, self.scales, self.cells))
        total = np.cumsum(matter)
        shares = (self.share * total[-1] / matter / _BATCH).astype(np.float32)

        def batch(rng: np.random.Generator) -> tuple:
            rows = np.searchsorted(total, (np.arange(_BATCH) + rng.random()) / _BATCH * total[-1])
            return self.scales, self.cells.take(rows), self.observed[rows], shares[rows]

        return Objective(_loss, batch, self.events)

    def log_likelihood(self, head: CountHead) -> float:
        """Poisson, per event, without the factorials."""
        counts = expected(head, self.scales, self.cells)
        return float(self.share @ (self.observed * np.log(counts) - counts))


def _loss(head: CountHead, batch: tuple) -> Array:
    scales, cells, observed, shares = batch
    counts = _expected(head, scales, cells)
    return jnp.sum(shares * (counts - observed * jnp.log(counts)))
