"""Finding room on a map for each label, clear of the stars and of the other labels.

Lengths are points from the map's lower left corner, and a label is given by its centre and its size.
"""

from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from etas_jax._report.lettering import extent, font
from etas_jax._report.palette import INK

_BACKING = {"facecolor": "white", "alpha": 0.78, "linewidth": 0, "pad": 0.8}
_PAD, _INSET = 1.3, 1.5
# East, west, north and south of a point read best, and come first.
_TURNS = np.radians([0, 180, 90, 270, 45, 135, 315, 225, *(angle for angle in range(0, 360, 15) if angle % 45)])
_DIRECTIONS = np.column_stack([np.cos(_TURNS), np.sin(_TURNS)]).round(9)
_BESIDE, _APART = 3.6, 15
_REACHES = (0, 10, 15, 21, 28, 36, 46, 58, 72, 90, 115, 150, 200)
# A leader would rather be this much longer than cross a mark or another leader, and five times that for a label.
_DETOUR = 45
# The share of the earthquakes that a label may hide to save a leader, and the leader's length that hiding all is worth.
_MOST_HIDDEN, _WORTH = 0.08, 250


class Placer:
    """`events` are the longitudes and latitudes of earthquakes, few of which a label should hide."""

    def __init__(self, axes: Axes, events: np.ndarray) -> None:
        self.axes, self.size = axes, np.multiply(axes.bbox.size, 72 / axes.figure.dpi)
        self._corner, far = np.transpose([axes.get_xlim(), axes.get_ylim()])
        self._scale = self.size / (far - self._corner)
        self._taken: list[Any] = []
        self._labels: list[Any] = []
        self._marks = np.empty((0, 2))
        self._events = self.points(events[:: len(events) // 300 + 1])

    def points(self, degrees: ArrayLike) -> np.ndarray:
        return (np.asarray(degrees) - self._corner) * self._scale

    def degrees(self, points: ArrayLike) -> np.ndarray:
        return np.asarray(points) / self._scale + self._corner

    def holds(self, points: np.ndarray, margin: Any = 0.0) -> np.ndarray:
        return ((points >= np.subtract(margin, 1e-6)) & (points <= self.size - margin + 1e-6)).all(axis=-1)

    @property
    def crowding(self) -> float:
        """The share of the map that is taken."""
        return shapely.area(self._taken).sum() / self.size.prod()

    def reserve(self, centres: np.ndarray, size: ArrayLike) -> None:
        self._taken.extend(_boxes(centres, size))

    def mark(self, points: np.ndarray, width: float) -> None:
        """Keep room for stars, or for the marks of named places. A label beside one would seem to be its name."""
        self.reserve(points, width)
        rim = points[:, None] + (width / 2 - 2) * _DIRECTIONS[:4]
        self._marks = np.concatenate([self._marks, rim.reshape(-1, 2)])

    def _hidden(self, centres: np.ndarray, size: np.ndarray) -> np.ndarray:
        return _count(self._events, centres, size) / max(len(self._events), 20)

    def are_free(self, centres: np.ndarray, size: ArrayLike) -> np.ndarray:
        return self.holds(centres, np.divide(size, 2) + _INSET) & (_hits(_boxes(centres, size), self._taken) == 0)

    def clearest(self, centres: np.ndarray, size: np.ndarray, shunned: Any = ()) -> np.ndarray | None:
        """The free one of these places that touches the fewest `shunned` shapes, and then has most room."""
        if not len(centres := centres[self.are_free(centres, size)]):
            return None
        crowd = np.sum([_hits(_boxes(centres, size + margin), self._taken) for margin in (8, 30)], axis=0)
        return centres[np.lexsort((crowd, _hits(_boxes(centres, size), shunned)))[0]]

    def beside(self, point: np.ndarray, size: np.ndarray, margin: float = 0.0) -> np.ndarray | None:
        """A free place that touches the point's mark, and could be taken for no other's. `margin` is to all else."""
        centres = _around(point, size, _DIRECTIONS[:8], _BESIDE)
        rivals = self._marks[np.hypot(*(self._marks - point).T) > 1]
        hidden = self._hidden(centres, size)
        good = self.are_free(centres, size + 2 * margin) & (hidden <= _MOST_HIDDEN)
        good &= _count(rivals, centres, size + _APART) == 0
        return centres[good][hidden[good].round(2).argmin()] if good.any() else None

    def near(self, point: np.ndarray, size: np.ndarray, *, led: bool = False) -> np.ndarray | None:
        """The nearest free place that has a clear way to the point, with room for a leader if it is to be `led`."""
        centres = np.concatenate([_around(point, size, _DIRECTIONS, reach) for reach in _REACHES[led:]])
        centres = np.clip(centres, size / 2 + _INSET, self.size - size / 2 - _INSET)
        if not len(centres := centres[self.are_free(centres, size)]):
            return None
        ends = np.clip(point, centres - size / 2, centres + size / 2)
        leaders = shapely.linestrings(np.stack(np.broadcast_arrays(point, ends), axis=1))
        crossings = _hits(leaders, self._taken) + 4 * _hits(leaders, self._labels)
        is_ambiguous = _count(self._marks, centres, size + _APART) > 0
        cost = np.hypot(*(ends - point).T) + _DETOUR * (crossings + is_ambiguous / 2)
        cost += _WORTH * self._hidden(centres, size)
        return centres[cost.argmin()]

    def lead(self, point: np.ndarray, centre: np.ndarray, size: np.ndarray) -> None:
        """Join a label to its point."""
        ends = np.array([point, np.clip(point, centre - size / 2, centre + size / 2)])
        self.axes.plot(*self.degrees(ends).T, color=INK, linewidth=0.6, zorder=4, gid="leader")
        self._taken.append(shapely.LineString(ends))

    def write(self, text: str, centre: np.ndarray, of: ArrayLike | None = None, color: str = INK) -> None:
        """`of` is the longitude and latitude that the label belongs to, if not its own."""
        x, y = self.degrees(centre) if of is None else np.asarray(of)
        style: dict[str, Any] = font(text) | {
            "ha": "center",
            "va": "center",
            "color": color,
            "bbox": _BACKING,
            "zorder": 5,
        }
        offset = tuple(centre - self.points((x, y)))
        self.axes.annotate(text, (x, y), offset, textcoords="offset points", annotation_clip=False, **style)
        self.reserve(centre, room_for(text))
        self._labels.append(self._taken[-1])


def room_for(text: str) -> np.ndarray:
    return np.add(extent(text), 2 * _PAD)


def _around(point: np.ndarray, size: np.ndarray, directions: np.ndarray, reach: float) -> np.ndarray:
    """Centres of labels whose nearest side or corner lies `reach` from the point."""
    outward = directions / np.abs(directions).max(axis=1, keepdims=True)
    return point + reach * outward + np.clip(2 * outward, -1, 1) * size / 2


def _boxes(centres: np.ndarray, size: ArrayLike) -> np.ndarray:
    centres, half = np.reshape(centres, (-1, 2)), np.divide(size, 2)
    return shapely.box(*(centres - half).T, *(centres + half).T)


def _count(points: np.ndarray, centres: np.ndarray, size: np.ndarray) -> np.ndarray:
    """How many of the points lie in each box."""
    across, up = (np.abs(points[:, axis] - centres[:, axis, None]) < size[axis] / 2 for axis in (0, 1))
    return (across & up).sum(axis=1)


def _hits(shapes: np.ndarray, others: Any) -> np.ndarray:
    """How many of the others each shape meets."""
    return np.bincount(shapely.STRtree(others).query(shapes, "intersects")[0], minlength=len(shapes))
