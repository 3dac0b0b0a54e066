"""The site's map and chart, as SVG: it is quick to make at every cycle, and its text needs no font of ours."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from etas_jax._base.clock import DAY
from etas_jax._base.sphere import wrap_longitude
from etas_jax._data.region import Region
from etas_jax._operations.watch.state import Shock
from etas_jax._report.basemap import coast_lines
from etas_jax._report.language import Language
from etas_jax._report.markup import Html, tag

_MAP_WIDTH, _MAP_HEIGHT = 720, 400
_LEAST_DEGREES = 8.0
# The cut runs through the Atlantic, where it parts fewest earthquakes.
_WORLD = (-30.0, 330.0, -90.0, 90.0)
# On the narrowest phone the chart's unit is about a pixel.
_LEFT, _RIGHT, _TOP, _BOTTOM = 46, 260, 10, 160
_LABEL_HEIGHT = 14

Box = tuple[float, float, float, float]


class Marker(NamedTuple):
    shock: Shock
    title: str
    address: str


def sequences_map(markers: Sequence[Marker], region: Region | None, description: str) -> Html:
    """The watched region, or else the sequences' surroundings. Each circle is a link."""
    box = _frame(markers, region)
    shapes = [
        tag(f"path.{kind}", d=_outline(layer, box)) for kind, layer in (("border", "countries"), ("coast", "gshhs"))
    ]
    if region is not None:
        turn = wrap_longitude(region.bounds[0], sum(box[:2]) / 2) - region.bounds[0]
        edges = (_path(_pixels(edge + (turn, 0), box)) for edge in region.edges)
        shapes.append(tag("path.watched", d="".join(edges)))
    for shock, title, address in sorted(markers, key=lambda marker: -marker.shock.magnitude):
        ((x, y),) = _pixels(np.array([[wrap_longitude(shock.longitude, sum(box[:2]) / 2), shock.latitude]]), box)
        circle = tag("circle", tag("title", title), cx=x, cy=y, r=f"{max(3 * shock.magnitude - 8, 6):.1f}")
        shapes.append(tag("a", circle, href=address))
    height = _MAP_WIDTH // 2 if box == _WORLD else _MAP_HEIGHT
    return tag("svg.map", *shapes, viewBox=f"0 0 {_MAP_WIDTH} {height}", role="group", **{"aria-label": description})


def _frame(markers: Sequence[Marker], region: Region | None) -> Box:
    """West, east, south and north, in the map's own proportions."""
    if region is not None:
        west, east, south, north = region.bounds
    elif markers:
        longitude, latitude = np.array([marker.shock[2:4] for marker in markers]).T
        longitude = min((wrap_longitude(longitude, centre) for centre in (0.0, 180.0)), key=np.ptp)
        west, east, south, north = longitude.min(), longitude.max(), latitude.min(), latitude.max()
    else:
        return _WORLD
    x, y = round(float(west + east) / 2, 1), round(float(south + north) / 2, 1)
    stretch = _MAP_WIDTH / _MAP_HEIGHT / max(np.cos(np.radians(y)), 0.1)
    half = max(0.65 * (north - south), 0.65 * (east - west) / stretch, 0.5 if region else _LEAST_DEGREES / 2)
    return _WORLD if half * stretch > 60 else (x - half * stretch, x + half * stretch, y - half, y + half)


def _pixels(points: np.ndarray, box: Box) -> np.ndarray:
    west, east, south, north = box
    height = _MAP_WIDTH // 2 if box == _WORLD else _MAP_HEIGHT
    return np.rint((points - (west, north)) * (_MAP_WIDTH / (east - west), height / (south - north))).astype(int)


def _path(pixels: np.ndarray) -> str:
    steps = np.diff(pixels, axis=0)
    steps = steps[steps.any(axis=1)]
    return f"M{pixels[0, 0]} {pixels[0, 1]}l{' '.join(map(str, steps.ravel().tolist()))}" if len(steps) else ""


@lru_cache(4)
def _outline(layer: str, box: Box) -> str:
    lines = (_pixels(line, box) for line in coast_lines(layer, *box))
    return "".join(_path(line) for line in lines if np.ptp(line, axis=0).max() >= (3 if layer == "gshhs" else 1))


def chances_chart(
    lines: Mapping[str, Sequence[tuple[pd.Timestamp, float]]], origin: pd.Timestamp, description: str, say: Language
) -> Html:
    """Chances by issue time, on a log scale of the time since `origin`, or since just before the first."""
    times = sorted({time for points in lines.values() for time, _ in points})
    origin = min(origin, times[0] - (DAY / 144 if origin < times[0] else DAY))
    ages = np.log([(time - origin) / DAY for time in times])
    x = dict(zip(times, _LEFT + (ages - ages[0]) / (np.ptp(ages) or 1) * (_RIGHT - _LEFT), strict=True))
    highest = max(chance for points in lines.values() for _, chance in points)
    top = next(step for step in (0.04, 0.1, 0.2, 0.4, 0.6, 1.0) if highest <= step)

    def y(chance: float) -> float:
        return round(_BOTTOM - chance / top * (_BOTTOM - _TOP), 1)

    shapes = []
    for level in (0, top / 2, top):
        shapes.append(tag("path.grid", d=f"M{_LEFT} {y(level)}H{_RIGHT}"))
        shapes.append(tag("text.end", say.digits(f"{100 * level:.0f}%"), x=_LEFT - 6, y=y(level) + 4))
    for element, time, across in (("text", times[0], _LEFT), ("text.end", times[-1], _RIGHT)):
        local = time.tz_convert(say.zone)
        for row, text in enumerate((say.day(time), f"{local:%H:%M} {say.zone_name(time)}")):
            shapes.append(tag(element, text, x=across, y=_BOTTOM + 20 + row * _LABEL_HEIGHT))
    lowest_label = _BOTTOM + 4.0
    for number, (label, points) in reversed(list(enumerate(lines.items()))):
        dots = [(round(x[time], 1), y(chance)) for time, chance in points]
        lowest_label = min(dots[-1][1] + 4, lowest_label)
        marks = (tag("circle", cx=across, cy=down, r=2.5) for across, down in dots)
        line = tag("polyline", points=" ".join(f"{across},{down}" for across, down in dots))
        shapes.append(tag(f"g.line{number}", line, *marks, tag("text", label, x=_RIGHT + 7, y=lowest_label)))
        lowest_label -= _LABEL_HEIGHT
    above = min(lowest_label, 0)
    view = f"0 {above:g} 320 {_BOTTOM + 40 - above:g}"
    return tag("svg.chart", *shapes, viewBox=view, role="img", **{"aria-label": description})
