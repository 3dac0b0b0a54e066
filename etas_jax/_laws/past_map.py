"""The background kind "seismicity": a learned smoothing of an area's past, small events included."""

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from etas_jax._base.sphere import KM_PER_DEGREE, to_lonlat, to_xyz
from etas_jax._data.region import Region
from etas_jax._laws import seismicity
from etas_jax._laws.background import Background
from etas_jax._laws.seismicity import Cloud, Constants, Kernels, Quakes, SeismicNetwork, closeness, neighbour_distance
from etas_jax._laws.smoothing import square_grid

MOST_EVENTS = 512
_CELLS = 96**2
_CLUSTER_DAYS = 30.0
_BUCKETS = 1 << 20
# The kernel (1 + r²/w²)^-3 is the mean of Gaussians exp(-s r²/w²) over s ~ Gamma(2), here at even steps of log s.
_SHARPNESS = np.exp(np.arange(-3.7, 2.0, 1.1))
_GAUSSIAN_SHARES = _SHARPNESS**2 * np.exp(-_SHARPNESS) / (_SHARPNESS**2 @ np.exp(-_SHARPNESS))


class BackgroundFeatures(NamedTuple):
    """The cloud's places are as `to_xyz` gives them. A kernel's width is learned in units of its `unit_km`."""

    context: np.ndarray
    cloud: Cloud
    unit_km: np.ndarray


def features(region: Region, quakes: Quakes, until: float) -> BackgroundFeatures:
    """From the events in and around the region before day `until`."""
    west, east, south, north = region.bounds
    middle = to_xyz((west + east) / 2, (south + north) / 2)
    rim = to_xyz(*np.meshgrid(np.linspace(west, east, 5), np.linspace(south, north, 5)))
    radius = np.linalg.norm(rim - middle, axis=-1).max()
    quakes = quakes.take(slice(*np.searchsorted(quakes.day, [until - seismicity.MEMORY_DAYS, until])))
    offset = quakes.xyz - middle
    quakes = quakes.take(np.flatnonzero(np.einsum("ij,ij->i", offset, offset) < (radius + 10) ** 2))
    network, age = SeismicNetwork.of(quakes.take(slice(-MOST_EVENTS, None)), 4.0), until - quakes.day

    # Events that share a box of space and time are one cluster, and the sample is not spent on the large ones.
    box = np.floor(np.column_stack([quakes.xyz / (8 + 3 * network.error_km), age / _CLUSTER_DAYS])).astype(np.int64)
    bucket = seismicity.scramble(box @ (1 << np.array([0, 14, 28, 42]))) % _BUCKETS
    cluster = np.bincount(bucket)[bucket]
    rows, standing = seismicity.sample(cluster**-0.7 * (age + 100) ** -0.3, quakes.lot, MOST_EVENTS)
    some, age, cluster = quakes.take(rows), age[rows], cluster[rows]

    r2 = cdist(some.xyz, some.xyz, "sqeuclidean").astype(np.float32)
    unit = np.hypot(neighbour_distance(r2, 4, radius) / 2, network.error_km)
    alone = standing / cluster
    count = alone.sum()
    density = closeness(r2, 2 * network.error_km) @ alone.astype(np.float32)
    features = [
        np.log(age + 1) / 2 - 3,
        1 / (1 + age / 30),
        np.log(cluster) / 2,
        np.clip(some.magnitude - network.typical_magnitude, -1, 2),
        np.log(unit / network.error_km),
        np.log((neighbour_distance(r2, 1, radius) + network.error_km) / unit),
        np.log((neighbour_distance(r2, 16, radius) + network.error_km) / unit) - 1,
        np.log(density + 0.3) / 2,
    ]
    context = np.array([1.0, *network.features, np.log1p(min(count, 2000)) / 2 - 2])
    return BackgroundFeatures(context, Cloud(some.xyz, standing, np.column_stack(features)), unit)


def mixture(known: BackgroundFeatures, constants: Constants, xp: Any = np) -> tuple[Kernels, Any]:
    """The events' kernels, in km, and the weight of a uniform map beside them."""
    place, width, weight = seismicity.kernels_of(known.cloud, known.context, constants["background"], xp)
    return Kernels(place, width * known.unit_km, weight), xp.exp(known.context @ xp.asarray(constants["uniform"]))


def background(region: Region, quakes: Quakes, until: float) -> Background:
    """The map from the events before day `until`, which is uniform if there are none."""
    (place, width, weight), uniform = mixture(features(region, quakes, until), seismicity.map_rules())
    if not len(weight):
        return Background.uniform(region)
    grid, (longitude, latitude) = square_grid(region, _CELLS), to_lonlat(place)
    width = width / KM_PER_DEGREE
    rows = _gaussian_shares((grid.latitude_edges - latitude[:, None]) / width[:, None])
    width = width / np.cos(np.radians(latitude))
    columns = _gaussian_shares((grid.longitude_edges - region.unwrap(longitude)[:, None]) / width[:, None])
    rows *= np.outer(_GAUSSIAN_SHARES, weight).astype(np.float32).reshape(-1, 1)
    shares = np.maximum(rows.T @ columns, 0) * grid.coverage + uniform * grid.area_km2 / grid.area_km2.sum()
    return Background(grid, shares / shares.sum())


def _gaussian_shares(edges: np.ndarray) -> np.ndarray:
    """By Gaussian and kernel together, the share between each two edges, which are in widths from the kernel.

    The error function is taken as a tanh of a cubic, which is right to 0.0004 and many times faster.
    """
    x = np.sqrt(_SHARPNESS, dtype=np.float32)[:, None, None] * edges.astype(np.float32)
    return np.diff(np.tanh(x * (1.1284 + 0.101 * x * x)).reshape(-1, edges.shape[1])) / 2
