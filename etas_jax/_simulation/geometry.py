"""Placing an aftershock on the sphere, and telling whether it fell in the region."""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from etas_jax._base.sphere import EARTH_RADIUS_KM
from etas_jax._data.region import Region
from etas_jax._laws.numerics import Theta, Values
from etas_jax._laws.space import SpatialKernel

_BANDS = 256


class Boundary(NamedTuple):
    """The region's edges by band of latitude, so that a point is tested against few of them.

    `edges` is by band and edge: south, north, the longitude at the south end, and its change by degree of latitude.
    """

    centre: Values
    south: Values
    bands_per_degree: Values
    edges: Values

    @classmethod
    def of(cls, region: Region) -> "Boundary":
        west, east, south, north = region.bounds
        edges = region.edges[region.edges[:, 0, 1] != region.edges[:, 1, 1]]
        rising = np.where((edges[:, 0, 1] < edges[:, 1, 1])[:, None, None], edges, edges[:, ::-1])
        (x0, y0), (x1, y1) = rising.transpose(1, 2, 0)
        rows = np.stack([y0, y1, x0, (x1 - x0) / (y1 - y0)], axis=-1)
        bands = 1 if len(rows) <= 4 else _BANDS
        scale = bands / (north - south)
        first, last = (np.floor((y - south) * scale + nudge) for y, nudge in ((y0, -1e-9), (y1, 1e-9)))
        members = [rows[(first <= band) & (band <= last)] for band in range(bands)]
        size = 1 << (max(map(len, members)) - 1).bit_length()
        table = np.stack([np.pad(member, ((0, size - len(member)), (0, 0))) for member in members])
        return cls(np.float64((west + east) / 2), np.float64(south), np.float64(scale), table)

    def in_single_precision(self) -> "Boundary":
        """The edges keep their digits, so that a stored place lies in the region exactly as it did when tested."""
        return self._replace(centre=np.float32(self.centre))

    def contains(self, longitude: Array, latitude: Array) -> Array:
        """By counting the edges to the east of each point. NaN is outside."""
        band = jnp.clip((latitude - self.south) * self.bands_per_degree, 0, len(self.edges) - 1).astype(jnp.int32)

        def crossed(x: Array, y: Array, south: Array, north: Array, start: Array, slope: Array) -> Array:
            return (south <= y) & (y < north) & (x < start + (y - south) * slope)

        if len(self.edges) == 1:
            return reduce(jnp.logical_xor, (crossed(longitude, latitude, *edge) for edge in self.edges[0]))
        edges = jnp.unstack(jnp.take(self.edges, band, axis=0, mode="clip"), axis=-1)
        return jnp.sum(crossed(longitude[..., None], latitude[..., None], *edges), axis=-1, dtype=jnp.int32) % 2 == 1


def angle(y: Array, x: Array) -> Array:
    """`arctan2` to rounding, in arithmetic that the compiler vectorises. Its own calls a scalar routine."""
    beyond, x = x < 0, jnp.abs(x)
    for _ in range(3):  # Each step halves the angle, until a short series is exact.
        x = x + jnp.sqrt(x * x + y * y)
    slope, series = y / jnp.maximum(x, jnp.finfo(x.dtype).tiny), jnp.zeros_like(x)
    for power in range(21 if x.dtype == jnp.float64 else 9, 0, -2):
        series = 1 / power - slope * slope * series
    return jnp.where(beyond, jnp.where(y < 0, -jnp.pi, jnp.pi) - 8 * slope * series, 8 * slope * series)


def _on_circle(turn: Array) -> tuple[Array, Array]:
    """The sine and cosine of up to half a turn either way, to eight digits, from series for the half angle."""
    half = jnp.pi * turn
    sine = cosine = jnp.ones_like(half)
    for power in range(12, 0, -2):
        sine, cosine = (
            1 - sine * half**2 * (1 / (power * (power + 1))),
            1 - cosine * half**2 * (1 / (power * (power - 1))),
        )
    return 2 * half * sine * cosine, 1 - 2 * (half * sine) ** 2


def displace(longitude: Array, latitude: Array, chord2: Array, turn: Array) -> tuple[Array, Array]:
    """The point at a squared chord in km², `turn` of a circle clockwise from north. NaN beyond the antipode."""
    versine = chord2 * (0.5 / EARTH_RADIUS_KM**2)
    sine = jnp.sqrt(versine * (2 - versine))
    (east, north), (sin_lat, cos_lat) = _on_circle(turn - 0.5), _on_circle(latitude / 360)
    east, north = -sine * east, -sine * north
    out = (1 - versine) * cos_lat - north * sin_lat
    bulge = jnp.sqrt(out**2 + east**2) - out
    rise = angle(north - bulge * sin_lat, 1 - versine + bulge * cos_lat)
    return longitude + jnp.degrees(angle(east, out)), latitude + jnp.degrees(rise)


def scatter(
    kernel: SpatialKernel,
    theta: Theta,
    boundary: Boundary,
    source: tuple[Array, Array, Array],
    share: Array,
    turn: Array,
) -> tuple[Array, Array, Array]:
    """A place from the kernel of a source's (longitude, latitude, width), and whether it is in the region.

    `share` and `turn` are uniform on (0, 1]. Places are rounded to float32, as they are stored, before the test.
    """
    longitude, latitude, width = source
    chord2 = jnp.where(width > 0, kernel.inverse_survival(theta, share) * width**2, 0.0).astype(longitude.dtype)
    longitude, latitude = displace(longitude, latitude, chord2, turn)
    longitude -= 360 * jnp.round((longitude - boundary.centre) / 360)
    longitude, latitude = (jax.lax.reduce_precision(values, 8, 23) for values in (longitude, latitude))
    return longitude, latitude, boundary.contains(longitude, latitude)
