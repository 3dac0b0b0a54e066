"""Points and weights that integrate over the region without bias, for any rate.

Aftershock clouds can be a kilometre wide, so a sum over cell centres would let the network hide rate between them.
Points are drawn instead from two densities, a fixed map of seismicity and clouds around the recent events, and each
is weighted by the inverse of the two densities' sum.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from etas_jax.fern._history import EventHistory, QueryPoints, Space, within_cells

_CHUNK = 256
_MAP_SHARE = 0.35
# Steps of the R2 sequence, which covers the unit square evenly at any length.
_R2 = np.array([0.7548776662466927, 0.5698402909980532])


class Nodes(NamedTuple):
    """Points with the area that each stands for, and the part of its state's interval that lies in the window."""

    points: QueryPoints
    area_km2: np.ndarray
    since: np.ndarray
    length: np.ndarray


class _Clouds(NamedTuple):
    """By state and recent event: a rough expected number of aftershocks, and the radius that holds half of them."""

    states: np.ndarray
    centres: np.ndarray
    mass: np.ndarray
    radius: np.ndarray


def seismicity_map(history: EventHistory) -> np.ndarray:
    """The chance of each fine cell: part even, part where events have been."""
    grid = history.space.fine
    counts = grid.count(history.frame["longitude"], history.frame["latitude"]).astype(np.float64)
    busy = (gaussian_filter(counts, 0.7) + gaussian_filter(counts, 3)) ** 0.75 * (grid.coverage > 0)
    return (0.3 * (grid.coverage > 0) / np.count_nonzero(grid.coverage) + 0.7 * busy / busy.sum()).ravel()


def spread(size: int, shift: np.ndarray) -> np.ndarray:
    """Evenly spread points of the unit cube, each uniform when `shift` is. The first coordinate rises."""
    index = np.arange(size)[:, None]
    return np.concatenate([(index + shift[..., None, :1]) / size, (index * _R2 + shift[..., None, 1:]) % 1], axis=-1)


def over_window(
    history: EventHistory, chances: np.ndarray, start: float, end: float, size: int, rng: np.random.Generator
) -> Nodes:
    """About `size` nodes for the integral over the region and [start, end)."""
    edges = np.unique(np.concatenate([[start, end], history.days[(history.days > start) & (history.days < end)]]))
    states, lengths = history.state(edges[1:]), np.diff(edges)
    since = history.elapsed(states, edges[:-1])
    clouds = _clouds(history, states, since, lengths)
    # The root spares some nodes for quiet intervals, where the rough law may be far too low.
    expected = clouds.mass.sum(1, dtype=np.float64)
    activity = expected + np.sqrt(expected * expected.mean())
    rates, chosen = [], []
    for mass, share in ((lengths, _MAP_SHARE), (activity, 1 - _MAP_SHARE)):
        number = int(share * size) if mass.any() else 0
        rates.append(number * mass / (mass.sum() or 1))
        chosen.append(_pick(mass, (np.arange(number) + rng.random()) / max(number, 1)))
    uniforms = [rng.random((len(rows), 3)) for rows in chosen]
    points, row, area = _draw(history, chances, clouds, chosen, uniforms, rates)
    return Nodes(points, area, since[row], lengths[row])


def over_region(
    history: EventHistory,
    chances: np.ndarray,
    states: np.ndarray,
    horizon: tuple[np.ndarray, np.ndarray],
    sizes: tuple[int, int],
    shifts: np.ndarray,
) -> tuple[QueryPoints, np.ndarray, np.ndarray]:
    """Points for one integral over the region in each state, with their row of `states` and their area.

    They suit best a hazard that begins `horizon[0]` days after the last event and lasts `horizon[1]`. `sizes` are
    the numbers from the map and from the clouds, and `shifts` holds uniform numbers by state, 2 and 3.
    """
    members = np.arange(len(states)), np.flatnonzero(states > 0)
    chosen = [np.repeat(rows, size) for rows, size in zip(members, sizes, strict=True)]
    uniforms = [spread(sizes[part], shifts[members[part], part]).reshape(-1, 3) for part in range(2)]
    rates = [np.full(len(states), sizes[0]), sizes[1] * (states > 0)]
    return _draw(history, chances, _clouds(history, states, *horizon), chosen, uniforms, rates)


def _pick(mass: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    total = np.cumsum(mass)
    return np.minimum(np.searchsorted(total, uniform * total[-1], side="right"), len(mass) - 1)


def _clouds(history: EventHistory, states: np.ndarray, since: np.ndarray, length: np.ndarray) -> _Clouds:
    recent = history.recent(states)
    age, magnitude = recent[:, 2] + since[:, None].astype(np.float32), recent[:, 3]
    mass = recent[:, 5] * np.exp(1.3 * magnitude) * np.log1p(length[:, None].astype(np.float32) / (age + 1e-3))
    return _Clouds(states, recent[:, :2], mass, 3 * np.exp(0.5 * magnitude))


def _draw(
    history: EventHistory,
    chances: np.ndarray,
    clouds: _Clouds,
    chosen: list[np.ndarray],
    uniforms: list[np.ndarray],
    rates: list[np.ndarray],
) -> tuple[QueryPoints, np.ndarray, np.ndarray]:
    space: Space = history.space
    states, centres, mass, radius = clouds
    share = mass / np.maximum(mass.sum(1, keepdims=True), 1e-30)

    # In this order, evenly spread numbers give every coarse cell its due.
    order = np.argsort(space.coarse_of_fine, kind="stable")
    mapped = within_cells(space.fine, order[_pick(chances[order], uniforms[0][:, 0])], uniforms[0][:, 1:])

    rows, (which, far, turn) = chosen[1], uniforms[1].T
    running = np.cumsum(share, axis=1, dtype=np.float64)
    running = running / np.maximum(running[:, -1:], 1e-30) + np.arange(len(states))[:, None]
    slots = share.shape[1]
    slot = np.minimum(np.searchsorted(running.ravel(), rows + which, side="right") - rows * slots, slots - 1)
    direction = np.column_stack([np.cos(2 * np.pi * turn), np.sin(2 * np.pi * turn)])
    clouded = space.unproject(centres[rows, :, slot] + (radius[rows, slot] * far / (1 - far))[:, None] * direction)

    row = np.concatenate(chosen)
    points = history.locate(states[row], *np.concatenate([mapped, clouded], axis=1))
    points, row = points.take(points.cell >= 0), row[points.cell >= 0]
    cloud_density = np.empty(len(row))
    for first in range(0, len(row), _CHUNK):
        part = slice(first, first + _CHUNK)
        rows, xy = row[part], points.xy[part].astype(np.float32)
        r = np.sqrt((centres[rows, 0] - xy[:, :1]) ** 2 + (centres[rows, 1] - xy[:, 1:]) ** 2 + 1e-12)
        cloud_density[part] = (share[rows] * radius[rows] / (r * (r + radius[rows]) ** 2)).sum(1) / (2 * np.pi)
    map_density = (chances * space.fine.coverage.ravel())[points.cell] / space.fine.area_km2.ravel()[points.cell]
    return points, row, 1 / (rates[0][row] * map_density + rates[1][row] * cloud_density)
