"""Geometry on the Earth taken as a sphere. Angles are degrees and lengths km."""

import numpy as np
from numpy.typing import ArrayLike

EARTH_RADIUS_KM = 6371.0
KM_PER_DEGREE = EARTH_RADIUS_KM * np.pi / 180


def to_xyz(longitude: ArrayLike, latitude: ArrayLike) -> np.ndarray:
    """Earth-centred positions in km, on a last axis of 3. The chord between two of them serves as their distance."""
    lon, lat = np.broadcast_arrays(np.radians(longitude), np.radians(latitude))
    return EARTH_RADIUS_KM * np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def to_lonlat(xyz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    x, y, z = np.moveaxis(xyz, -1, 0)
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def tangent_axes(longitude: ArrayLike, latitude: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Unit vectors pointing east and north."""
    lon, lat = np.broadcast_arrays(np.radians(longitude), np.radians(latitude))
    east = np.stack([-np.sin(lon), np.cos(lon), np.zeros_like(lon)], axis=-1)
    north = np.stack([-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)], axis=-1)
    return east, north


def distance_km(lon_a: ArrayLike, lat_a: ArrayLike, lon_b: ArrayLike, lat_b: ArrayLike) -> np.ndarray:
    return np.linalg.norm(to_xyz(lon_a, lat_a) - to_xyz(lon_b, lat_b), axis=-1)


def wrap_longitude(longitude: ArrayLike, centre: float = 0.0) -> np.ndarray:
    """The same meridians within 180 degrees of `centre`. Values already there keep every bit."""
    lon = np.asarray(longitude, dtype=np.float64)
    return lon - 360 * np.round((lon - centre) / 360)
