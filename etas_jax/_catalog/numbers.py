"""Numbers as people write them."""

import math
import re
from contextlib import suppress

import numpy as np

_MISSING = {
    "",
    "na",
    "n/a",
    "#n/a",
    "nan",
    "null",
    "none",
    "nil",
    "-",
    "--",
    "---",
    "-.-",
    ".",
    "?",
    "*",
    "\\n",
    "–",
    "—",
}
_MISSING |= {"<na>", "unknown", "unk", "missing", "nd", "n.d.", "n.a."}
_PLAIN_SIGNS = str.maketrans("−–－＋．，", "---+.,")
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_PLAIN = re.compile(rf"({_NUMBER})")
_ANGLE = re.compile(
    rf"(?P<before>[nsew])? ?(?P<degrees>{_NUMBER}) ?[°º]?"
    r"(?:(?<=[°º]) ?(?P<minutes>[0-5]?\d(?:\.\d+)?)['′](?: ?(?P<seconds>[0-5]?\d(?:\.\d+)?)(?:\"|″|''))?)?"
    r" ?(?P<after>[nsew])?"
)
_DECORATED = {
    "magnitude": re.compile(rf"(?:m[a-z]{{0,3}} ?)?({_NUMBER})(?: ?m[a-z]{{0,3}})?"),
    "depth": re.compile(rf"({_NUMBER})(?: ?km)?"),
}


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
    return cell.strip().lower() in _MISSING


def _number(cell: str, role: str) -> float:
    if is_blank(cell):
        return math.nan
    if len(cell.strip()) > 100:
        return math.inf
    text = _ungrouped(" ".join(cell.translate(_PLAIN_SIGNS).lower().split()).lstrip("'"))
    if role in ("longitude", "latitude"):
        return _angle(text, "ew" if role == "longitude" else "ns")
    match = _DECORATED.get(role, _PLAIN).fullmatch(text)
    return float(match[1]) if match else math.inf


def _ungrouped(text: str) -> str:
    """The number with a decimal point and no marks between its thousands."""
    match = re.fullmatch(r"([+-]?[1-9]\d{0,2}([,. '’])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?", text)
    if match and (match[3] or match[2] not in ",." or match[1].count(match[2]) > 1):
        return f"{match[1].replace(match[2], '')}.{match[3] or 0}"
    return text.replace(",", ".")


def _angle(text: str, sides: str) -> float:
    match = _ANGLE.fullmatch(text)
    if not match:
        return math.inf
    side, negative = (match["before"] or "") + (match["after"] or ""), match["degrees"].startswith("-")
    if side not in ("", *sides) or (negative and side in ("n", "e")):
        return math.inf
    size = abs(float(match["degrees"])) + float(match["minutes"] or 0) / 60 + float(match["seconds"] or 0) / 3600
    return -size if negative or side in ("s", "w") else size
