"""The words and letters for north, south, east and west, and which side an O stands for."""

import re
from collections.abc import Iterable

from etas_jax._catalog.header import words_of

# The words for the positive side and for the negative. O is east in German and west in Spanish, so it is in neither.
_SIDES = {
    "latitude": ("n north norte nord noord nb lu 北 北緯 北纬", "s south sur sud süd sul zuid zb ls 南 南緯 南纬"),
    "longitude": (
        "e east este est leste ost öst øst oost ol ö ø bt 東 东 東経 東經 东经",
        "w west oeste ouest ovest vest vast väst wl bb 西 西経 西經 西经",
    ),
}
SIGNS = {axis: dict.fromkeys(up.split(), 1) | dict.fromkeys(down.split(), -1) for axis, (up, down) in _SIDES.items()}
# Names of columns that belong only to languages in which O is east, and only to those in which it is west.
_LANGUAGES = {
    1: "lange laenge langengrad breite breitengrad tiefe zeit uhrzeit jahr lengte breedte lengtegraad diepte tijd "
    "djup tid dybde lengdegrad breddegrad",
    -1: "fecha hora tiempo ano profundidad profundidade longitudine profondita ora tempo profondeur heure annee "
    "norte sur sul",
}


def named_sides(name: str, axis: str) -> set[int]:
    """The signs of the hemispheres that a column's name speaks of. An O is 0."""
    plain = re.sub(r"['’]s\b|(?:\b\w\.){3,}", " ", name).replace("Ö", "E").replace("°ö", "°e")
    words = [word.removeprefix("deg") for word in words_of(plain)]
    sides = {SIGNS[axis][word] for word in words if word in SIGNS[axis]}
    # A small o may stand for the degree sign.
    if axis == "longitude" and re.search(r"(?<![A-Z])O(?![^\W_])|[°º_/] ?o\b", plain):
        sides.add(0)
    return sides


def side_of_o(others: set[int], names: Iterable[str]) -> int:
    """The side that is not among the `others` written beside it, else that of the names' language, else 0."""
    if len(others) == 1:
        return -min(others)
    words = {word for name in names for word in words_of(name)}
    return sum(sign for sign, telling in _LANGUAGES.items() if words & set(telling.split()))
