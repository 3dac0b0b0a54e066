"""Bulletins that are not plain tables: the ISC's CSV, ISF, the Global CMT project's ndk, and SEISAN's Nordic."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import redirect_stdout
from functools import partial
from importlib import import_module
from itertools import groupby
from typing import Any

from etas_jax._base.errors import InputError
from etas_jax._catalog.remarks import warn
from etas_jax._catalog.solutions import Event, Magnitude, Origin, damaged, event_table, from_obspy
from etas_jax._catalog.table import RawTable
from etas_jax._catalog.text import quoted

_ISC_HEADER = re.compile(r"^ *EVENTID *,(TYPE *,)?AUTHOR *,DATE *,TIME *,LAT *,LON *,DEPTH *,DEPFIX", re.MULTILINE)
_ISF_ORIGINS = re.compile(r"^ *Date +Time +Err +RMS +Latitude +Longitude", re.MULTILINE | re.IGNORECASE)
_NDK = re.compile(r"\s*.{4} \d{4}/\d\d/\d\d \d\d:\d\d:.*\n.*CMT:.*\nCENTROID:")
_NORDIC = re.compile(r" \d{4} [ \d]\d[ \d]\d[ F][ \d]{4} [ \d.]{4}.[LRD].{57}[1 ]?")
_NORDIC_PHASES = " STAT SP IPHASW D HRMM SECON CODA AMPLIT PERI AZIMU VELO AIN AR TRES W  DIS CAZ7"
_NDK_BATCH = 500

Numbered = list[tuple[int, str]]


def read_bulletin(data: bytes, source: str) -> RawTable | None:
    """The events, or None if the file is in none of these formats."""
    head = re.sub(r"\r\n?", "\n", data[:50_000].decode(errors="ignore")).replace("\xa0", " ")
    first = head.lstrip("\n").partition("\n")[0]
    for matches, read, kind, depth_unit in (
        (_ISC_HEADER.search(head), _isc_events, "ISC CSV", "km"),
        (_ISF_ORIGINS.search(head), _isf_events, "ISF", "km"),
        (_NDK.match(head), _ndk_events, "ndk", "m"),
        (_NORDIC.fullmatch(first.rstrip().ljust(79)), _nordic_events, "Nordic", "m"),
    ):
        if matches:
            lines = [line.replace("\xa0", " ").rstrip() for line in io.TextIOWrapper(io.BytesIO(data), "utf-8")]
            events = dict(read(list(enumerate(lines, 1)), source))
            return event_table(events.values(), source, kind, lines=list(events), depth_unit=depth_unit)
    return None


def _broken(number: int, line: str, kind: str) -> tuple[int, Event]:
    return number, damaged(f"{quoted(line)} is not sound {kind}")


def _before_stop(lines: Numbered, source: str, resume: re.Pattern[str]) -> Numbered:
    """The lines from each that `resume` finds to the next STOP, since downloads may have been joined."""
    kept, inside = [], False
    for number, line in lines:
        inside = (inside or bool(resume.match(line))) and line.strip() != "STOP"
        if inside and line:
            kept.append((number, line))
    if inside:
        warn(f"{source} does not end with STOP, as a whole bulletin does: check that the download was complete.")
    return kept


def _isc_events(lines: Numbered, source: str) -> Iterator[tuple[int, Event]]:
    """Each row has one origin, and then an author, a scale and a value for each of its magnitudes."""
    typed = True
    for number, line in _before_stop(lines, source, _ISC_HEADER):
        if header := _ISC_HEADER.match(line):
            typed = bool(header[1])
            continue
        cells = [cell.strip() for cell in re.sub(r"</?a\b[^>]*>", "", line).split(",")]
        kind = cells.pop(1) if typed and len(cells) > 1 else ""
        if len(cells) < 8 or not cells[0].isdecimal() or any(cells[len(cells) - (len(cells) - 8) % 3 :]):
            yield _broken(number, line, "ISC CSV")
            continue
        name, _, date, clock, latitude, longitude, depth, _, *rest = cells
        sizes = zip(rest[2::3], rest[1::3], rest[::3], strict=False)
        origin = Origin(f"{date} {clock or '?'}", longitude, latitude, depth)
        yield number, Event(name, kind, [origin], [Magnitude(*size) for size in sizes if size[0]])


def _isf_events(lines: Numbered, source: str) -> Iterator[tuple[int, Event]]:
    """Read here by the format's fixed columns, since ObsPy cuts the ISC's nine-digit event ids to eight letters."""
    title = re.compile(r"(?i)event +(\S+)")
    lines = _before_stop(lines, source, re.compile(r"(?i)event +\S*\d"))
    starts = [index for index, (_, line) in enumerate(lines) if title.match(line)]
    for start, end in zip(starts, [*starts[1:], len(lines)], strict=False):
        origins: list[Origin] = []
        kinds, magnitudes, block = [], [], ""
        for number, line in lines[start + 1 : end]:
            if line.lstrip().startswith("("):
                if block == "origins" and origins and "#PRIME" in line.upper():
                    origins[-1] = origins[-1]._replace(preferred=True)
                elif block == "origins" and origins and "#CENTROID" in line.upper():
                    origins[-1] = origins[-1]._replace(kind="centroid")
            elif _ISF_ORIGINS.match(line):
                block = "origins"
            elif re.match(r"Magnitude +Err", line):
                block = "magnitudes"
            elif re.match(r"Sta +Dist|Year +Volume|Effects +|Net +Chan", line):
                block = "other"
            elif block == "origins" and re.match(r"\d{4}/\d\d/\d\d ", line):
                mode = "manual" if line[111:112] == "m" else ""
                time, longitude, latitude, depth = map(str.strip, (line[:22], line[45:54], line[36:44], line[71:76]))
                origins.append(Origin(time, longitude, latitude, depth, mode=mode))
                kinds.append(line[115:117].strip())
            elif block == "magnitudes" and re.match(r".{5}[ <>][ \d-]\d\.\d", line):
                magnitudes.append(Magnitude(line[6:10].strip(), line[:5].strip(), line[20:29].strip()))
            elif block != "other":
                yield _broken(number, line, "ISF")
                break
        else:
            primes = (kind for kind, origin in zip(kinds, origins, strict=True) if origin.preferred)
            kind = next(primes, "".join(kinds[-1:]))
            yield lines[start][0], Event(lines[start][1].split()[1], kind, origins, magnitudes)


def _ndk_events(lines: Numbered, source: str) -> Iterator[tuple[int, Event]]:
    """The hypocentre, where the rupture began, with the centroid's moment magnitude."""
    read = _obspy(source, "ndk")
    lines = [(number, line) for number, line in lines if line]
    blocks = [lines[start : start + 5] for start in range(0, len(lines), 5)]
    for start in range(0, len(blocks), _NDK_BATCH):
        batch = blocks[start : start + _NDK_BATCH]
        events = _quietly(read, "\n".join(line for block in batch for _, line in block))
        # ObsPy skips an event that it cannot read.
        by_name = {event.event_descriptions[-1].text: from_obspy(event) for event in events}
        for block in batch:
            name = block[1][1][:16].strip() if len(block) == 5 else ""
            if name not in by_name:
                yield _broken(*block[0], "ndk")
                continue
            hypocentres = [origin for origin in by_name[name].origins if origin.kind != "centroid"]
            yield block[0][0], by_name[name]._replace(id=name, origins=hypocentres)


