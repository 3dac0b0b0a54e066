"""A rupture that the user gives: traces, ShakeMap's rupture.json, or a slip model in SRCMOD's format."""

import json
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from etas_jax._base.clock import DAY, iso, parse_time
from etas_jax._base.errors import InputError
from etas_jax._base.files import PathLike
from etas_jax._base.sphere import tangent_axes, to_lonlat, to_xyz, wrap_longitude

Trace = tuple[tuple[float, float], ...]
_ALONG, _OVER = 100, 200
_TRACE_DEPTH_KM = 15.0
_SLIPPED = 0.15
_MINUTE = pd.Timedelta(minutes=1)
_MOST_BYTES = 50_000_000


class Fault(NamedTuple):
    """Each segment is a set of (longitude, latitude, km² of fault), at most about `step_km` apart.

    Where the source says whose rupture it is, that earthquake came `during` two times and had this `magnitude`.
    """

    segments: tuple[tuple[tuple[float, float, float], ...], ...]
    step_km: float
    during: tuple[str, str] | None = None
    magnitude: float | None = None

    def __str__(self) -> str:
        count, whose = len(self.segments), f" of the M{self.magnitude:g}" if self.magnitude else ""
        return f"a supplied rupture{whose} in {count} segment{'s' * (count != 1)}"


def as_rupture(value: Any) -> Trace | Fault:
    """From a path, a line or several."""
    if isinstance(value, Fault):
        return value
    if isinstance(value, str | os.PathLike):
        return read_rupture(value)
    lines = getattr(value, "geoms", value)
    with suppress(TypeError, ValueError, NotImplementedError, LookupError):
        if np.ndim(getattr(lines[0], "coords", lines[0])) == 2:
            return of_traces([_checked(line) for line in lines])
    return _checked(value)


def _checked(line: Any) -> Trace:
    try:
        trace = np.array(getattr(line, "coords", line), dtype=np.float64)
    except (TypeError, ValueError, NotImplementedError):
        trace = np.empty(0)
    if trace.ndim != 2 or trace.shape[1] != 2 or len(trace) < 2 or not np.isfinite(trace).all():
        raise InputError("A rupture trace needs two or more (longitude, latitude) pairs.")
    _check_latitudes(trace[:, 1])
    return tuple((float(longitude), float(latitude)) for longitude, latitude in trace)


def _check_latitudes(latitude: np.ndarray) -> None:
    if not (np.abs(latitude) <= 90).all():
        raise InputError("The rupture has a latitude beyond 90 degrees: longitude comes first.")


def of_traces(traces: list[Trace]) -> Fault:
    return _sampled([_under(np.array(trace)) for trace in traces], [])


def _under(trace: np.ndarray) -> np.ndarray:
    """The upright fault under a trace, as its upper and lower edge of (longitude, latitude, depth)."""
    return np.stack([np.column_stack([trace[:, :2], np.full(len(trace), depth)]) for depth in (0, _TRACE_DEPTH_KM)])


def read_rupture(path: PathLike) -> Trace | Fault:
    """A file that holds only a point gives a fault with no segments."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(_MOST_BYTES)
    except OSError as error:
        raise InputError(f"Cannot read the rupture {path} ({error.strerror}): check the path.") from None
    try:
        if data.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"%"):
            return _slip_model(data.decode("utf-8-sig", errors="replace"))
        return _geojson(json.loads(data))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, shapely.errors.ShapelyError):
        raise InputError(
            f"{path} is not valid GeoJSON, nor a whole slip model: give lines in GeoJSON, ShakeMap's rupture.json or "
            "an .fsp file."
        ) from None


def _geometries(node: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """Each point, line and polygon with its coordinates. ShakeMap's rings are no valid polygons, so none is built."""
    if node["type"] == "Feature":
        yield from _geometries(node["geometry"])
    elif node["type"] in ("FeatureCollection", "GeometryCollection"):
        for child in node["features"] if "features" in node else node["geometries"]:
            yield from _geometries(child)
    else:
        kind = node["type"].removeprefix("Multi")
        yield from ((kind, each) for each in (node["coordinates"] if kind != node["type"] else [node["coordinates"]]))


