"""The shape of a large earthquake's aftershock zone, as weighted points that each carry an ordinary kernel.

A sum of point kernels keeps everything that holds for one: its share in the region, its sampler and its map.
"""

from typing import Any, NamedTuple

import numpy as np

from etas_jax._base.sphere import tangent_axes, to_lonlat, to_xyz
from etas_jax._data.magnitudes import length_km

PATCHES, FORECAST_PATCHES = 32, 128
"""The likelihood pays for each patch at every step, and a forecast only once."""
_RECENCY = 1.0
_OUTSKIRTS = 0.25
_EPICENTRE_WEIGHT = 2.0
_LOCATION_ERROR_KM = 1.0
_SIGMAS_PER_MAD = 1.4826


class Shape(NamedTuple):
    longitude: np.ndarray
    latitude: np.ndarray
    scale: np.ndarray
    weight: np.ndarray


class Aftershocks(NamedTuple):
    """Positions as `to_xyz` gives them, and days since the mainshock."""

    xyz: np.ndarray
    lag: np.ndarray


def reach_km(magnitude: Any) -> Any:
    """How far from the epicentre an event still tells of the rupture, which may run all to one side."""
    return 2 * length_km(magnitude) + 15


def point(longitude: float, latitude: float) -> Shape:
    return Shape(np.array([longitude]), np.array([latitude]), np.ones(1), np.ones(1))


def along_trace(vertices: np.ndarray, magnitude: float) -> Shape:
    """Patches evenly along a line of (longitude, latitude) vertices."""
    xyz = to_xyz(vertices[:, 0], vertices[:, 1])
    distance = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(xyz, axis=0), axis=1))])
    middles = (np.arange(PATCHES) + 0.5) / PATCHES * distance[-1]
    places = to_lonlat(np.stack([np.interp(middles, distance, axis) for axis in xyz.T], axis=-1))
    return over_fault(np.column_stack([*places, np.ones(PATCHES)]), distance[-1] / PATCHES, magnitude)


def over_fault(points: np.ndarray, step_km: float, magnitude: float) -> Shape:
    """A patch on each row of (longitude, latitude, weight). Aftershocks stray further from a larger rupture."""
    scale = max(step_km, length_km(magnitude) / 20, _LOCATION_ERROR_KM)
    return Shape(points[:, 0], points[:, 1], np.full(len(points), scale), points[:, 2] / points[:, 2].sum())


def estimate(
    kind: str, longitude: float, latitude: float, magnitude: float, aftershocks: Aftershocks, patches: int
) -> Shape:
    """A shape of up to so many `patches`.

    One patch stays at the epicentre, as wide as a rupture of unknown direction, and fades as aftershocks come in.
    """
    origin, axes = to_xyz(longitude, latitude), np.stack(tangent_axes(longitude, latitude))
    count, length = len(aftershocks.lag), length_km(magnitude)
    places, scale, weight = np.zeros((1, 2)), np.array([length / 2 + _LOCATION_ERROR_KM]), np.ones(1)
    if count >= 3:
        points = (aftershocks.xyz - origin) @ axes.T
        found, spread, share = SHAPES[kind](points, aftershocks.lag, patches - 1)
        spread = np.sqrt(spread**2 + _LOCATION_ERROR_KM**2 + (length / 2 / count) ** 2)
        places, scale = np.concatenate([places, found]), np.concatenate([scale, spread])
        weight = np.concatenate([[_EPICENTRE_WEIGHT], count * share]) / (count + _EPICENTRE_WEIGHT)
    return Shape(*to_lonlat(origin + places @ axes), scale, weight)


def _principal_axes(points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The centre, the long and short axes as rows, and the points along them, after trimming strays."""
    kept = points
    for _ in range(4):
        centre = kept.mean(axis=0)
        axes = np.linalg.eigh(np.cov(kept.T))[1].T[::-1]
        turned = (points - centre) @ axes.T
        offset = np.abs(turned - np.median(turned, axis=0))
        close = (offset <= 3 * _SIGMAS_PER_MAD * np.median(offset, axis=0) + _LOCATION_ERROR_KM).all(axis=1)
        if close.sum() < 3:
            break
        kept = points[close]
    return centre, axes, (kept - centre) @ axes.T


def _line(points: np.ndarray, _: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    centre, axes, turned = _principal_axes(points)
    first, last = np.quantile(turned[:, 0], [0.02, 0.98])
    along = np.linspace(first, last, count)
    scale = max(turned[:, 1].std(), along[1] - along[0])
    return centre + along[:, None] * axes[0], np.full(count, scale), np.full(count, 1 / count)


def _ellipse(points: np.ndarray, _: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    centre, axes, turned = _principal_axes(points)
    # A uniform ellipse's semi-axes are two standard deviations. Golden-angle steps fill it evenly.
    semi_axes, step = 2 * turned.std(axis=0), np.arange(count) + 0.5
    angle = step * np.pi * (3 - np.sqrt(5))
    disc = np.sqrt(step / count)[:, None] * np.stack([np.cos(angle), np.sin(angle)], axis=-1)
    scale = max(np.sqrt(np.pi * semi_axes.prod() / count), 2 * semi_axes[0] / count)
    return centre + (disc * semi_axes) @ axes, np.full(count, scale), np.full(count, 1 / count)


def _clusters(points: np.ndarray, lag: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Groups made by halving the most scattered one again and again, which follows bends and branches.

    A zone shifts and grows, so late aftershocks count for more than early ones, and wide groups for more than tight.
    """
    weight = (lag / lag.max()) ** _RECENCY

    def scatter_of(group: np.ndarray) -> float:
        return weight[group].sum() * points[group].var(axis=0).sum()

    groups = [np.arange(len(points))]
    scatter = [scatter_of(groups[0])]
    while len(groups) < count and max(scatter) > 1e-6:
        widest = int(np.argmax(scatter))
        group = groups.pop(widest)
        scatter.pop(widest)
        side = (points[group] - points[group].mean(axis=0)) @ np.linalg.eigh(np.cov(points[group].T))[1][:, 1] > 0
        groups += [group[side], group[~side]]
        scatter += map(scatter_of, groups[-2:])
    centres = np.array([np.average(points[group], axis=0, weights=weight[group]) for group in groups])
    # A patch is as wide as its group, or as the way to its nearest few aftershocks where it holds few.
    nearest = np.sort(np.linalg.norm(centres[:, None] - points, axis=-1), axis=1)[:, 2]
    spread = np.maximum([np.sqrt(points[group].var(axis=0).sum()) for group in groups], nearest)
    share = np.array([weight[group].sum() for group in groups]) * np.hypot(spread, _LOCATION_ERROR_KM) ** _OUTSKIRTS
    return centres, spread, share / share.sum()


SHAPES = {"line": _line, "ellipse": _ellipse, "aftershocks": _clusters}
