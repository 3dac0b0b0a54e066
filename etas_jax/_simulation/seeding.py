"""The first generation: the background, and which past events have the direct aftershocks."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely

from etas_jax._laws.background import Background
from etas_jax._simulation import aggregate
from etas_jax._simulation.draws import MOST_DRAWS
from etas_jax._simulation.past import MOST_EXPECTED, locate, places_of, source_blocks
from etas_jax._simulation.plan import SimulationPlan, rough_size
from etas_jax._simulation.records import BACKGROUND, Batch, Parents, join

_LARGEST_POISSON_MEAN = 1e18
_LISTED_FROM = 0.5


class BackgroundSampler:
    """Uniform by area within each cell's part of the region. Cells that the boundary cuts are split in triangles."""

    def __init__(self, background: Background) -> None:
        grid = background.grid
        self._x, self._y = grid.longitude_edges, grid.latitude_edges
        self._cumulative = np.cumsum(background.shares * (grid.coverage > 0))
        self._cut = np.flatnonzero((background.shares > 0) & (grid.coverage > 0) & (grid.coverage < 1))
        west, east, south, north = self._sides(self._cut)
        clipped = shapely.intersection(shapely.box(west, south, east, north), grid.region.geometry)
        parts, cell = shapely.get_parts(clipped, return_index=True)
        parts, cell = parts[shapely.area(parts) > 0], cell[shapely.area(parts) > 0]
        triangles, part = shapely.get_parts(shapely.constrained_delaunay_triangles(parts), return_index=True)
        area, owner = shapely.area(triangles), cell[part]
        # The triangles of the n-th cut cell share the interval from n to n + 1 by their areas.
        self._ends = np.cumsum(area / np.bincount(owner, area)[owner])
        self._corners = shapely.get_coordinates(triangles).reshape(-1, 4, 2)

    def _sides(self, cell: np.ndarray) -> tuple[np.ndarray, ...]:
        row, column = np.divmod(cell, len(self._x) - 1)
        return self._x[column], self._x[column + 1], self._y[row], self._y[row + 1]

    def places(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Longitudes and latitudes, as two rows."""
        cells = np.searchsorted(self._cumulative, rng.random(count) * self._cumulative[-1], side="right")
        places, waiting = np.empty((count, 2)), np.arange(count)
        while len(waiting):
            cell = cells[waiting]
            west, east, south, north = self._sides(cell)
            u, v, pick, accept = rng.random((4, len(cell)))
            points = np.stack([west + u * (east - west), south + v * (north - south)], axis=-1)
            cut = np.isin(cell, self._cut)
            triangle = np.searchsorted(self._ends[:-1], np.searchsorted(self._cut, cell[cut]) + pick[cut], side="right")
            a, b, c, _ = self._corners[triangle].transpose(1, 0, 2)
            low, high = np.minimum(u, v)[cut, None], np.maximum(u, v)[cut, None]
            points[cut] = low * a + (high - low) * b + (1 - high) * c
            places[waiting] = points
            widest = np.cos(np.radians(np.clip(0, south, north)))
            waiting = waiting[accept * widest > np.cos(np.radians(points[:, 1]))]
        return places.T


def batches(plan: SimulationPlan, simulations: int, batch_events: int, rng: np.random.Generator) -> Iterator[Batch]:
    """All the catalogues, in batches of about `batch_events` simulated events. Aggregated ones go together."""
    rows = np.arange(simulations) * len(plan.draw) // simulations
    background = BackgroundSampler(plan.scenario.background)
    whole: list[_Part] = []
    aggregated: list[_Part] = []
    for block, expected, width in source_blocks(plan.scenario, plan.draw, plan.days, envelope=True):
        row = rows[np.searchsorted(rows, block.start) : np.searchsorted(rows, block.stop)]
        expected = np.minimum(expected, MOST_EXPECTED)
        direct = expected.sum(axis=1)[row - block.start] + plan.table["mu"][row] * plan.days
        size = rough_size(direct, plan.scales.early_ratio[row], plan.cap)
        single = plan.single_share(row, size)
        size *= aggregate.kept_share(single)
        for waiting, left in ((whole, np.flatnonzero(single == 1)), (aggregated, np.flatnonzero(single < 1))):
            while len(left):
                room = batch_events - sum(part.rest[2].sum() for part in waiting)
                count = int(np.searchsorted(np.cumsum(size[left]), room)) + 1
                now, left, first = left[:count], left[count:], sum(len(part.rest[0]) for part in waiting)
                others, whole_until = _from_background(plan, rng, row[now], single[now], background)
                past = _from_past(plan, rng, row[now], single[now], row[now] - block.start, expected, width)
                parents = [each._replace(catalog=each.catalog + first) for each in (others, *past)]
                waiting.append(_Part(parents[:2], parents[2], (row[now], whole_until, size[now], single[now])))
                if count <= len(now):
                    yield _merged(waiting)
                    waiting.clear()
    yield from (_merged(waiting) for waiting in (whole, aggregated) if waiting)


class _Part(NamedTuple):
    """Some catalogues of a batch, with the `rest` of its fields."""

    chosen: list[Parents]
    listed: Parents
    rest: tuple[np.ndarray, ...]


def _merged(parts: list[_Part]) -> Batch:
    parents = join([*(each for part in parts for each in part.chosen), *(part.listed for part in parts)])
    return Batch(parents, *map(np.concatenate, zip(*(part.rest for part in parts), strict=True)))


def _from_past(
    plan: SimulationPlan,
    rng: np.random.Generator,
    row: np.ndarray,
    single: np.ndarray,
    line: np.ndarray,
    expected: np.ndarray,
    width: np.ndarray,
) -> tuple[Parents, Parents]:
    """Sources that were chosen for one aftershock each, and those of the catalogues that list them all.

    `line` is each catalogue's line of `expected` and `width`, which are by draw and source.
    """
    (places, is_patch), kept = places_of(plan.scenario.past), aggregate.kept_share(single)
    lines = slice(line[0], line[-1] + 1)
    line, expected, width = line - line[0], expected[lines], width[lines]
    length = plan.days - np.maximum(places.time, 0)
    longitude, latitude, length = (values.astype(np.float32) for values in (*places[1:], length))

    def parents(catalog: np.ndarray, source: np.ndarray, chosen: bool) -> Parents:
        count, cell = len(source), line.take(catalog) * len(is_patch) + source
        return Parents(
            catalog.astype(np.int32),
            -2 - source,
            row.take(catalog) + (MOST_DRAWS * is_patch).take(source),
            places.time.take(source),
            longitude.take(source),
            latitude.take(source),
            width.take(cell),
            length.take(source),
            np.ones(count) if chosen else expected.take(cell) * kept.take(catalog),
            np.zeros(count),
            np.full(count, chosen),
        )

    # Choosing is the cheaper only where most sources have no aftershock.
    total, active = expected.sum(axis=1)[line], np.flatnonzero(expected.any(axis=0))
    listed = (total > _LISTED_FROM * len(active)) | (single < 1)
    catalog = np.repeat(np.arange(len(row)), rng.poisson(np.where(listed, 0, total)))
    share = np.sort(catalog + rng.random(len(catalog))) - catalog  # A search is much faster in order.
    source = locate(expected, line[catalog], share)
    every = np.repeat(np.flatnonzero(listed), len(active)), np.tile(active, np.count_nonzero(listed))
    return parents(catalog, source, True), parents(*every, False)


def _from_background(
    plan: SimulationPlan, rng: np.random.Generator, row: np.ndarray, single: np.ndarray, background: BackgroundSampler
) -> tuple[Parents, np.ndarray]:
    """Of more events than the cap, only the earliest are drawn, with the time of the next."""
    counts = rng.poisson(np.minimum(plan.table["mu"][row] * plan.days, _LARGEST_POISSON_MEAN))
    over, whole_until = counts > plan.cap, np.full(len(row), np.inf)
    whole_until[over] = plan.days * rng.beta(plan.cap + 1, counts[over] - plan.cap)
    counts = (np.minimum(counts, plan.cap) * aggregate.kept_share(single) + rng.random(len(row))).astype(np.int64)
    catalog = np.repeat(np.arange(len(row), dtype=np.int32), counts)
    count = len(catalog)
    time = rng.random(count) * np.minimum(whole_until, plan.days)[catalog]
    (east, north), none = background.places(rng, count).astype(np.float32), np.zeros(count, np.float32)
    name, one = np.full(count, BACKGROUND), np.ones(count)
    return Parents(catalog, name, row[catalog], time, east, north, none, none, one, 0 * one, one > 0), whole_until
