"""Maps of the intensity integrated along simulated catalogues."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from etas_jax._base.sphere import to_xyz
from etas_jax._base.threads import one_blas_thread, side_by_side
from etas_jax._data.grid import Grid
from etas_jax._forecast import ladder
from etas_jax._forecast.canvas import Canvas, Regridder, canvas_of, thin
from etas_jax._forecast.sources import PointSources, Simulated
from etas_jax._simulation.draws import MOST_DRAWS
from etas_jax._simulation.past import places_of, source_blocks
from etas_jax._simulation.plan import evenly

_PAST_PAIRS, _FEWEST_DRAWS = 2**17, 12
_EVENTS, _SOURCES = 2**17, 2**15
_GAUSSIANS, _GAUSSIANS_FOR_ONE = 2**17, 2**11
_LANDMARKS, _NEIGHBOURS = 20_000, 10
_FEW, _FLOOR = 128, 1e-12


@one_blas_thread()
def mean_map(simulated: Simulated, grid: Grid, *, smooth: bool = True) -> np.ndarray:
    """The mean over the catalogues of the integrated intensity in each cell."""
    canvas, count = canvas_of(grid), len(simulated.row)
    mixtures = simulated.mixtures

    def of_events() -> tuple[PointSources, np.ndarray]:
        points = _sample(simulated)
        shares = ladder.shares_up_to(mixtures, points.row, points.width, canvas.sigmas)
        shares = _smoothed(simulated, canvas, points, shares) if smooth else _steps(shares)
        return points, shares * (points.expected / count)[:, None]

    past, (points, events) = side_by_side(lambda work: work(), [lambda: _mean_past_rungs(simulated, canvas), of_events])
    triggered = _draw(simulated, canvas, past, points, events, _GAUSSIANS)
    return _positive(triggered + simulated.background.mean() * Regridder(simulated.scenario.background)(grid), grid)


def catalog_maps(simulated: Simulated, grid: Grid, catalogs: np.ndarray) -> Iterator[np.ndarray]:
    """The integrated intensity in each cell along each of these catalogues."""
    canvas, background = canvas_of(grid), Regridder(simulated.scenario.background)(grid)
    index = np.flatnonzero(np.isin(simulated.ensemble.catalog, catalogs))
    owner, everything = simulated.ensemble.catalog[index], simulated.points(index)
    for block, by_rung in _past_rungs(simulated, canvas, catalogs):
        for catalog, past in zip(catalogs[block], by_rung, strict=True):
            mine = np.flatnonzero(owner == catalog)
            expected = everything.expected[mine]
            kept, expected = thin(expected, expected.sum() * (1 / _GAUSSIANS_FOR_ONE if len(mine) > _FEW else _FLOOR))
            points = PointSources(*(column[mine[kept]] for column in everything))
            shares = _steps(ladder.shares_up_to(simulated.mixtures, points.row, points.width, canvas.sigmas))
            triggered = _draw(simulated, canvas, past, points, shares * expected[:, None], _GAUSSIANS_FOR_ONE)
            yield _positive(triggered + simulated.background[catalog] * background, grid)


def typical_catalogs(counts: np.ndarray, most: int) -> np.ndarray:
    """Up to `most` catalogues, spread evenly over the ranks of their counts."""
    return np.argsort(counts, kind="stable")[evenly(len(counts), most)]


def cells_of(grid: Grid, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """`Grid.index` for millions of points that are known to lie in the region."""
    row = (latitude - grid.latitude_edges[0]) / grid.steps[1]
    column = (grid.region.unwrap(longitude) - grid.longitude_edges[0]) / grid.steps[0]
    return np.ravel_multi_index((row.astype(np.int64), column.astype(np.int64)), grid.shape, mode="clip")


def _steps(running: np.ndarray) -> np.ndarray:
    return np.maximum(np.diff(running, axis=-1, prepend=0), 0)


def _positive(values: np.ndarray, grid: Grid) -> np.ndarray:
    return values + _FLOOR * max(values.sum(), 1e-200) * grid.area_km2 / grid.area_km2.sum()


def _representatives(simulated: Simulated) -> tuple[np.ndarray, np.ndarray]:
    """Catalogues whose draws stand for all in the past's part of the map, and how many each stands for."""
    most = max(_FEWEST_DRAWS, _PAST_PAIRS // len(places_of(simulated.scenario.past)[1]))
    _, first, repeats = np.unique(simulated.row + 1j * simulated.ends, return_index=True, return_counts=True)
    if len(first) <= most:
        return first, repeats
    order = np.argsort(simulated.counts, kind="stable")
    size = simulated.counts[order] + simulated.counts.mean() + 1
    kept, standing = thin(size, size.sum() / most)
    return order[kept], standing / size[kept]


def _mean_past_rungs(simulated: Simulated, canvas: Canvas) -> np.ndarray:
    """The past's mean expected aftershocks by source and rung."""
    (catalogs, weights), is_patch = _representatives(simulated), places_of(simulated.scenario.past)[1]
    draws, ends = simulated.ensemble.draw[catalogs], simulated.ends[catalogs]
    running = np.zeros((len(is_patch), len(canvas.sigmas)))
    for block, expected, width in source_blocks(simulated.scenario, draws, ends):
        source, line = np.nonzero(expected.T)
        row = simulated.row[catalogs[block]][line] + MOST_DRAWS * is_patch[source]
        weight = expected[line, source] * weights[block][line] / len(simulated.row)
        sums = ladder.summed_shares(simulated.mixtures, row, width[line, source], canvas.sigmas, weight, source)
        running[: len(sums)] += sums
    return _steps(running)


def _past_rungs(simulated: Simulated, canvas: Canvas, catalogs: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """The past's expected aftershocks by catalogue, source and rung, for a few catalogues at a time."""
    is_patch = places_of(simulated.scenario.past)[1]
    draws, ends = simulated.ensemble.draw[catalogs], simulated.ends[catalogs]
    for block, expected, width in source_blocks(simulated.scenario, draws, ends):
        row, active = simulated.row[catalogs[block], None] + MOST_DRAWS * is_patch, expected > 0
        shares = ladder.shares_up_to(simulated.mixtures, row[active], width[active], canvas.sigmas)
        by_rung = np.zeros((*expected.shape, len(canvas.sigmas)))
        by_rung[active] = _steps(shares) * expected[active][:, None]
        yield block, by_rung


def _sample(simulated: Simulated) -> PointSources:
    """The simulated events, or a weighted sample of them that favours the productive ones."""
    magnitude, weight = simulated.ensemble.magnitude, simulated.ensemble.weight
    if len(magnitude) <= _EVENTS:
        points = simulated.points(slice(None))
    else:
        slope = float(np.clip(np.median(simulated.scenario.draws["alpha"]), 0, 3))
        size = np.exp(slope * magnitude) if weight is None else np.exp(slope * magnitude) * weight
        # The light events are many, and every few of them can stand for their neighbours before any is weighed.
        least, stride = float(size.sum(dtype=np.float64)) / _EVENTS, max(len(size) // (4 * _EVENTS), 1)
        light = size < least / stride
        light[::stride] = False
        some = np.flatnonzero(~light)
        kept, standing = thin(size[some] * np.where(size[some] < least / stride, stride, 1), least)
        points = simulated.points(some[kept])
        points = points._replace(expected=points.expected * standing / size[some[kept]])
    kept, expected = thin(points.expected, points.expected.sum() / _SOURCES)
    return PointSources(*(column[kept] for column in points))._replace(expected=expected)


def _smoothed(simulated: Simulated, canvas: Canvas, points: PointSources, shares: np.ndarray) -> np.ndarray:
    """Shares by rung, with none narrower than half the way to the tenth nearest event of about 20,000.

    Where the simulations put few events, each would otherwise leave a spike that another seed puts elsewhere.
    """
    ensemble, counts = simulated.ensemble, simulated.counts
    some = evenly(len(ensemble.time), 50 * _LANDMARKS)
    say = 1 / counts[ensemble.catalog[some]]
    landmarks = some[thin(say, say.sum() / _LANDMARKS)[0]]
    if len(landmarks) <= _NEIGHBOURS or not len(points.row):
        return _steps(shares)
    tree = KDTree(to_xyz(ensemble.longitude[landmarks], ensemble.latitude[landmarks]), balanced_tree=False)
    distance = tree.query(to_xyz(points.longitude, points.latitude), k=[_NEIGHBOURS], eps=0.3)[0][:, 0]
    rung = np.clip(np.searchsorted(canvas.sigmas, distance / 2) - 1, 0, len(canvas.sigmas) - 1)
    source = np.arange(len(rung))
    moved = np.where(rung > 0, shares[source, rung - 1], 0)
    steps = _steps(shares) * (np.arange(len(canvas.sigmas)) >= rung[:, None])
    steps[source, rung] += moved / canvas.share_in_bounds(points.longitude, points.latitude, canvas.sigmas[rung])
    return steps


def _draw(
    simulated: Simulated, canvas: Canvas, past: np.ndarray, points: PointSources, events: np.ndarray, budget: int
) -> np.ndarray:
    """The map of weights by source and rung, from about `budget` Gaussians for the events and more for the past."""
    places = places_of(simulated.scenario.past)[0]
    least, rungs = (past.sum() + events.sum()) / budget, []
    for from_past, from_events in zip(past.T.copy(), events.T.copy(), strict=True):
        # The widest Gaussians weigh little, but they are all that reaches the far cells.
        lightest = min(least, 32 * (from_past.sum() + from_events.sum()) / budget)
        parts = []
        for sources, weights, limit in ((places, from_past, lightest / 8), (points, from_events, lightest)):
            kept, weight = thin(weights, limit if np.count_nonzero(weights) > _FEW else limit * _FLOOR)
            parts.append(np.stack([sources.longitude[kept], sources.latitude[kept], weight]))
        rungs.append(np.concatenate(parts, axis=1))
    return canvas.draw(rungs)
