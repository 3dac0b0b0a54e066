"""The area that is modelled and forecast."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike
from shapely.geometry import mapping, shape
from shapely.geometry.polygon import orient

from etas_jax._base.errors import InputError, check_number, warn
from etas_jax._base.files import PathLike
from etas_jax._base.progress import note
from etas_jax._base.sphere import EARTH_RADIUS_KM, KM_PER_DEGREE, wrap_longitude

EDGE_TOLERANCE_DEGREES = 1e-9
# Every event pays for every edge, so a detailed outline is simplified, by less than an epicentre is known to.
_KEPT_VERTICES, MOST_VERTICES = 1000, 20_000
_COARSEST_KM, _SHARE_OF_WIDTH = 0.5, 1e-3


@dataclass(frozen=True, repr=False)
class Region:
    """A polygon whose edges are straight in longitude and latitude. Its boundary counts as inside.

    Build one with `box`, `polygon` or `read`. `geometry` is the Shapely shape; where it crosses longitude 180 its
    longitudes run on past 180. `Region(geometry)` takes a shape in that form, in either winding.
    """

    geometry: shapely.Polygon | shapely.MultiPolygon

    def __post_init__(self) -> None:
        """A shape that is in order already keeps every bit, since saved grids and digests rest on it."""
        if not isinstance(self.geometry, shapely.Geometry):
            raise InputError(f"The shape is a {type(self.geometry).__name__}: use Region.box, .polygon or .read.")
        parts = _valid(_polygons(self.geometry))
        if not shapely.MultiPolygon(parts).is_valid:
            parts = list(shapely.get_parts(shapely.union_all(parts)))
        geometry = orient(parts[0]) if len(parts) == 1 else shapely.MultiPolygon([orient(part) for part in parts])
        if (width := geometry.bounds[2] - geometry.bounds[0]) > 360 + EDGE_TOLERANCE_DEGREES:
            raise InputError(f"The region is {width:g} degrees wide, more than the globe: correct its longitudes.")
        if (count := shapely.get_num_coordinates(geometry)) > 2 * MOST_VERTICES:
            warn(f"The region has {count:,} vertices, which makes every fit slow: Region.polygon simplifies it.")
        vars(self).update(geometry=geometry)

    @classmethod
    def box(cls, *, west: float, east: float, south: float, north: float) -> "Region":
        """A box of meridians and parallels. `west > east` crosses longitude 180."""
        sides = {"west": west, "east": east, "south": south, "north": north}
        west, east, south, north = (check_number(name, value) for name, value in sides.items())
        _check_coordinates(np.array([[west, south], [east, north]]))
        if south >= north:
            raise InputError(f"The box's south ({south:g}) is not below its north ({north:g}): the order is W E S N.")
        if west > east:
            east += 360
        if not 0 < east - west <= 360:
            raise InputError(f"The box is {east - west:g} degrees wide: give a west and an east that differ by less.")
        return cls._from_parts([shapely.box(west, south, east, north)])

    @classmethod
    def polygon(cls, vertices: Any) -> "Region":
        """A region from `(longitude, latitude)` pairs in either winding, or from a Shapely polygon or multipolygon.

        An edge that spans more than 180 degrees of longitude goes the short way, across longitude 180. Past
        1,000 vertices the outline is simplified, by at most 500 m and a thousandth of the region's width.
        """
        if not isinstance(vertices, shapely.Geometry):
            try:
                points = np.array(vertices, dtype=np.float64)
            except (TypeError, ValueError):
                points = np.empty(0)
            if points.ndim != 2 or points.shape[1] != 2 or len(points) < 3:
                raise InputError("A polygon needs three or more (longitude, latitude) pairs.")
            _check_coordinates(points)
            vertices = shapely.Polygon(points)
        parts = [_unwrapped(part) for part in _polygons(vertices)]
        if (count := shapely.get_num_coordinates(parts).sum()) <= _KEPT_VERTICES + 1:
            return cls._from_parts(parts)
        tolerance = min(_COARSEST_KM / KM_PER_DEGREE, _SHARE_OF_WIDTH * np.sqrt(shapely.area(parts).sum()))
        _check_detail(parts, tolerance)
        region = cls._from_parts([cls._from_parts(parts).geometry.simplify(tolerance)])
        note(
            f"Simplified the region from {count - 1:,} vertices to {len(region.edges):,}, which moves its outline by "
            f"at most {1000 * tolerance * KM_PER_DEGREE:.0f} m."
        )
        return region

    @classmethod
    def read(cls, path: PathLike) -> "Region":
        """The union of the polygons in a GeoJSON file."""
        try:
            shapes = geojson_shapes(json.loads(Path(path).read_bytes()))
        except OSError as error:
            raise InputError(f"Cannot read the region {path} ({error.strerror}): check the path.") from None
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError, shapely.errors.ShapelyError):
            raise InputError(f"{path} is not valid GeoJSON: give a file that holds a Polygon.") from None
        return cls.polygon(shapely.GeometryCollection(list(shapely.get_parts(shapes))))

    @classmethod
    def _from_parts(cls, parts: list[shapely.Polygon]) -> "Region":
        anchor = _valid(parts)[0].centroid.x
        merged = shapely.union_all([_shifted(part, anchor) for part in parts]) if len(parts) > 1 else parts[0]
        turns = np.floor((merged.bounds[0] + 180) / 360)
        return cls(shapely.transform(merged, lambda xy: xy - [360 * turns, 0]))

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """West, east, south and north. East exceeds 180 where the region crosses that meridian."""
        west, south, east, north = self.geometry.bounds
        return west, east, south, north

    @cached_property
    def edges(self) -> np.ndarray:
        """Every edge as [[lon0, lat0], [lon1, lat1]], with the inside on its left."""
        rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(shapely.get_parts(self.geometry))]
        edges = np.concatenate([np.stack([ring[:-1], ring[1:]], axis=1) for ring in rings])
        return edges[(edges[:, 0] != edges[:, 1]).any(axis=1)]

    @cached_property
    def area_km2(self) -> float:
        """The area on the sphere."""
        (lon0, lat0), (lon1, lat1) = np.radians(self.edges).transpose(1, 2, 0)
        mean_sine = np.sin((lat0 + lat1) / 2) * np.sinc((lat1 - lat0) / (2 * np.pi))
        return float(-(EARTH_RADIUS_KM**2) * np.sum((lon1 - lon0) * mean_sine))

    def unwrap(self, longitude: ArrayLike) -> np.ndarray:
        """Longitudes on the same side of 180 as `bounds`."""
        west, east, _, _ = self.bounds
        return wrap_longitude(longitude, (west + east) / 2)

    def contains(self, longitude: ArrayLike, latitude: ArrayLike) -> np.ndarray:
        """Whether each point lies inside or on the boundary."""
        return shapely.intersects_xy(self._padded, self.unwrap(longitude), np.asarray(latitude, dtype=np.float64))

    @cached_property
    def _padded(self) -> shapely.Geometry:
        padded = self.geometry.buffer(EDGE_TOLERANCE_DEGREES, join_style="mitre")
        shapely.prepare(padded)
        return padded

    @property
    def __geo_interface__(self) -> dict[str, Any]:
        return dict(mapping(self.geometry))

    def __repr__(self) -> str:
        west, east, south, north = self.bounds
        sides = f"west={west:g}, east={float(wrap_longitude(east)):g}, south={south:g}, north={north:g}"
        if self.geometry.equals(self.geometry.envelope):
            return f"Region.box({sides})"
        return f"<Region of {len(self.edges)} edges within {sides}>"


def check_region(region: object) -> Region:
    if not isinstance(region, Region):
        raise InputError(f"The region is a {type(region).__name__}: make one with Region.box, .polygon or .read.")
    return region


def _polygons(geometry: shapely.Geometry) -> list[shapely.Polygon]:
    parts = [part for part in shapely.get_parts(shapely.force_2d(geometry)) if not part.is_empty]
    if not parts or not all(isinstance(part, shapely.Polygon) for part in parts):
        raise InputError(f"The region is a {geometry.geom_type} with no area: give a polygon.")
    _check_coordinates(shapely.get_coordinates(geometry))
    return parts


def _valid(parts: list[shapely.Polygon]) -> list[shapely.Polygon]:
    for part in parts:
        if not part.is_valid:
            reason = shapely.is_valid_reason(part)
            raise InputError(f"The region crosses itself or has no area ({reason}): list its corners in order.")
    return parts


def _check_coordinates(points: np.ndarray) -> None:
    if not np.isfinite(points).all():
        raise InputError("The region has a coordinate that is not a number: correct it.")
    if (np.abs(points[:, 1]) > 90).any():
        raise InputError("The region has a latitude beyond 90 degrees: longitude comes first, then latitude.")
    if (np.abs(points[:, 0]) > 540).any():
        raise InputError("The region has a longitude far beyond 360 degrees: give degrees, not projected coordinates.")


def _check_detail(parts: list[shapely.Polygon], tolerance: float) -> None:
    """Rings are simplified in short runs here, since on a jagged one the whole job takes quadratic time."""
    left = 0
    for ring in shapely.get_rings(parts):
        points = shapely.get_coordinates(ring)
        for first in range(0, len(points) - 1, _KEPT_VERTICES):
            run = shapely.LineString(points[first : first + _KEPT_VERTICES + 1])
            left += shapely.get_num_coordinates(run.simplify(tolerance, preserve_topology=False)) - 1
            if left > MOST_VERTICES:
                raise InputError(
                    f"The region has over {MOST_VERTICES:,} vertices even when simplified to "
                    f"{1000 * tolerance * KM_PER_DEGREE:.0f} m: give a simpler outline, or a box."
                )


def _unwrapped(part: shapely.Polygon) -> shapely.Polygon:
    def ring(line: shapely.LinearRing) -> shapely.Polygon:
        points = shapely.get_coordinates(line)
        steps = np.diff(points[:, 0], prepend=points[0, 0])
        # A step of exactly 360 is the side of a box around the whole globe, not a jump across longitude 180.
        points[:, 0] -= 360 * np.cumsum(np.where(np.abs(steps) == 360, 0, np.round(steps / 360)))
        return shapely.Polygon(points)

    shell = ring(part.exterior)
    return shapely.Polygon(shell.exterior, [_shifted(ring(hole), shell.centroid.x).exterior for hole in part.interiors])


def _shifted(part: shapely.Polygon, anchor: float) -> shapely.Polygon:
    turns = np.round((part.centroid.x - anchor) / 360)
    return shapely.transform(part, lambda xy: xy - [360 * turns, 0])


def geojson_shapes(node: dict[str, Any]) -> list[shapely.Geometry]:
    if node["type"] == "Feature":
        return geojson_shapes(node["geometry"])
    if node["type"] in ("FeatureCollection", "GeometryCollection"):
        children = node["features"] if "features" in node else node["geometries"]
        return [part for child in children for part in geojson_shapes(child)]
    return [shape(node)]
