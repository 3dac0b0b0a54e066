"""The reader's options, checked once."""

import datetime
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta, tzinfo
from zoneinfo import ZoneInfo

import pandas as pd

from etas_jax._base.clock import TimeLike, parse_time
from etas_jax._base.errors import InputError, check_choice

Columns = str | Sequence[str | None] | Mapping[str, str | Sequence[str]]
KEEPABLE = ("non-earthquakes", "deleted", "duplicates", "fillers")
ROLES = (
    *("time", "longitude", "latitude", "magnitude", "depth", "event_id", "mc", "event_type", "status", "updated"),
    *("date", "year", "month", "day", "hour", "minute", "second", "catalog_id", "listed", "unlisted"),
    *("day_of_year", "millisecond", "am_pm", "zone", "skip"),
    *(f"{axis}_{part}" for axis in ("latitude", "longitude") for part in ("minutes", "seconds", "side")),
)


@dataclass(frozen=True)
class Options:
    """An `unattended` reading has nobody to correct a row, so it warns of some that another would refuse."""

    names: tuple[str, ...] = ()
    chosen: Mapping[str, str] = field(default_factory=dict)
    skipped: tuple[str, ...] = ()
    origin: pd.Timestamp | None = None
    zone: tzinfo | None = None
    date_order: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    unattended: bool = False


def check_options(
    columns: Columns | None,
    origin: TimeLike | None,
    timezone: str | tzinfo | None,
    date_order: str | None,
    encoding: str | None,
    sheet: str | None,
) -> Options:
    if encoding is not None:
        try:
            "a".encode(encoding)
        except (LookupError, TypeError, ValueError):
            raise InputError(f"Unknown encoding {encoding!r}: give a name like utf-8, cp1254 or shift_jis.") from None
    return Options(
        *_columns(columns),
        origin=None if origin is None else parse_time(origin, "origin"),
        zone=None if timezone is None else parse_zone(timezone),
        date_order=None if date_order is None else check_choice("date_order", date_order, ("dmy", "mdy", "ymd")),
        encoding=encoding,
        sheet=sheet,
    )


def check_keep(keep: str | Collection[str]) -> frozenset[str]:
    if isinstance(keep, str):
        keep = [word.strip() for word in keep.split(",")]
    if not isinstance(keep, Collection):
        raise InputError(f"keep is {keep!r}: name some of {', '.join(KEEPABLE)}, or all.")
    words = frozenset(check_choice("keep", word, (*KEEPABLE, "all")) for word in keep)
    return frozenset(KEEPABLE) if "all" in words else words


def parse_zone(zone: str | tzinfo) -> tzinfo:
    if isinstance(zone, tzinfo):
        return zone
    try:
        if match := re.fullmatch(r"(?:UTC|GMT)? ?([+-])(\d\d?)(?::?([0-5]\d))?", zone.strip(), re.IGNORECASE):
            return datetime.timezone(int(f"{match[1]}1") * timedelta(hours=int(match[2]), minutes=int(match[3] or 0)))
        return ZoneInfo("UTC" if zone.upper() in ("UTC", "Z") else zone)
    except (KeyError, ValueError, OSError, AttributeError):
        raise InputError(f"Unknown timezone {zone!r}: give a name like Europe/Rome or an offset like +03:30.") from None


def _columns(columns: Columns | None) -> tuple[tuple[str, ...], dict[str, str], tuple[str, ...]]:
    """The names in order, the headers chosen for roles, and the headers to skip."""
    if columns is None:
        return (), {}, ()
    if isinstance(columns, str):
        parts = [part.strip() for part in columns.split(",")]
        pairs = [part.split("=", 1) for part in parts if "=" in part]
        if pairs and len(pairs) < len(parts):
            raise InputError(f"columns is {columns!r}: give either every name in order or only role=header pairs.")
        skipped = [name for role, name in pairs if role.strip() == "skip"]
        columns = {role.strip(): name for role, name in pairs} | {"skip": skipped} if pairs else parts
    if isinstance(columns, Mapping):
        chosen = {check_choice("role in columns", role, ROLES): str(name) for role, name in columns.items()}
        chosen.pop("skip", None)
        skip = columns.get("skip", ())
        return (), chosen, tuple(map(str, skip if isinstance(skip, list | tuple) else [skip]))
    if not isinstance(columns, Collection) or not all(name is None or isinstance(name, str) for name in columns):
        raise InputError(f"columns is {columns!r}: give the names in order, or a mapping like {{'magnitude': 'Mw'}}.")
    return tuple(name or "" for name in columns), {}, ()
