"""Dates and times of day written as text, split into their parts and put together again.

A million times have only a few shapes, such as 0000-00-00T00:00:00.000Z. Each shape is matched once, and the digits of
all its rows are then read by position, so every way of writing a time is equally fast.
"""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

_NAT = np.datetime64("NaT", "us")
EPOCH = np.datetime64("1970-01-01", "us")
DAY_SECONDS = 86_400.0
# Each part of a time is at least the first, and less than the second.
RANGES = {"year": (1, 9999), "month": (1, 13), "day": (1, 32), "hour": (0, 25), "minute": (0, 70), "second": (0, 70)}
# English, then the Spanish, Italian, Portuguese, French, German and Indonesian names that begin otherwise.
_MONTHS = (
    "january enero gennaio janeiro janvier januari",
    "february febrero febbraio fevereiro fevrier februari",
    "march marzo marco mars maerz maret",
    "april abril aprile avril",
    "may mayo maggio maio mei",
    "june junio giugno junho juin",
    "july julio luglio julho juillet",
    "august agosto aout agustus agt",
    "september septiembre settembre setembro septembre",
    "october octubre ottobre outubro octobre oktober",
    "november noviembre novembre novembro",
    "december diciembre dicembre dezembro decembre dezember desember",
)
_ZEROS = str.maketrans("123456789\xa0\u202f−년월일时시분초：", "000000000  -年月日時時分秒:")
_SHAPE = re.compile(
    r"""\s*'?(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\ )?
    (?: (?P<a>0{1,4}|[a-z]{3,10}) (?:st|nd|rd|th)? (?P<mark>[-/.\ ,年]{1,2})
        (?P<b>00?|[a-z]{3,10}) (?:st|nd|rd|th)? [-/.\ ,月]{1,2} (?P<c>0000|00?)(?!0) [.日]?
      | (?P<a_>0000)(?P<b_>00)(?P<c_>00) )
    (?: (?:[t_:-]|,?\s+(?:at\ |-\ )?)?
        (?: (?P<hour__>00?) [h時]\ ? (?P<minute__>00?)
            (?: [m分] (?: \ ?(?P<second__>00?) (?:[.,](?P<fraction__>0*))? [s秒]? )? )?
          | (?P<hour>00?) (?P<colon>[:.\ -]) (?P<minute>00?) (?: (?P=colon) (?P<second>00?) (?:[.,](?P<fraction>0*))? )?
          | (?P<hour_>00) (?P<minute_>00) (?: (?P<second_>00) (?:[.,](?P<fraction_>0*))? )? )
        \s*(?:(?P<half>[ap])\.?m\.?)?
        \s*(?: \(?(?P<utc>z|utc?|gmt)\)?
          | (?:utc|gmt)?(?P<sign>[+-])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?(?:\ utc)?
          | (?P<local>[a-z]{2,4}t|msk|wib|wita) )?
    )?\s*""",
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)
# How the three parts of a date are ordered. The last three need the rest of the column, or the user, to settle them.
UNREAD, YMD, DMY, MDY, DOTTED, YEAR_LAST, SHORT_YEAR = range(7)


@dataclass
class Stamps:
    """`date` holds the three parts as written. `offset` is seconds east of UTC, and NaN where no zone is written."""

    order: np.ndarray
    date: np.ndarray
    hour: np.ndarray
    minute: np.ndarray
    second: np.ndarray
    offset: np.ndarray
    local: np.ndarray
    has_clock: np.ndarray


def split_stamps(cells: list[str]) -> Stamps:
    count = len(cells)
    stamps = Stamps(
        order=np.zeros(count, np.int8),
        date=np.zeros((3, count)),
        hour=np.zeros(count),
        minute=np.zeros(count),
        second=np.zeros(count),
        offset=np.full(count, np.nan),
        local=np.zeros(count, bool),
        has_clock=np.zeros(count, bool),
    )
    if not count:
        return stamps
    joined = "\n".join(cells)
    if joined.count("\n") >= count:
        joined = "\n".join(cell.replace("\n", " ") for cell in cells)
    codes, shapes = pd.factorize(np.array(joined.translate(_ZEROS).replace("\0", "?").split("\n"), dtype=object))
    lengths = np.array([len(shape) + 1 for shape in shapes])[codes]
    starts = np.cumsum(lengths) - lengths
    letters = np.frombuffer(joined.encode("ascii", "replace"), np.uint8)
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    for shape, rows in zip(shapes, groups, strict=True):
        if len(shape) < 100 and (match := _SHAPE.fullmatch(shape)):
            _fill(stamps, rows, match, letters, starts[rows])
    return stamps


