"""Numbers as people write them."""

import math
import re
from contextlib import suppress

import numpy as np

from etas_jax._catalog.hemispheres import SIGNS

_MISSING = re.compile(
    r"[-–—―－ー_.?*/]*|#?n/?a|<na>|nan|null|none|nil|\\n|unk(nown)?|missing|n[./]?[ad]\.?|s/d|不明|"
    r"not (available|determined)|undetermined|no calculable"
)
_PLAIN_SIGNS = str.maketrans("−–－＋．，º˚度′’分″”秒", "---+.,°°°'''\"\"\"")
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_PLAIN = re.compile(rf"({_NUMBER})")
_SIXTIETHS = r"[0-5]?\d(?:\.\d*)?"
# 35.77N, N35°46.2', 35 46 12 N, 35:46:12, and 35N46.2 as Hypo71 writes it.
_ANGLE = re.compile(
    rf"(?P<before>[nsew])? ?(?:(?P<decimal>{_NUMBER}) ?°?|(?P<degrees>[+-]?\d+)(?: ?(?P<within>[nsew]) ?| ?° ?|[ :-])"
    rf"(?P<minutes>{_SIXTIETHS})(?:(?:' ?|[ :-])(?P<seconds>{_SIXTIETHS})(?:\"|'')?|')?) ?(?P<after>[nsew])?"
)
_DECORATED = {
    "magnitude": re.compile(rf"(?:m[a-z]{{0,3}}[ =]{{0,3}})?({_NUMBER})(?: ?\(?m[a-z]{{0,3}}\)?)?"),
    # A bound stands for the depth, and a last letter says that the depth was fixed.
    "depth": re.compile(rf"[<>~≈≤≥]? ?({_NUMBER}) ?(?:kms?\.?|км|公里|千米|[fgdn*])?"),
    "arc": re.compile(rf"({_NUMBER}) ?(?:min|sec|'|''|\")?"),
}
LETTERS = re.compile(r"[^\W\d_º度分秒]+")
NUMBER = re.compile(r"[+\-−]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")


def parse_numbers(cells: list[str], role: str = "") -> np.ndarray:
    """Floats, with NaN where a cell is blank and infinity where it is not a number."""
    if "_" not in "".join(cells):  # Python would read 1_0 as ten.
        with suppress(ValueError):
            return np.fromiter(map(float, cells), np.float64, len(cells))
        with suppress(ValueError):
            return np.array([float(cell.replace(",", ".") or "nan") for cell in cells], dtype=np.float64)
    values = {cell: _number(cell, role) for cell in set(cells)}
    return np.array([values[cell] for cell in cells], dtype=np.float64)


def is_blank(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell.strip().lower()))


def _number(cell: str, role: str) -> float:
    if is_blank(cell):
        return math.nan
    if len(cell.strip()) > 100:
        return math.inf
    text = _ungrouped(" ".join(cell.translate(_PLAIN_SIGNS).lower().split()).lstrip("'"))
    if role in ("longitude", "latitude"):
        return _angle(text, role)
    match = _DECORATED.get(role, _PLAIN).fullmatch(text)
    return float(match[1]) if match else math.inf


def _ungrouped(text: str) -> str:
    """The number with a decimal point and no marks between its thousands."""
    match = re.fullmatch(r"([+-]?[1-9]\d{0,2}([,. '])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?", text)
    if match and (match[3] or match[2] not in ",." or match[1].count(match[2]) > 1):
        return f"{match[1].replace(match[2], '')}.{match[3] or 0}"
    return text.replace(",", ".")


def _angle(text: str, axis: str) -> float:
    """An O passes for west here, where only a number's size matters: `places` settles it before a column is read."""
    sides, signs = ("ew", SIGNS[axis] | {"o": -1}) if axis == "longitude" else ("ns", SIGNS[axis])
    match = _ANGLE.fullmatch(LETTERS.sub(lambda word: sides[signs[word[0]] < 0] if word[0] in signs else word[0], text))
    if not match:
        return math.inf
    degrees = match["decimal"] or match["degrees"]
    side, negative = "".join(match[name] or "" for name in ("before", "within", "after")), degrees.startswith("-")
    if side not in ("", *sides) or (negative and side in ("n", "e")):
        return math.inf
    size = abs(float(degrees)) + float(match["minutes"] or 0) / 60 + float(match["seconds"] or 0) / 3600
    return -size if negative or side in ("s", "w") else size
