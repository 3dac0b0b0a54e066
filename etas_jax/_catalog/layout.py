"""Finding a table's header among its first rows, or knowing a headerless format by its values."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise, takewhile, zip_longest

from etas_jax._base.errors import InputError
from etas_jax._catalog.header import AXES, TIME_ROLES, candidates, missing_roles, role_of
from etas_jax._catalog.numbers import NUMBER
from etas_jax._catalog.options import Options
from etas_jax._catalog.sample import Look
from etas_jax._catalog.table import DATE, ROWS_PER_FAULT, SUMMARY_LABEL, Layout, NoCatalogue
from etas_jax._catalog.zones import zone_in

HEAD_ROWS = 300
_MOST_NAMES = 20_000
_ZMAP = ("longitude", "latitude", "year", "month", "day", "magnitude", "depth", "hour", "minute", "second")
_CSEP = ("lon", "lat", "mag", "time_string", "depth", "catalog_id", "event_id")
_FDSN = ("EventID", "Time", "Latitude", "Longitude", "Depth/km", *[""] * 5, "Magnitude", "", "", "EventType")
_SCEDC = ("date", "time", "ET", "", "mag", "", "lat", "lon", "depth", "", "evid", "", "")
_PARTS = ("year", "month", "day", "hour", "minute", "second")
_HYPODD = ("id", "lat", "lon", "depth", *[""] * 6, *_PARTS, "mag")
_GROWCLUST = (*_PARTS, "evid", "lat", "lon", "depth", "mag")
# A clock, an angle with its marks, or a depth with its unit.
_MARKED = re.compile(r"\d\d?:\d\d\S*|[NSEW]?-?\d[\d.,]* ?([°º度].{0,16}|[NSEWO][\d. ]*|km)")
_KINDS = {
    "FDSN text": {"eventid", "depth/km", "magtype"},
    "SCEDC text": {"et", "evid", "ngrm"},
    "ComCat CSV": {"magtype", "net", "updated", "place"},
    "pyCSEP CSV": {"time_string", "catalog_id"},
}

Head = Mapping[str, Sequence[list[str]]]


def find_header(head: Head, options: Options) -> tuple[str, int] | None:
    """The way of splitting, and the row, that give the most names of known columns."""
    best, most = None, (False, False, 1)
    names_left = _MOST_NAMES
    for index in range(max(map(len, head.values()), default=0)):
        for way, rows in head.items():
            if 1 < len(rows[index]) < names_left and not is_data(rows[index]):
                names_left -= len(rows[index])
                found = candidates(rows[index], options.chosen)
                whole = not missing_roles(found)
                # Spaces also split names like "Magnitude Type", so any other separator that works comes first.
                score = (whole, whole and way != " ", len(found))
                if score > most:
                    best, most = (way, index), score
        if best and most[0] and is_data(head[best[0]][index]):
            break
    return best


def find_layout(head: Head, source: str, options: Options, lines: Sequence[str] = ()) -> tuple[str, int, Layout]:
    """The way of splitting rows, the number of rows above the events, and the layout. `lines` are the rows unsplit."""
    way, above, layout = _find_layout(head, source, options, lines)
    events = [row for row in head[way][above:] if is_data(row)]
    if way == " " and events and layout.kind == "table":
        layout = replace(layout, spans=_spans(layout.names, events, given=bool(options.names)))
        if options.names:
            width = max(len(join_fields(events[0], layout.spans)), len(options.names))
            layout = replace(layout, names=layout.names[:width])
    return way, above, layout


def _find_layout(head: Head, source: str, options: Options, lines: Sequence[str]) -> tuple[str, int, Layout]:
    header = None if options.names else find_header(head, options)
    if header and not missing_roles(candidates(head[header[0]][header[1]], options.chosen)):
        return _headed(head, *header, lines)
    start = _first_data(head)
    if not start:
        if header:
            return _headed(head, *header, lines)
        raise NoCatalogue(
            f"{source} holds no table of events: give a file with columns for time, longitude, latitude and magnitude."
        )
    way, index = start
    rows = head[way]
    layout = _unheaded(rows[index:], options)
    if not layout:
        if header and header[0] == way:
            names = rows[header[1]]
            if _fits(names, rows[index], way) or (header[1] == index - 1 and len(candidates(names, {})) > 2):
                return _headed(head, *header, lines)
        filled = [at for at in range(index) if re.search(r"\w", "".join(rows[at]))]
        fitting = list(takewhile(lambda at: _fits(rows[at], rows[index], way), reversed(filled[-2:])))
        if fitting and 2 * _values(rows[fitting[0]]) < len(rows[fitting[0]]):
            return _headed(head, way, fitting[-1], lines)
        layout = Layout("table", [""] * len(rows[index]))
    # Damaged events at the top must not pass for a title.
    while index and _values(above := rows[index - 1]) >= max(2, len(above) / 2) and above[0][:1] not in ("#", "%"):
        index -= 1
    return way, index, replace(layout, preamble=rows[:index], titles=[" ".join(row) for row in rows[:index]])


def _fits(names: Sequence[str], event: Sequence[str], way: str) -> bool:
    """Whether a row has as many names as this event's columns call for."""
    if way != " ":
        return sum(map(bool, names)) > 1 and len(_trimmed(event)) <= len(names) and len(_trimmed(names)) <= len(event)
    names = [name for name in names if name.strip("#%")]
    return len(names) > 3 and _width(join_fields(list(event), _spans(names, [event]))) <= len(names) <= len(event)