def _fill(stamps: Stamps, rows: np.ndarray, match: re.Match[str], letters: np.ndarray, starts: np.ndarray) -> None:
    spans = {name.rstrip("_"): match.span(name) for name, text in match.groupdict().items() if text}

    def written(name: str) -> str:
        return match.string[slice(*spans.get(name, (0, 0)))].lower()

    def number(name: str, most_digits: int = 4) -> np.ndarray:
        text, value = written(name), np.zeros(len(rows))
        if text.isalpha():
            return value + month_number(text)
        for index in range(min(len(text), most_digits)):
            value = 10 * value + (letters[starts + spans[name][0] + index] - ord("0"))
        return value

    hour = number("hour")
    if half := written("half"):
        hour = np.where(hour <= 12, hour % 12 + 12 * (half == "p"), np.where(half == "p", hour, np.nan))
    stamps.order[rows] = _order(written("a"), written("b"), written("c"), written("mark"))
    stamps.date[:, rows] = number("a"), number("b"), number("c")
    stamps.hour[rows], stamps.minute[rows] = hour, number("minute")
    stamps.second[rows] = number("second") + number("fraction", 9) / 10 ** min(len(written("fraction")), 9)
    stamps.has_clock[rows], stamps.local[rows] = "hour" in spans, "local" in spans
    if "utc" in spans or "sign" in spans:
        hours, minutes = number("zone_hour"), number("zone_minute")
        stamps.offset[rows] = (-60 if written("sign") == "-" else 60) * (60 * hours + minutes)
        stamps.order[rows[(hours > 14) | (minutes > 59)]] = UNREAD


def _order(first: str, middle: str, last: str, mark: str) -> int:
    if first.isalpha():
        return UNREAD if middle.isalpha() or len(last) == 1 else MDY
    if len(first) == 4:
        return YMD if len(last) <= 2 else UNREAD
    if len(first) == 3 or len(last) == 1:
        return UNREAD
    if middle.isalpha():
        return DMY
    if len(last) == 2:
        return SHORT_YEAR
    return DOTTED if mark.startswith(".") else YEAR_LAST


def month_number(name: str) -> int:
    """The month with a name that begins so, or 0."""
    start = name.strip(" .").lower()
    months = [number for number, names in enumerate(_MONTHS, 1) if any(n.startswith(start) for n in names.split())]
    return months[0] if len(months) == 1 and len(start) >= 3 else 0


def span(seconds: np.ndarray) -> np.ndarray:
    sound = np.abs(seconds) < 6e10
    whole = np.round(np.where(sound, seconds, 0) * 1e6).astype(np.int64).astype("timedelta64[us]")
    return np.where(sound, whole, np.timedelta64("NaT", "us"))


def compose(*parts: np.ndarray) -> np.ndarray:
    """Times from year to second, NaT where they make none. Agencies let clocks overflow, which carries over."""
    sound = np.ones(len(parts[0]), bool)
    for part, (least, most) in zip(parts, RANGES.values(), strict=True):
        sound &= (part >= least) & (part < most)
    year, month, day, hour, minute, second = (np.where(sound, part, 1) for part in parts)
    months = (12 * (year - 1970) + month - 1).astype(np.int64).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype(np.int64).astype("timedelta64[D]")
    sound &= (days.astype("datetime64[M]") == months) & (month == np.floor(month))
    return np.where(sound, days + span(DAY_SECONDS * (day - np.floor(day)) + 3600 * hour + 60 * minute + second), _NAT)
