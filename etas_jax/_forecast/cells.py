"""Statistics of each cell other than its mean: the chance of an event, and percentiles."""

from collections.abc import Sequence

import numpy as np

from etas_jax._base.errors import InputError, check_number
from etas_jax._base.memory import check_memory
from etas_jax._data.grid import Grid
from etas_jax._forecast.maps import catalog_maps, typical_catalogs
from etas_jax._forecast.sources import Simulated

_PRIOR_EVENTS = 10
_PERCENTILE_CATALOGS = 200
_MOST_PERCENTILE_CELLS = 2_000_000


def chance_map(rate: np.ndarray, cell: np.ndarray, catalog: np.ndarray, simulations: int) -> np.ndarray:
    """The chance of at least one event in each cell, from its smooth rate and the simulated events' flat cells.

    It is the rate times the share of a cell's events that are the first there in their catalogue. Where few were
    simulated, that share leans on the Poisson one, lowered by the clustering seen over all such cells.
    """
    events = np.bincount(cell, minlength=rate.size).reshape(rate.shape)
    pairs = np.sort(cell * simulations + catalog)
    first = np.diff(pairs, prepend=-1) != 0
    hits = np.bincount(pairs[first] // simulations, minlength=rate.size).reshape(rate.shape)
    poisson = np.divide(-np.expm1(-rate), rate, out=np.ones(rate.shape), where=rate > 0)
    few = events < 3 * _PRIOR_EVENTS
    clustering = min(1.0, (hits[few].sum() + _PRIOR_EVENTS) / ((events * poisson)[few].sum() + _PRIOR_EVENTS))
    smooth = rate * (hits + _PRIOR_EVENTS * poisson * clustering) / (events + _PRIOR_EVENTS)
    # Where many catalogues hold an event, their share needs no help.
    trust = hits / (hits + 10 * _PRIOR_EVENTS)
    return np.minimum(trust * hits / simulations + (1 - trust) * smooth, 1)


def checked_percentiles(percentiles: Sequence[float], grid: Grid) -> list[float]:
    levels = [check_number("A percentile", level) for level in np.ravel(percentiles).tolist()]
    if not levels or not 0 <= min(levels) <= max(levels) <= 100:
        raise InputError(f"percentiles is {percentiles!r}: give numbers from 0 to 100.")
    if (count := grid.shape[0] * grid.shape[1]) > _MOST_PERCENTILE_CELLS:
        limit = f"{_MOST_PERCENTILE_CELLS:,} for a map of percentiles"
        raise InputError(f"The grid has {count:,} cells, past the limit of {limit}: enlarge them.")
    check_memory(4 * _PERCENTILE_CATALOGS * count, f"A map of percentiles on {count:,} cells", "enlarge them")
    return levels


def percentile_maps(simulated: Simulated, grid: Grid, levels: list[float], scale: np.ndarray) -> np.ndarray:
    """Percentiles over typical catalogues of their maps, each times its `scale`."""
    catalogs = typical_catalogs(simulated.counts, _PERCENTILE_CATALOGS)
    stack = np.empty((len(catalogs), *grid.shape), dtype=np.float32)
    for row, intensity in enumerate(catalog_maps(simulated, grid, catalogs)):
        stack[row] = scale[catalogs[row]] * intensity
    return np.percentile(stack, levels, axis=0, overwrite_input=True)