def _trimmed(row: Sequence[str]) -> list[str]:
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        del cells[-1]
    return cells


def _headed(head: Head, way: str, index: int, lines: Sequence[str]) -> tuple[str, int, Layout]:
    rows = head[way]
    names = [name.strip() for name in rows[index]]
    names[0] = names[0].lstrip("#% ")
    if way == " " and not names[0]:
        del names[0]
    lower = {name.lower() for name in names}
    kind = next((kind for kind, marks in _KINDS.items() if marks <= lower), "table")
    first = last = index
    if _continues(rows, index + 1, names, way):
        last, below = index + 1, [cell.strip().lstrip("#%") for cell in rows[index + 1]]
        if way == " " and len(below) != len(names):
            below = _aligned(names, lines[index], lines[last])
        names = _merged(names, below)
    elif way != " " and _continues(rows, index - 1, names, way) and sum(map(bool, rows[index - 1])) > 1:
        first, names = index - 1, _merged([cell.strip() for cell in rows[index - 1]], names, lower_leads=True)
    titles = [" ".join(row) for row in rows[:first]]
    return way, last + 1, Layout(kind, _trimmed(names), rows[: last + 1], titles=titles)


def _continues(rows: Sequence[list[str]], index: int, names: Sequence[str], way: str) -> bool:
    """Whether this row is another line of the header, and not an event, a comment or a rule."""
    row = rows[index] if 0 <= index < len(rows) else []
    text = re.sub(r"(?i)(utc|gmt) ?[+-][\d:]+|wgs ?84", "utc", "".join(row))
    if not re.search(r"[^\W\d_]|[°'′]", text) or re.search(r"\d", text) or _trimmed(row) == _trimmed(names):
        return False
    if way == " ":
        return len(row) <= len(names) + 1 and (len(row) > len(names) / 2 or text[:1] in "([") and text[0] != "<"
    return len(_trimmed(names)) <= len(row) or way == "cells"


def _aligned(names: Sequence[str], upper: str, lower: str) -> list[str]:
    """For each name, the words of the lower line that stand nearest below it."""
    centres, end = [], 0
    for name in names:
        start = upper.find(name, end)
        centres.append(start + len(name) / 2)
        end = start + len(name)
    below = [""] * len(names)
    for word in re.finditer(r"[^\s#%]+", lower):
        distances = [abs(centre - sum(word.span()) / 2) for centre in centres]
        below[distances.index(min(distances))] += f" {word[0]}"
    return below


def _merged(upper: Sequence[str], lower: Sequence[str], *, lower_leads: bool = False) -> list[str]:
    """One name from two lines. An upper cell also covers the blank ones after it, as merged cells leave them."""
    names, group = [], ""
    for top, bottom in zip_longest(upper, lower, fillvalue=""):
        bottom = bottom.strip("()[] ") if bottom.strip("()[] -") else ""
        group = top or group
        # Only a place or a time has parts.
        inherited = not top and bool(bottom) and role_of(group) in (*AXES, *TIME_ROLES)
        top = group if inherited else top
        if not (top and bottom):
            names.append(top or bottom)
        elif role_of(top) in AXES and role_of(f"{top} {bottom}") not in ("", role_of(top)):
            names.append(f"{top} {bottom}")
        elif role_of(bottom) and (lower_leads or not role_of(top) or inherited):
            names.append(_qualified(bottom, top))
        else:
            names.append(_qualified(top, bottom))
    return names


def _qualified(name: str, aside: str) -> str:
    """A strange word in brackets would be taken for a time zone, where it is only the name in another language."""
    both = f"{name} ({aside})"
    return name if zone_in(both) == "local" and zone_in(aside) is None else both


def join_fields(row: list[str], spans: Sequence[tuple[int, int]]) -> list[str]:
    for position, count in spans:
        row = [*row[:position], " ".join(row[position : position + count]), *row[position + count :]]
    return row


def _width(row: Sequence[str]) -> int:
    """The fields of a row between spaces, with the words at its end counted as one."""
    words = len(list(takewhile(lambda cell: cell[:1].isalpha() or cell[:1] in "([", reversed(row))))
    return len(row) - max(words - 1, 0)


