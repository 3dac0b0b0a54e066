"""The first generation: the background, and which past events have the direct aftershocks."""

from collections.abc import Iterator

import numpy as np
import shapely

from etas_jax._laws.background import Background
from etas_jax._simulation.draws import MOST_DRAWS
from etas_jax._simulation.past import MOST_EXPECTED, locate, places_of, source_blocks
from etas_jax._simulation.plan import SimulationPlan
from etas_jax._simulation.records import BACKGROUND, Batch, Parents, by_catalog, join

_LARGEST_POISSON_MEAN = 1e18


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
    """All the catalogues, in order of their draws, in batches of about `batch_events` expected events."""
    rows = np.arange(simulations) * len(plan.draw) // simulations
    background = BackgroundSampler(plan.scenario.background)
    waiting: list[Batch] = []
    load = 0.0
    for block, expected, width in source_blocks(plan.scenario, plan.draw, plan.days, envelope=True):
        row = rows[np.searchsorted(rows, block.start) : np.searchsorted(rows, block.stop)]
        expected = np.minimum(expected, MOST_EXPECTED)
        from_past = expected.sum(axis=1)[row - block.start]
        from_background = plan.table["mu"][row] * plan.days
        size = _rough_size(from_past + from_background, plan.scales.ratio[row], plan.cap)
        while len(row):
            count = min(int(np.searchsorted(np.cumsum(size), batch_events - load)) + 1, len(row))
            past = _from_past(plan, rng, row[:count], row[:count] - block.start, expected, width)
            others, whole_until = _from_background(plan, rng, row[:count], from_background[:count], background)
            waiting.append(Batch(by_catalog([*past, others]), row[:count], whole_until, size[:count]))
            load += size[:count].sum()
            row, size, from_background = row[count:], size[count:], from_background[count:]
            if load >= batch_events:
                yield _merged(waiting)
                waiting, load = [], 0.0
    if waiting:
        yield _merged(waiting)


def _rough_size(direct: np.ndarray, ratio: np.ndarray, cap: int) -> np.ndarray:
    """Never below a sixteenth of the expected size, or of the cap where a cascade can run away, which bounds memory."""
    cascade = np.where(ratio < 1, direct / np.maximum(1 - ratio, 1e-9), np.inf)
    return (
        np.minimum(np.maximum(direct * (1 + ratio) ** 2, np.minimum(cascade, cap) / 16), np.minimum(cascade, cap)) + 1
    )


def _merged(parts: list[Batch]) -> Batch:
    offsets = np.cumsum([0] + [len(part.row) for part in parts[:-1]], dtype=np.int32)
    parents = [p.parents._replace(catalog=p.parents.catalog + n) for p, n in zip(parts, offsets, strict=True)]
    return Batch(join(parents), *(np.concatenate(values) for values in list(zip(*parts, strict=True))[1:]))


def _from_past(
    plan: SimulationPlan,
    rng: np.random.Generator,
    row: np.ndarray,
    line: np.ndarray,
    expected: np.ndarray,
    width: np.ndarray,
) -> list[Parents]:
    """`line` is each catalogue's line of `expected` and `width`, which are by draw and source."""
    places, is_patch = places_of(plan.scenario.past)

    def parents(catalog: np.ndarray, source: np.ndarray, chosen: bool) -> Parents:
        time, zeros, cell = places.time.take(source), np.zeros(len(source)), line.take(catalog) * len(is_patch) + source
        return Parents(
            catalog.astype(np.int32),
            -2 - source,
            row.take(catalog) + (MOST_DRAWS * is_patch).take(source),
            time,
            places.longitude.take(source),
            places.latitude.take(source),
            width.take(cell),
            plan.days - np.maximum(time, 0),
            zeros if chosen else expected.take(cell),
            zeros,
            np.full(len(source), chosen),
        )

    # Far past the cap, every source joins the queue, which draws the earliest aftershocks first.
    total = expected.sum(axis=1)[line]
    flooded = total > 2 * max(plan.cap, expected.shape[1])
    catalog = np.repeat(np.arange(len(row)), rng.poisson(np.where(flooded, 0, total)))
    source = locate(expected[line[0] : line[-1] + 1], line[catalog] - line[0], rng.random(len(catalog)))
    queued, queued_source = np.nonzero(expected[line[flooded]])
    return [parents(catalog, source, True), parents(np.flatnonzero(flooded)[queued], queued_source, False)]


def _from_background(
    plan: SimulationPlan, rng: np.random.Generator, row: np.ndarray, expected: np.ndarray, background: BackgroundSampler
) -> tuple[Parents, np.ndarray]:
    """Of more events than the cap, only the earliest are drawn, with the time of the next."""
    counts = rng.poisson(np.minimum(expected, _LARGEST_POISSON_MEAN))
    over, whole_until = counts > plan.cap, np.full(len(row), np.inf)
    whole_until[over] = plan.days * rng.beta(plan.cap + 1, counts[over] - plan.cap)
    catalog = np.repeat(np.arange(len(row), dtype=np.int32), np.minimum(counts, plan.cap))
    count = len(catalog)
    time = rng.random(count) * np.minimum(whole_until, plan.days)[catalog]
    longitude, latitude = background.places(rng, count)
    zeros, name = np.zeros(count), np.full(count, BACKGROUND)
    parents = Parents(catalog, name, row[catalog], time, longitude, latitude, zeros, zeros, zeros, zeros, zeros == 0)
    return parents, whole_until
