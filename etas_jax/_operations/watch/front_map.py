"""The front page's map, as SVG: land and sea, the active sequences, and the names of places."""

import math
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import shapely
from markupsafe import Markup

from etas_jax import __version__
from etas_jax._base.sphere import wrap_longitude
from etas_jax._data.region import Region
from etas_jax._operations.tasks import digest
from etas_jax._operations.watch.entries import Entry
from etas_jax._operations.watch.state import Shock, State
from etas_jax._operations.watch.view import View
from etas_jax._report.basemap import coast_lines, land_rings
from etas_jax._report.language import Language
from etas_jax._report.places import Place
from etas_jax._report.towns import landmark, largest_towns

_WIDTH, _HEIGHT = 720, 480
_LEAST_DEGREES = 8.0
# The cut runs through the Atlantic, where it parts fewest earthquakes.
_WORLD = (-30.0, 330.0, -90.0, 90.0)
# The map shrinks with the screen, so a phone has its own labels: fewer, and larger in the map's units.
_TEXT = {"narrow": 25, "wide": 15}
_NAMED_SEQUENCES, _TOWNS_READ = 12, 200

Box = tuple[float, float, float, float]


class Label(NamedTuple):
    """`at` is the point that it names, and `x` and `y` are the middle of its text."""

    kind: str
    text: str
    at: tuple[int, int]
    x: int
    y: int


def front_map(state: State, entries: Sequence[Entry], region: Region | None, view: View) -> Markup:
    """The watched region, or else the sequences' surroundings. The first `entries` have first claim to a label.

    It is remembered, since the shores and towns take a second to read.
    """
    entries = [*entries[:_NAMED_SEQUENCES], *sorted(entries[_NAMED_SEQUENCES:], key=lambda entry: entry.sequence.id)]
    say, shocks = view.say, [entry.sequence.mainshock for entry in entries]
    titles = [(entry.title(say), f"sequences/{entry.sequence.id}/{view.file('index.html')}") for entry in entries]
    words = digest(__version__, say.code, say.messages)
    key = digest(words, view.templates, [shock[2:5] for shock in shocks], titles, region and region.geometry.wkb)
    if (known := state.fact(f"map {say.code}", "")).startswith(key):
        return Markup(known.removeprefix(key))
    box = _frame(shocks, region)
    points = _points(shocks, box)
    circles = [
        (*at, round(max(3 * s.magnitude - 8, 6) / (1 + (box == _WORLD) / 2), 1))
        for s, at in zip(shocks, points, strict=True)
    ]
    names = []
    for shock in shocks[:_NAMED_SEQUENCES]:
        if (town := state.fact(fact := f"town {words} {shock.longitude} {shock.latitude}")) is None:
            found = landmark(shock.longitude, shock.latitude, say)
            state.remember(**{fact: (town := found.name if found else "")})
        names.append(f"M{say.size(shock.magnitude)} {town}".strip())
    towns = _towns(box, say)
    if region is not None:
        towns = sorted(towns, key=lambda town: not region.contains(town.longitude, town.latitude))
    places = list(zip((town.name for town in towns), _points(towns, box), strict=True))
    watched = ""
    if region is not None:
        turn = wrap_longitude(region.bounds[0], sum(box[:2]) / 2) - region.bounds[0]
        watched = "".join(_path(_pixels(edge + (turn, 0), box)) for edge in region.edges)
    land, borders = _geography(box)
    text = view.render(
        "map.svg",
        size=_size(box),
        land=land,
        borders=borders,
        watched=watched,
        markers=sorted(zip(circles, titles, strict=True), key=lambda marker: -marker[0][2]),
        layers=[(name, size, _labels(names, circles, places, size, _size(box))) for name, size in _TEXT.items()],
    )
    state.remember(**{f"map {say.code}": key + str(text)})
    return text


def _frame(shocks: Sequence[Shock], region: Region | None) -> Box:
    """West, east, south and north, in the map's own proportions."""
    if region is not None:
        west, east, south, north = region.bounds
    elif shocks:
        longitude, latitude = np.array([shock[2:4] for shock in shocks]).T
        longitude = min((wrap_longitude(longitude, centre) for centre in (0.0, 180.0)), key=np.ptp)
        west, east, south, north = longitude.min(), longitude.max(), latitude.min(), latitude.max()
    else:
        return _WORLD
    x, y = round(float(west + east) / 2, 1), round(float(south + north) / 2, 1)
    stretch = _WIDTH / _HEIGHT / max(np.cos(np.radians(y)), 0.1)
    half = max(0.65 * (north - south), 0.65 * (east - west) / stretch, 0.5 if region else _LEAST_DEGREES / 2)
    return _WORLD if half * stretch > 60 else (x - half * stretch, x + half * stretch, y - half, y + half)