def _nordic_events(lines: Numbered, source: str) -> Iterator[tuple[int, Event]]:
    """Blank lines part the events, except in a compact file, which has one line for each."""
    read = _obspy(source, "Nordic")
    blocks = [list(block) for filled, block in groupby(lines, lambda item: bool(item[1])) if filled]
    if len(blocks) == 1 and all(_NORDIC.fullmatch(line.ljust(79)) for _, line in blocks[0]):
        blocks = [[item] for item in blocks[0]]
    for (number, first), *rest in blocks:
        # Origins, their finer digits and the id. Phases would take most of the time.
        wanted = [first.ljust(79)[:79] + "1", *(line for _, line in rest if line[79:80] in ("1", "H", "I"))]
        events = _quietly(read, "\n".join([*wanted, _NORDIC_PHASES, ""])) if _NORDIC.fullmatch(wanted[0]) else []
        if len(events) != 1:
            yield _broken(number, first, "Nordic")
            continue
        event, name = from_obspy(events[0]), re.search(r"ID:(\d+)", "".join(wanted))
        magnitudes = [magnitude._replace(preferred=False) for magnitude in event.magnitudes]
        yield number, event._replace(id=name[1] if name else "", magnitudes=magnitudes)


def _obspy(source: str, kind: str) -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return partial(import_module("obspy").read_events, format=kind.upper())
    except ImportError:
        raise InputError(
            f"{source} is in the {kind} format, which is read through ObsPy: install it with "
            "pip install 'etas-jax[obspy]', or convert the file to QuakeML or CSV."
        ) from None


def _quietly(read: Any, text: str) -> list[Any]:
    """ObsPy's events, or none if it fails. It warns and prints about parts of an event that are not used here."""
    with warnings.catch_warnings(), redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        try:
            return list(read(io.BytesIO(text.encode("ascii", "replace"))))
        except Exception:  # It raises errors of many kinds.
            return []
