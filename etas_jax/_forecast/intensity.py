"""The intensity integrated over the region and the window, along each simulated catalogue.

Each source's aftershocks in the window are known in closed form. The share of them that lies in the region is measured
with probes: places drawn from the kernels, stratified by distance, many to each expected event.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from etas_jax._base.lanes import in_chunks, lanewise
from etas_jax._base.programs import QUICK, program
from etas_jax._forecast.sources import PointSources, Simulated
from etas_jax._laws.numerics import Theta
from etas_jax._laws.sources import Laws
from etas_jax._simulation.draws import MOST_DRAWS, rows_of
from etas_jax._simulation.geometry import Boundary, scatter
from etas_jax._simulation.past import places_of, source_blocks

_PROBES = 300
_FEWEST_PROBES_IN_ALL = 500_000
_EVENTS_AT_ONCE = 2**19


@program(static=1, options=QUICK)
@lanewise
def _lands(laws: Laws, table: Theta, boundary: Boundary, lanes: Array) -> tuple[Array]:
    row, longitude, latitude, width, share, turn = lanes
    theta = rows_of(table, row.astype(jnp.int32))
    return (scatter(laws.space, theta, boundary, (longitude, latitude, width), 1 - share, turn)[2],)


def integrated_intensity(simulated: Simulated, effort: float = 1.0) -> np.ndarray:
    """`effort` scales the number of probes."""
    rng, catalogs = np.random.default_rng(0), len(simulated.row)
    lands = _lands.bind(simulated.scenario.laws, simulated.table, Boundary.of(simulated.scenario.region))

    def in_region(points: PointSources, owner: np.ndarray, owners: int, probes: float) -> np.ndarray:
        """The expected aftershocks of each owner's sources, with about `probes` probes for each owner."""
        total = np.bincount(owner, points.expected, owners)
        due = points.expected * (probes / np.maximum(total, 1e-200))[owner]
        count = np.where(due >= 1, np.ceil(due), rng.random(len(due)) < due).astype(np.int64)
        source = np.repeat(np.arange(len(count)), count)
        rank, (offset, turn) = np.arange(len(source)) - (np.cumsum(count) - count)[source], rng.random((2, len(due)))
        share, turn = (rank + offset[source]) / count[source], (turn[source] + rank * (np.sqrt(5) - 1) / 2) % 1
        (inside,) = in_chunks(lands, [*(column[source] for column in points[:4]), share, turn])
        weight, owner = np.maximum(due[source], 1) / count[source], owner[source]
        return total * np.bincount(owner, weight * inside, owners) / np.maximum(np.bincount(owner, weight, owners), 1)

    _, first, same = np.unique(simulated.row + 1j * simulated.ends, return_index=True, return_inverse=True)
    places, is_patch = places_of(simulated.scenario.past)
    from_past, probes = np.empty(len(first)), effort * max(_PROBES, _FEWEST_PROBES_IN_ALL / len(first))
    blocks = source_blocks(simulated.scenario, simulated.ensemble.draw[first], simulated.ends[first])
    for block, expected, width in blocks:
        line, source = np.nonzero(expected)
        row = simulated.row[first[block]][line] + MOST_DRAWS * is_patch[source]
        place = places.longitude[source], places.latitude[source]
        points = PointSources(row, *place, width[line, source], expected[line, source])
        from_past[block] = in_region(points, line, len(expected), probes)

    result = simulated.background + from_past[same]
    order = np.argsort(simulated.ensemble.catalog.astype(np.min_scalar_type(catalogs)), kind="stable")
    step = min(_EVENTS_AT_ONCE, max(1, len(order) * 4096 // catalogs))
    for start in range(0, len(order), step):
        index = order[start : start + step]
        owner = simulated.ensemble.catalog[index]
        mine = slice(owner[0], owner[-1] + 1)
        result[mine] += in_region(
            simulated.points(index), owner - mine.start, mine.stop - mine.start, effort * _PROBES / 2
        )
    return result
