"""The time zone that a file states, in a header, a title or a column, and the move from there to UTC."""

import functools
import re
import zoneinfo
from contextlib import suppress
from datetime import UTC, tzinfo
from importlib import resources
from pathlib import Path

import numpy as np
import pandas as pd

from etas_jax._base.errors import InputError
from etas_jax._catalog.header import TIME_ROLES, role_of, words_of
from etas_jax._catalog.numbers import is_blank
from etas_jax._catalog.options import Options, parse_zone
from etas_jax._catalog.remarks import note
from etas_jax._catalog.stamps import span
from etas_jax._catalog.table import RawTable, first_of
from etas_jax._catalog.text import quoted

ABBREVIATIONS = (
    "JST|KST|HKT|SGT|PHT|PHST|MYT|ICT|MMT|NPT|PKT|IST|IRST|IRDT|TRT|MSK|WIB|WITA|WIT|EAT|SAST|CES?T|EES?T|WET|BST|"
    "NZ[SD]T|A[ECW][SD]T|AK[SD]T|[PMCEAH][SD]T|CLS?T|PET|COT|ECT|ART|BRT|VET"
)
_OFFSET = re.compile(r"(?:UTC?|GMT) ?[+\-−] ?\d\d?(?::?\d\d|\.\d+)?|(?<=[(\[])[+-]\d\d?:?\d\d(?=[)\]])", re.IGNORECASE)
_UNIVERSAL = re.compile(r"\b(utc?|gmt|tu|tuc|z|zulu|universal|greenwich)\b|世界[时時]|协调|協定")
_LOCAL_WORDS = r"lo[ck]aa?l\w*|ortszeit|yerel|setempat|местн\w*|τοπικ\w*|daylight|summer|civil"
_LOCAL_SCRIPTS = r"北京|日本|[台臺][灣湾北]|香港|[当當本現]地|地方[时時]"
_LOCAL = re.compile(
    rf"\b({_LOCAL_WORDS}|lt|tsi|mez|mesz|{ABBREVIATIONS.lower()}|(?!gmt|dat)[a-z]{{1,2}}[sd]t|standard|"
    rf"pacific|eastern|central|mountain|western)\b|{_LOCAL_SCRIPTS}"
)
# What a time's header may say without naming a zone: its units, its pattern in any language, and what it is a time of.
_HARMLESS = re.compile(
    r"[ymdhsfagjtnrz]+|\d+|iso\d*|rfc\d*|unix|epoch|posix|excel|matlab|serial|julian|decimal|format|text|string|"
    r"(milli|micro|nano)?sec\w*|[mun]s|min\w*|hours?|days?|years?|am|pm|24h?|in|of|the|and|since|from|after|"
    r"orig\w*|event\w*|(earth)?quake|source|occurrence|\w*shock|hypocent\w*|centroid|approx\w*|.|[^a-z]+"
)
_TITLE = re.compile(
    rf"(?<![\d:]\d )(?<!\d [AP]M )\b({ABBREVIATIONS})\b|{_LOCAL_SCRIPTS}(?=.{{0,2}}[时時])|"
    rf"(?i:\b(({_LOCAL_WORDS}|standard) (time|zeit|saat)|(times?|hora|ora|heure|waktu)( (are|is|in))* ({_LOCAL_WORDS})|"
    r"ortszeit)\b|(?<![\d:]\d )(UTC|GMT) ?[+-] ?0?[1-9]\d?(:\d\d)?)"
)
_ASK = "with timezone= (--timezone), like Asia/Tokyo, UTC+8 or UTC"


def zone_in(name: str) -> tzinfo | str | None:
    """The zone that a header states. It is "local" if the header names one by words, which seldom fix an offset."""
    if match := _OFFSET.search(name):
        hours, point, fraction = match[0].replace("−", "-").replace(" ", "").upper().lstrip("UTCGM").partition(".")
        return parse_zone(hours + (f":{round(60 * float('0.' + fraction)):02}" if point else ""))
    words = words_of(name)
    if _UNIVERSAL.search(" ".join(words)) and not re.search(rf"\b({_LOCAL_WORDS})\b", " ".join(words)):
        return UTC
    if _LOCAL.search(" ".join(words)):
        return "local"
    strange = [word for word in words if not (_HARMLESS.fullmatch(word) or role_of(word))]
    aside = words_of(" ".join(re.findall(r"[(\[].*?[)\]]", name)))
    return "local" if any(_is_place(word) or (word in aside and role_of(name)) for word in strange) else None