def _size(box: Box) -> tuple[int, int]:
    return _WIDTH, _WIDTH // 2 if box == _WORLD else _HEIGHT


def _pixels(points: np.ndarray, box: Box) -> np.ndarray:
    west, east, south, north = box
    return (points - (west, north)) * _size(box) / (east - west, south - north)


def _points(places: Iterable[Any], box: Box) -> list[tuple[int, int]]:
    degrees = np.reshape([(place.longitude, place.latitude) for place in places], (-1, 2)).astype(float)
    degrees[:, 0] = wrap_longitude(degrees[:, 0], sum(box[:2]) / 2)
    return [(x, y) for x, y in np.rint(_pixels(degrees, box)).astype(int).tolist()]


def _path(pixels: np.ndarray) -> str:
    if len(pixels) > 20:
        pixels = shapely.get_coordinates(shapely.simplify(shapely.linestrings(pixels), 0.5, preserve_topology=False))
    points = np.rint(pixels).astype(int)
    steps = np.diff(points, axis=0)
    text = " ".join(map(str, steps[steps.any(axis=1)].ravel().tolist())).replace(" -", "-")
    return text and f"M{points[0, 0]} {points[0, 1]}l{text}"


@lru_cache(2)
def _geography(box: Box) -> tuple[str, str]:
    """The land, less islets, and the borders."""
    rings = (_pixels(ring, box) for ring in land_rings(*box))
    land = "".join(_path(ring) for ring in rings if np.ptp(ring, axis=0).min() >= 0.8)
    return land, "".join(_path(_pixels(line, box)) for line in coast_lines("countries", *box))


@lru_cache(8)
def _towns(box: Box, say: Language) -> list[Place]:
    return largest_towns(box, _TOWNS_READ, say)


def _labels(
    names: list[str],
    circles: list[tuple[int, int, float]],
    towns: list[tuple[str, tuple[int, int]]],
    size: int,
    extent: tuple[int, int],
) -> list[Label]:
    """The sequences' and then the largest towns', each wherever it first fits beside its point."""
    taken = [(x - r, y - r, x + r, y + r) for x, y, r in circles]
    labels: list[Label] = []

    def is_free(box: Box, others: Sequence[Box]) -> bool:
        left, top, right, bottom = box
        inside = left > 2 and top > 2 and right < extent[0] - 2 and bottom < extent[1] - 2
        return inside and not any(left < c and a < right and top < d and b < bottom for a, b, c, d in others)

    def place(kind: str, text: str, x: int, y: int, radius: float, others: Sequence[Box]) -> bool:
        across, down = _width(text) * size * (1.15 if kind == "sequence" else 1) / 2, 0.62 * size
        for east, south in ((1, 0), (-1, 0), (0, -1), (0, 1)):
            u, v = x + east * (across + radius + 3), y + south * (down + radius + 3)
            if is_free(box := (u - across, v - down, u + across, v + down), others):
                taken.append(box)
                labels.append(Label(kind, text, (x, y), round(u), round(v)))
                return True
        return False

    for name, circle in zip(names, circles, strict=False):
        # Among a thousand circles, a name may cover those of the lesser sequences.
        if not place("sequence", name, *circle, taken):
            place("sequence", name, *circle, taken[: len(names)] + taken[len(circles) :])
    for number, (name, (x, y)) in enumerate(towns):
        # A suburb does not stand in for a city whose name found no room.
        if any(math.dist((x, y), at) < size / 2 for _, at in towns[:number]):
            continue
        if any(math.dist((x, y), label.at) < 3.2 * size for label in labels if label.kind == "town"):
            continue
        dot = (x - size / 5, y - size / 5, x + size / 5, y + size / 5)
        if is_free(dot, taken) and place("town", name, x, y, size / 5, taken):
            taken.append(dot)
    return labels


def _width(text: str) -> float:
    """In ems, as the widest of the usual fonts would write it."""

    def of(letter: str) -> float:
        if unicodedata.east_asian_width(letter) in "WF" or letter in "mwMW":
            return 1.0
        return 0.4 if letter in "fijlrtIí .,-'" else 0.76 if letter.isupper() else 0.64

    return sum(map(of, text))
