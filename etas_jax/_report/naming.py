"""The towns and the user's sites on a map: which are named, and how they are marked."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from etas_jax._base.sphere import wrap_longitude
from etas_jax._report.language import Language
from etas_jax._report.lettering import fonts_for, shortened
from etas_jax._report.palette import INK
from etas_jax._report.places import Place, positions
from etas_jax._report.placing import Placer, room_for

_ARROWS = "→↗↑↖←↙↓↘"
# Past the table's rows, places are named up to this many in all, and this share of the map.
_MOST_NAMED, _MOST_CROWDING, _FEWEST_TOWNS = 14, 0.22, 3
_MOST_TRIED = 60
# In points: the lengths to which a name is cut in turn, a mark's width, and the least distance between dots.
_LENGTHS, _MARK, _DOT_SPACING = (145, 80), 5.0, 7.0
_SQUARE: dict[str, Any] = {"marker": "s", "markersize": 4.2, "mfc": INK, "mec": "white", "mew": 0.6, "linestyle": ""}


class Names:
    """`places` come most important first. The marks of the first `listed` are kept clear from the start."""

    def __init__(self, placer: Placer, places: Sequence[Place], listed: int) -> None:
        longitude, latitude = positions(places)
        self._degrees = np.column_stack([wrap_longitude(longitude, placer.degrees(placer.size / 2)[0]), latitude])
        self._placer, self._places, self._listed = placer, places, min(listed, len(places))
        self._at = placer.points(self._degrees)
        self._inside = placer.holds(self._at)
        self._is_site = np.array([place.country is None for place in places], dtype=bool)
        self._is_named = np.zeros(len(places), dtype=bool)
        placer.mark(self._at[:listed][self._inside[:listed]], _MARK)

    @property
    def has_towns(self) -> bool:
        return bool((self._is_named & ~self._is_site).any())

    def write_listed(self) -> list[str]:
        """Beside its mark, at the end of a leader, or at the edge with an arrow. Returns those that found no room."""
        placer, waiting = self._placer, []
        # Leaders go round the labels that need none.
        for index in range(self._listed):
            if not (self._inside[index] and self._write_beside(index, list(self._texts(index))[:1])):
                waiting.append(index)
        for index in waiting:
            point, arrow = (self._at[index], "") if self._inside[index] else self._at_the_edge(index)
            for text in self._texts(index):
                text = f"{arrow} {text}" if arrow and arrow in "←↖↙" else f"{text} {arrow}".strip()
                if (centre := placer.near(point, room_for(text), led=not arrow)) is not None:
                    if not arrow:
                        placer.lead(point, centre, room_for(text))
                    self._write(index, text, centre)
                    break
        return [next(self._texts(index), "?") for index in waiting if not self._is_named[index]]

    def write_others(self) -> None:
        """Where there is plenty of room. Sites leave some for the towns, by which a reader finds the way."""
        others = self._placer.holds(self._at, _MARK) & (np.arange(len(self._at)) >= self._listed)
        for kind, spare in ((self._is_site, _FEWEST_TOWNS), (~self._is_site, 0)):
            for index in np.flatnonzero(others & kind)[:_MOST_TRIED]:
                named = self._is_named.sum() + spare
                if named >= _MOST_NAMED or self._placer.crowding > _MOST_CROWDING * (1 - spare / _MOST_NAMED):
                    break
                point = self._at[index : index + 1]
                if self._placer.are_free(point, 3 * _MARK)[0] and self._write_beside(index, self._texts(index), 2):
                    self._placer.mark(point, _MARK)

    def mark(self, say: Language) -> list[Line2D]:
        """A square for each named place, and a dot for the other sites. Returns the dots' key, if there are any."""
        axes = self._placer.axes
        axes.plot(*self._degrees[self._is_named & self._inside].T, zorder=4.5, gid="towns", **_SQUARE)
        if not len(rest := np.flatnonzero(self._is_site & self._inside & ~self._is_named)):
            return []
        shown = rest[np.unique(self._at[rest] // _DOT_SPACING, axis=0, return_index=True)[1]]
        count = say.digits(f"{len(rest):,}")
        label = say("Other sites ({count})", count=count)
        if len(shown) < len(rest):
            label = say("Other sites ({count}; close ones share a dot)", count=count)
        dot: dict[str, Any] = _SQUARE | {
            "markersize": float(np.clip(30 / np.sqrt(len(shown)), 1.1, 2.4)),
            "mew": 0,
            "alpha": 0.75,
        }
        axes.plot(*self._degrees[shown].T, zorder=2.5, gid="sites", **dot)
        dot["markersize"] = 2.4
        return [Line2D([], [], label=label, **dot)]

    def _texts(self, index: int) -> Iterator[str]:
        """Longest first. A site begins with its number in the table, which stands alone for want of room or a font."""
        name = self._places[index].name
        if fonts_for(name):
            yield from dict.fromkeys(shortened(name, length) for length in _LENGTHS[: 1 + (index < self._listed)])
        if self._is_site[index] and (number := name.partition(".")[0]).isdecimal():
            yield number

    def _write_beside(self, index: int, texts: Iterable[str], margin: float = 0.0) -> bool:
        for text in texts:
            if (centre := self._placer.beside(self._at[index], room_for(text), margin)) is not None:
                self._write(index, text, centre)
                return True
        return False

    def _write(self, index: int, text: str, centre: np.ndarray) -> None:
        self._placer.write(text, centre, self._degrees[index] if self._inside[index] else None)
        self._is_named[index] = True

    def _at_the_edge(self, index: int) -> tuple[np.ndarray, str]:
        """Where the way from the map's middle to a place leaves it, and the arrow that points on."""
        half = self._placer.size / 2
        way = self._at[index] - half
        return half + way / np.abs(way / half).max(), _ARROWS[round(np.arctan2(way[1], way[0]) / (np.pi / 4)) % 8]