def _geojson(document: dict[str, Any]) -> Trace | Fault:
    found, about = list(_geometries(document)), document.get("metadata") or {}
    if not found:
        raise InputError("It holds no shape: give the rupture's lines or planes.")
    lines = [[point[:2] for point in each] for kind, each in found if kind == "LineString"]
    lines = shapely.get_parts(shapely.line_merge(shapely.MultiLineString(lines)))
    strips, outlines = [_under(np.array(_checked(line))) for line in lines], []
    for rings in (each for kind, each in found if kind == "Polygon"):
        for number, ring in enumerate(np.array(each, float) for each in rings):
            _check_latitudes(ring[:, 1])
            # ShakeMap goes along the upper edge and back along the lower, and each further ring is another segment.
            edges = np.stack([ring[: len(ring) // 2], ring[-2 : -2 - len(ring) // 2 : -1]])
            if ring.shape[1] == 3 and len(ring) % 2 and (edges[1, :, 2] > edges[0, :, 2]).all():
                strips.append(edges)
            elif number == 0:
                outlines.append(ring[:, :2])
    if len(lines) == len(strips) == 1 and not outlines and "time" not in about:
        return _checked(lines[0])
    fault = _sampled(strips, outlines)
    if "time" not in about:
        return fault
    time, size = parse_time(about["time"], "Its time"), about.get("mag")
    return fault._replace(during=(iso(time - _MINUTE), iso(time + _MINUTE)), magnitude=size and float(size))


def _sampled(strips: list[np.ndarray], outlines: list[np.ndarray]) -> Fault:
    """Points spread evenly over planes between two edges, and over areas on the map."""
    edges = [to_xyz(strip[..., 0].ravel(), strip[..., 1].ravel()).reshape(2, -1, 3) for strip in strips]
    along = [np.append(0, np.linalg.norm(np.diff(each.mean(axis=0), axis=0), axis=1).cumsum()) for each in edges]
    across = [float(np.linalg.norm(each[1] - each[0], axis=1).mean()) for each in edges]
    flat = [_flattened(ring) for ring in outlines]
    area = sum(way[-1] * wide for way, wide in zip(along, across, strict=True)) + sum(each.area for *_, each in flat)
    step = float(max(1.0, sum(way[-1] for way in along) / _ALONG, np.sqrt(area / _OVER)))

    def middles(length: float) -> np.ndarray:
        return (np.arange(count := max(round(length / step), 1)) + 0.5) / count

    segments = []
    for strip, edge, way, wide in zip(strips, edges, along, across, strict=True):
        top, bottom = (np.stack([np.interp(middles(way[-1]) * way[-1], way, x) for x in side.T], -1) for side in edge)
        xyz = (top + middles(wide)[:, None, None] * (bottom - top)).reshape(-1, 3)
        size = max(way[-1], 1.0) * np.hypot(wide, np.mean(strip[1, :, 2] - strip[0, :, 2]))
        segments.append(_segment(xyz, np.full(len(xyz), size / len(xyz))))
    for origin, axes, polygon in flat:
        west, south, east, north = polygon.bounds
        x, y = np.meshgrid(
            west + (east - west) * middles(east - west), south + (north - south) * middles(north - south)
        )
        points = np.column_stack([x.ravel(), y.ravel()])[shapely.contains_xy(polygon, x.ravel(), y.ravel())]
        points = points if len(points) else np.array(polygon.exterior.coords)
        segments.append(_segment(origin + points @ axes, np.full(len(points), max(polygon.area, 1.0) / len(points))))
    return Fault(tuple(segments), step)


def _flattened(ring: np.ndarray) -> tuple[np.ndarray, np.ndarray, shapely.Polygon]:
    """A ring in km east and north of its first vertex, after that vertex and those axes."""
    origin, axes = to_xyz(*ring[0]), np.stack(tangent_axes(*ring[0]))
    return origin, axes, shapely.Polygon((to_xyz(ring[:, 0], ring[:, 1]) - origin) @ axes.T)


def _segment(xyz: np.ndarray, area: np.ndarray) -> tuple[tuple[float, float, float], ...]:
    longitude, latitude = to_lonlat(xyz)
    rows = np.column_stack([wrap_longitude(longitude), latitude, area])
    if not np.isfinite(rows).all():
        raise InputError("The rupture has a coordinate that is not a number: correct it.")
    return tuple(map(tuple, np.round(rows, 4).tolist()))


def _slip_model(text: str) -> Fault:
    """The cells that slipped, each alike: aftershocks lie around the greatest slip more than in it."""
    known: dict[str, float] = {}
    columns, rows, from_top = ["LAT", "LON", "X", "Y", "Z", "SLIP"], [], "top-center" in text
    for line in filter(str.strip, text.splitlines()):
        if not line.lstrip().startswith("%"):
            cell = dict(zip(columns, map(float, line.split()), strict=False))
            strike, dip = np.radians([known["STRK"], known["DIP"]])
            down = from_top * known["Dz"] / 2 * np.cos(dip) * np.array([np.cos(strike), -np.sin(strike)])
            rows.append([cell["LON"], cell["LAT"], *down, known["Dx"] * known["Dz"], cell["SLIP"]])
        elif re.match(r"\s*%\s*LAT\s+LON\s", line):
            columns = line.replace("%", " ").split()
        else:
            pairs = re.findall(r"\b(STRK|STRIKE|DIP|Dx|Dz|Mw|Nsbfs)\s*=\s*(-?[\d.]+)", line)
            for name, value in ((name.replace("STRIKE", "STRK"), float(value)) for name, value in pairs):
                known[name] = max(value, known.get(name, 0)) if name == "Nsbfs" else value
    cells = np.array(rows).reshape(-1, 6)
    if len(cells) < known.get("Nsbfs", 1) or not cells[:, 5].max() > 0:
        raise InputError(f"The slip model has {len(cells)} of its subfaults, or none that slips: fetch it again.")
    _check_latitudes(cells[:, 1])
    cells = cells[cells[:, 5] >= _SLIPPED * cells[:, 5].max()]
    east, north = tangent_axes(cells[:, 0], cells[:, 1])
    xyz = to_xyz(cells[:, 0], cells[:, 1]) + cells[:, 2:3] * east + cells[:, 3:4] * north
    step = float(max(np.sqrt(cells[:, 4].mean()), np.sqrt(cells[:, 4].sum() / _OVER)))
    # Fine cells are joined, so that a model of any size costs the same.
    group = np.unique(np.floor(xyz / step) if len(xyz) > 2 * _OVER else xyz, axis=0, return_inverse=True)[1].ravel()
    area = np.bincount(group, cells[:, 4])
    xyz = np.column_stack([np.bincount(group, cells[:, 4] * axis) for axis in xyz.T]) / area[:, None]
    return Fault((_segment(xyz, area),), step, _dated(text), known.get("Mw"))


def _dated(text: str) -> tuple[str, str] | None:
    """The header's day, which may be local, and may have its day or its month first."""
    days = []
    if found := re.search(r"^\s*%\s*Event\s*:.*?(\d{1,4})[/-](\d\d?)[/-](\d{1,4})", text, re.MULTILINE):
        a, b, c = map(int, found.groups())
        for year, month, day in [(a, b, c)] if a > 1000 else [(c, a, b), (c, b, a)] * (c > 1000):
            with suppress(ValueError):
                days.append(pd.Timestamp(year, month, day, tz="UTC"))
    return (iso(min(days) - DAY), iso(max(days) + 2 * DAY)) if days else None
