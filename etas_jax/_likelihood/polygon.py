"""The share of each source's kernel that lies in the region.

With F(r²) the kernel's share within r, that is the contour integral of F dφ / 2π, where φ is the azimuth from the
source. For chord distances this is exact on the sphere. The contour's nodes depend on the data alone, and F is smooth
in log r², so their weights are moved onto a few Chebyshev panels in log r²: evaluating a share then costs about a
dozen values of F, however many edges the region has.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from etas_jax._base.padding import pad, padded_size
from etas_jax._base.sphere import EARTH_RADIUS_KM, KM_PER_DEGREE, wrap_longitude
from etas_jax._data.region import Region
from etas_jax._laws.numerics import Theta, Values
from etas_jax._laws.space import SpatialKernel

_NEAREST_KM = 1e-4
_LONGEST_EDGE_DEGREES = 4.0
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(4)
_ORDER = 6
_PANEL_WIDTH = 2.0
_CHEBYSHEV = np.polynomial.chebyshev.chebpts1(_ORDER)
_TO_NODES = np.linalg.inv(np.polynomial.chebyshev.chebvander(_CHEBYSHEV, _ORDER - 1))


class Outline(NamedTuple):
    """The region as each source sees it. `r2` and `weight` are by node and panel; `source` owns the panel."""

    turns: Values
    source: Values
    r2: Values
    weight: Values

    def shares(self, kernel: SpatialKernel, theta: Theta, width: Array) -> Array:
        low = {name: jnp.asarray(value, self.r2.dtype) for name, value in theta.items()}
        z = self.r2 * (width**-2).astype(self.r2.dtype)[self.source]
        beyond = jnp.sum(self.weight * kernel.survival(low, z), axis=0)
        return self.turns - jax.ops.segment_sum(beyond, self.source, len(self.turns), indices_are_sorted=True)


def outline(
    region: Region, longitude: np.ndarray, latitude: np.ndarray, size: int, dtype: type, room: int = 3
) -> Outline:
    """The outline for these sources, padded to `size` of them, with `room` for so many panels each."""
    edges = _short_edges(region)
    step = max(1, 40_000 // len(edges))
    parts = []
    for first in range(0, max(len(longitude), 1), step):
        lon, lat = longitude[first : first + step], latitude[first : first + step]
        turns, source, r2, weight = _panels(*_contour(region, edges, lon, lat), len(lon))
        parts.append((turns, source + first, r2, weight))
    turns, source, r2, weight = (np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True))
    panels = padded_size(len(source), least=room * size if size <= 8192 else size)
    return Outline(
        pad(turns, size, 0), pad(source, panels), pad(r2, panels, 1).astype(dtype), pad(weight, panels, 0).astype(dtype)
    )


def _split(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For items cut into `counts` parts each: every part's item, and its position in that item."""
    item = np.repeat(np.arange(len(counts)), counts)
    return item, np.arange(len(item)) - (np.cumsum(counts) - counts)[item]


def _short_edges(region: Region) -> np.ndarray:
    start, step = region.edges[:, 0], region.edges[:, 1] - region.edges[:, 0]
    counts = np.ceil(np.abs(step).max(axis=1) / _LONGEST_EDGE_DEGREES).astype(int)
    edge, position = _split(counts)
    step = (step / counts[:, None])[edge]
    return np.concatenate([start[edge] + position[:, None] * step, step], axis=1)


def _contour(
    region: Region, edges: np.ndarray, longitude: np.ndarray, latitude: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Quadrature nodes along the edges as (source, r², dφ/2π), crowded by s = h · sinh v near each source."""
    source, edge = np.divmod(np.arange(len(longitude) * len(edges)), len(edges))
    lon0, lat0, step_lon, step_lat = edges[edge].T
    east, north = wrap_longitude(lon0 - longitude[source]), lat0 - latitude[source]
    squeeze = np.maximum(np.cos(np.radians(latitude)), 0.01)[source]
    length2 = (step_lon * squeeze) ** 2 + step_lat**2
    foot = -(east * step_lon * squeeze**2 + north * step_lat) / length2
    height = np.abs(east * step_lat - north * step_lon) * squeeze / length2
    height = np.maximum(height, _NEAREST_KM / KM_PER_DEGREE / np.sqrt(length2))
    low, high = np.arcsinh(-foot / height), np.arcsinh((1 - foot) / height)

    counts = np.maximum(np.ceil(high - low), 1).astype(int)
    pair, position = _split(counts)
    span = ((high - low) / counts)[pair]
    v = low[pair] + span * (position + (_GAUSS_NODES[:, None] + 1) / 2)
    along = foot[pair] + height[pair] * np.sinh(v)
    d_along = height[pair] * np.cosh(v) * span * _GAUSS_WEIGHTS[:, None] / 2

    d_lon, d_lat = np.radians(step_lon)[pair], np.radians(step_lat)[pair]
    lon, rise = np.radians(east)[pair] + along * d_lon, np.radians(north)[pair] + along * d_lat
    home = np.radians(latitude)[source[pair]]
    cos_lat, sin_lat, sin_lon = np.cos(home + rise), np.sin(home + rise), np.sin(lon)
    versine = 2 * np.sin(lon / 2) ** 2
    x, y = cos_lat * sin_lon, np.sin(rise) + np.sin(home) * cos_lat * versine
    dx = cos_lat * (1 - versine) * d_lon - sin_lat * sin_lon * d_lat
    dy = np.cos(rise) * d_lat + np.sin(home) * (cos_lat * sin_lon * d_lon - sin_lat * versine * d_lat)
    turn = (x * dy - y * dx) / np.maximum(x**2 + y**2, 1e-40) * d_along / (2 * np.pi)
    r2 = EARTH_RADIUS_KM**2 * (4 * np.sin(rise / 2) ** 2 + 2 * np.cos(home) * cos_lat * versine)
    owner = np.broadcast_to(source[pair], r2.shape).ravel()

    # The contour misses one whole turn where the region holds the source's antipode.
    opposite = np.flatnonzero(region.contains(longitude + 180, -latitude))
    return (
        np.concatenate([owner, opposite]),
        np.concatenate([r2.ravel(), np.full(len(opposite), 4 * EARTH_RADIUS_KM**2)]),
        np.concatenate([turn.ravel(), np.ones(len(opposite))]),
    )


def _panels(source: np.ndarray, r2: np.ndarray, turn: np.ndarray, sources: int) -> tuple[np.ndarray, ...]:
    u = np.log(np.maximum(r2, _NEAREST_KM**2))
    low, high = np.full(sources, np.inf), np.full(sources, -np.inf)
    np.minimum.at(low, source, u)
    np.maximum.at(high, source, u + 1e-6)
    counts = np.ceil((high - low) / _PANEL_WIDTH).astype(int)
    width = (high - low) / counts
    position, within = np.divmod((u - low[source]) / width[source], 1)
    panel = (np.cumsum(counts) - counts)[source] + position.astype(int)
    basis = np.polynomial.chebyshev.chebvander(2 * within - 1, _ORDER - 1).T
    moments = np.stack([np.bincount(panel, turn * row, counts.sum()) for row in basis])
    owner, position = _split(counts)
    nodes = low[owner] + width[owner] * (position + (_CHEBYSHEV[:, None] + 1) / 2)
    return np.bincount(source, turn, sources), owner.astype(np.int32), np.exp(nodes), _TO_NODES.T @ moments