def _spans(names: Sequence[str], events: Sequence[Sequence[str]], *, given: bool = False) -> list[tuple[int, int]]:
    """The names that stand over several fields between spaces, such as DATE over 2018 MAR 3."""
    looks = [Look([row[at] for row in events if at < len(row)]) for at in range(len(events[0]) + 9)]
    spare = sorted(map(_width, events))[len(events) // ROWS_PER_FAULT] - len(names)
    spans, at = [], 0
    for position, (role, following) in enumerate(pairwise([*map(role_of, names), ""])):
        count = 1
        if at >= len(events[0]):
            break
        if role in ("date", "time") or (not role and spare > 0 and not given):
            count = _time_fields(looks[at:], role, following, spare, given)
        elif role in AXES and not following.startswith(role) and spare > 0:
            count += looks[at].whole and following != "minute" and looks[at + 1].within(0, 60)
            count += spare >= count and looks[at + count].like("[NS]" if role == "latitude" else "[EWO]")
        spans += [(position, count)] * (count > 1)
        at, spare = at + count, spare - count + 1
    return spans


def _time_fields(looks: Sequence[Look], role: str, following: str, spare: int, given: bool) -> int:
    """How many fields a name takes, where a row has `spare` more than there are names."""
    date = int(looks[0].kind == "date")
    if following != "month" and _is_split_date(*looks[:3]) and (role or spare > 1):
        date = 3
    if date:
        # A name that is not known may be the clock's own.
        if following in ("time", "date", "hour") or not (following or role == "time" or given or spare >= date):
            return date
    elif role != "time" or following == "minute":
        return 1
    first, second, third, *rest = looks[date:]
    if first.kind == "clock":
        return date + 1 + (spare > date and second.like(r"[AP]M|UTC|GMT"))
    if first.is_part("hour") and second.is_part("minute") and spare > date - (role == "time" and not given):
        # The last names may stand over blanks, so seconds are also told from a coordinate by their decimals.
        before_place = 1 < rest[0].decimals == rest[1].decimals > third.decimals
        return date + 2 + (third.is_part("second") and (spare > date + 1 or before_place))
    return max(date, 1)


def _is_split_date(first: Look, middle: Look, last: Look) -> bool:
    if first.is_part("year"):
        return middle.is_part("month") and last.is_part("day")
    return last.is_part("year") and all(look.is_part("day") or look.is_part("month") for look in (first, middle))


def _values(row: Sequence[str]) -> int:
    return sum(
        bool(NUMBER.fullmatch(cell) or DATE.match(cell) or _MARKED.fullmatch(cell)) for cell in map(str.strip, row)
    )


def is_data(row: Sequence[str]) -> bool:
    return _values(row) >= 3 and not row[0].startswith(("#", "%")) and not SUMMARY_LABEL.fullmatch(row[0])


def _first_data(head: Head) -> tuple[str, int] | None:
    for index in range(max(map(len, head.values()), default=0)):
        # Decimal commas also split into numbers, so any other separator that works comes first.
        ways = [
            way
            for way in sorted(head, key=lambda way: (way == ",", way == " "))
            if is_data(row := head[way][index]) and (way != " " or _values(row) >= len(row) / 2)
        ]
        # Fields that still hold the commas between them were split in the wrong place.
        if len(ways) > 1 and ways[0] == " " and any(re.search(r",$|[,.].*,|,\D", cell) for cell in head[" "][index]):
            del ways[0]
        if ways:
            return ways[0], index
    return None


def _unheaded(rows: Sequence[list[str]], options: Options) -> Layout | None:
    first = [cell.strip() for cell in rows[0]]
    width = len(first)
    if options.names:
        if len(options.names) > width:
            raise InputError(f"columns= (--columns) has {len(options.names)} names for {width} columns: give fewer.")
        return Layout("table", [*options.names, *[""] * (width - len(options.names))])
    if width == len(_CSEP) and DATE.match(first[3]) and _values(first[:3]) == 3 and first[5].lstrip("-").isdigit():
        return Layout("pyCSEP CSV", _CSEP)
    if width == len(_SCEDC) and re.match(r"\d{4}/\d\d/\d\d \S+ [a-z]{2} [lrt] ", " ".join(first)):
        return Layout("SCEDC text", _SCEDC)
    if width in (13, 14) and re.match(r"\d{4}-\d\d-\d\dT", first[1]) and first[9][:1] in ("m", "M"):
        return Layout("FDSN text", _FDSN[:width])
    data = [row for row in rows if is_data(row)]
    if width >= 9 and sum(map(_is_zmap, data)) > 0.6 * len(data):
        return Layout("ZMAP", [*_ZMAP, *[""] * width][:width])
    looks = [Look([row[at] for row in data if at < len(row)]) for at in range(min(width, 17))]
    for kind, names, widths in (("hypoDD", _HYPODD, (18, 24)), ("GrowClust", _GROWCLUST, (25,))):
        timed = all(width in widths and looks[names.index(part)].is_part(part) for part in _PARTS)
        if timed and looks[names.index("lat")].within(-90, 90) and looks[names.index("lat") - 1].whole:
            return Layout(kind, [*names, *[""] * width][:width])
    return None


def _is_zmap(row: Sequence[str]) -> bool:
    try:
        lon, lat, year, month, day, magnitude, _, hour, minute = (float(cell.replace(",", ".")) for cell in row[:9])
    except ValueError:
        return False
    parts = all(
        part % 1 == 0 and 0 <= part <= most for part, most in ((month, 12), (day, 31), (hour, 24), (minute, 60))
    )
    return parts and abs(lon) <= 360 and abs(lat) <= 90 and 1000 <= year < 3000 and not magnitude > 10
