"""Events drawn from each simulation's own map, the intensity along its catalogue, without building that map."""

from collections.abc import Iterator

import numpy as np

from etas_jax._base.sphere import EARTH_RADIUS_KM, tangent_axes, to_lonlat, to_xyz
from etas_jax._data.grid import Grid
from etas_jax._forecast.ladder import RADII
from etas_jax._forecast.maps import cells_of, typical_catalogs
from etas_jax._forecast.regrid import Regridder
from etas_jax._forecast.sources import Simulated
from etas_jax._simulation.draws import MOST_DRAWS
from etas_jax._simulation.past import places_of, source_blocks

_MOST_ROUNDS = 10


def draw_cells(
    simulated: Simulated, grid: Grid, catalogs: int, count: int, random: np.random.Generator
) -> Iterator[np.ndarray]:
    """For up to so many catalogues, `count` independent flat cells each. One whose rate is nearly all outside the
    region is passed over."""
    scenario, events = simulated.scenario, simulated.ensemble
    chosen, (past, is_patch) = typical_catalogs(simulated.counts, catalogs), places_of(scenario.past)
    index = np.flatnonzero(np.isin(events.catalog, chosen))
    index = index[np.argsort(events.catalog[index], kind="stable")]
    owner, later = events.catalog[index], simulated.points(index)
    background = np.cumsum(Regridder(scenario.background)(grid))
    depth = -np.log(np.maximum(np.asarray(simulated.tables[1]), 1e-300))
    for block, expected, width in source_blocks(scenario, events.draw[chosen], simulated.ends[chosen]):
        for k, catalog in enumerate(chosen[block]):
            mine = slice(*np.searchsorted(owner, [catalog, catalog + 1]))
            old, row = (past.longitude, past.latitude, width[k], expected[k]), simulated.row[catalog]
            *sources, weights = (
                np.concatenate([first, then[mine]]) for first, then in zip(old, later[1:], strict=True)
            )
            patch = np.pad(is_patch, (0, len(weights) - len(is_patch)))
            running, cells = np.cumsum(np.append(weights, simulated.background[catalog])), np.empty(0, np.int64)
            for attempt in range(_MOST_ROUNDS if running[-1] > 0 else 0):
                parent = np.searchsorted(running, running[-1] * random.random((count + 4) << attempt), side="right")
                drawn = np.searchsorted(background, background[-1] * random.random(len(parent)), side="right")
                triggered = parent[parent < len(weights)]
                longitude, latitude, reach = (values[triggered] for values in sources)
                place = _around(longitude, latitude, reach, patch[triggered], depth[[row, row + MOST_DRAWS]], random)
                drawn[parent < len(weights)] = np.where(grid.region.contains(*place), cells_of(grid, *place), -1)
                if len(cells := np.append(cells, drawn[drawn >= 0])) >= count:
                    yield cells[:count]
                    break


def _around(
    longitude: np.ndarray,
    latitude: np.ndarray,
    width: np.ndarray,
    patch: np.ndarray,
    depth: np.ndarray,
    random: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """A place from each kernel. `depth` is -log of the share beyond `RADII`, for an ordinary source and for a patch."""
    level, bearing = random.exponential(size=len(width)), 2 * np.pi * random.random((len(width), 1))
    ordinary, main = (np.interp(level, table, np.log(RADII)) for table in depth)
    angle = np.minimum(width * np.exp(np.where(patch, main, ordinary)) / EARTH_RADIUS_KM, np.pi)[:, None]
    east, north = tangent_axes(longitude, latitude)
    sideways = EARTH_RADIUS_KM * (np.sin(bearing) * east + np.cos(bearing) * north)
    return to_lonlat(np.cos(angle) * to_xyz(longitude, latitude) + np.sin(angle) * sideways)