def _is_place(word: str) -> bool:
    """Whether the word is a country or a city of the time zone database, or an adjective made from one."""
    return len(word) >= 4 and (word in _places() or (len(word) > 5 and word[:5] in _stems()))


@functools.cache
def _places() -> frozenset[str]:
    folders: list = [Path(folder) for folder in zoneinfo.TZPATH]
    with suppress(ImportError):
        folders.append(resources.files("tzdata") / "zoneinfo")
    for folder in folders:
        with suppress(OSError):
            countries, zones = ((folder / name).read_text("utf-8") for name in ("iso3166.tab", "zone.tab"))
            names = re.findall(r"(?m)^\w\w\t(.*)", countries) + re.findall(r"(?m)^\w\w\t\S+\t\S+/(\S+)", zones)
            return frozenset(word for name in [*names, "Beijing Turkish Greek Chinese"] for word in words_of(name))
    return frozenset()


@functools.cache
def _stems() -> frozenset[str]:
    return frozenset(place[:5] for place in _places())


def in_utc(
    table: RawTable,
    role: str,
    times: np.ndarray,
    offset: np.ndarray,
    local: np.ndarray,
    options: Options,
    needed: np.ndarray,
) -> np.ndarray:
    """Times as written, moved to UTC by their own `offset` in seconds, or else by the file's or the user's zone."""
    result = times - span(np.nan_to_num(offset))
    for zone, rows in _zones(table, role, np.isnan(offset) & ~np.isnat(times), local, options):
        if zone is not UTC:
            placed = pd.DatetimeIndex(times[rows]).tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
            result[rows] = placed.tz_convert(None).to_numpy()
            problem = f"falls in the hour that clocks in {zone} skipped or repeated"
            table.reject(np.isnat(result) & rows & needed, role, problem, "write its offset after it, like +02:00")
    return result


def _zones(
    table: RawTable, role: str, plain: np.ndarray, local: np.ndarray, options: Options
) -> list[tuple[tzinfo, np.ndarray]]:
    """The zones of the times that carry none, each with its rows: the file's, else the user's, else UTC."""
    if not plain.any():
        return []
    by_row = not all(map(is_blank, set(table.cells.get("zone", ()))))
    roles = (role,) if role == "date" else (*TIME_ROLES, "hour")
    for column in (table.columns[name] for name in roles if name in table.columns):
        zone = zone_in(column.name)
        if isinstance(zone, tzinfo) and not (zone is UTC and local.any()):
            if options.zone is not None:
                note(f"{table.source}: the header says {zone}, so timezone= (--timezone) was not applied.")
            return [(zone, plain)]
        if zone == "local" and options.zone is None and not by_row:
            raise InputError(
                f"{table.source}: the column {quoted(column.name)} holds local times: give their zone {_ASK}."
            )
    if by_row:
        return _zones_by_row(table, plain, options)
    if options.zone is not None:
        return [(options.zone, plain)]
    table.refuse(first_of(local), role, "is a local time", f"give its zone {_ASK}")
    for title in table.titles:
        places = (word for word in re.findall(r"(\w+) [Tt]ime\b", title[:1000]) if _is_place(word.lower()))
        if _TITLE.search(title[:1000]) or any(places):
            raise InputError(
                f"{table.source}: the title {quoted(title, 100)} speaks of local time: give the zone {_ASK}."
            )
    if not table.in_utc and not re.search(r"\b(UTC|GMT)\b", " ".join(table.titles)):
        note(f"{table.source} names no time zone, so its times were taken as UTC; timezone= (--timezone) changes that.")
    return [(UTC, plain)]


def _zones_by_row(table: RawTable, plain: np.ndarray, options: Options) -> list[tuple[tzinfo, np.ndarray]]:
    codes, cells = pd.factorize(np.array(table.cells["zone"], dtype=object))
    zones = []
    for code, cell in enumerate(cells):
        zone, text, rows = options.zone, cell.strip(), plain & (codes == code)
        # A bare number may be the zone of the epicentre beside a time in UTC, and CST is three zones.
        if re.fullmatch(r"(?i)(utc|gmt|z)|(utc|gmt) ?[+-][\d:]+|[+-]\d\d:?\d\d|\w+/[\w/+-]+", text):
            zone = UTC if text.isalpha() else parse_zone(text)
        elif zone is None and text == "0":
            zone = UTC
        if zone is None:
            table.refuse(first_of(rows), "zone", "does not fix the times' offset", f"give their zone {_ASK}")
        else:
            zones.append((zone, rows))
    note(f"{table.source}: time zones were taken from the column {quoted(table.columns['zone'].name)}.")
    return zones
