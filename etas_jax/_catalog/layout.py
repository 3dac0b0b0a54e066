"""Finding a table's header among its first rows, or knowing a headerless format by its values."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from etas_jax._base.errors import InputError
from etas_jax._catalog.header import candidates, missing_roles
from etas_jax._catalog.options import Options
from etas_jax._catalog.rows import DATE, NUMBER, Layout
from etas_jax._catalog.text import quoted

HEAD_ROWS = 300
_MOST_NAMES = 20_000
_ZMAP = ("longitude", "latitude", "year", "month", "day", "magnitude", "depth", "hour", "minute", "second")
_CSEP = ("lon", "lat", "mag", "time_string", "depth", "catalog_id", "event_id")
_FDSN = ("EventID", "Time", "Latitude", "Longitude", "Depth/km", *[""] * 5, "Magnitude", "", "", "EventType")
_SCEDC = ("date", "time", "ET", "", "mag", "", "lat", "lon", "depth", "", "evid", "", "")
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
            if 1 < len(rows[index]) < names_left and not _is_data(rows[index]):
                names_left -= len(rows[index])
                found = candidates(rows[index], options.chosen)
                whole = not missing_roles(found)
                # Spaces also split names like "Magnitude Type", so any other separator that works comes first.
                score = (whole, whole and way != " ", len(found))
                if score > most:
                    best, most = (way, index), score
        if best and most[0] and _is_data(head[best[0]][index]):
            break
    return best


def find_layout(head: Head, source: str, options: Options) -> tuple[str, int, Layout]:
    """The way of splitting rows, the number of rows above the events, and the layout."""
    header = None if options.names else find_header(head, options)
    if header and not missing_roles(candidates(head[header[0]][header[1]], options.chosen)):
        return _headed(head, *header)
    start = _first_data(head)
    if start:
        way, index = start
        layout = _unheaded(head[way][index:], options)
        if layout:
            # Damaged events at the top must not pass for a title.
            while (
                index
                and _values(above := head[way][index - 1]) >= max(2, len(above) / 2)
                and above[0][:1] not in ("#", "%")
            ):
                index -= 1
            return way, index, replace(layout, preamble=head[way][:index])
    if header:
        return _headed(head, *header)
    if not start:
        raise InputError(
            f"{source} holds no table of events: give a file with columns for time, longitude, latitude and magnitude."
        )
    raise InputError(
        f"{source} has no header that names its columns (line {index + 1} is {quoted(' '.join(head[way][index]))}): "
        "name them in order with columns= (--columns latitude,longitude,magnitude,time), and give origin= (--origin) "
        "if times are days since some moment."
    )


def _headed(head: Head, way: str, index: int) -> tuple[str, int, Layout]:
    names = [name.strip() for name in head[way][index]]
    names[0] = names[0].lstrip("#% ")
    if way == " " and not names[0]:
        del names[0]
    while not names[-1]:
        del names[-1]
    lower = {name.lower() for name in names}
    kind = next((kind for kind, marks in _KINDS.items() if marks <= lower), "table")
    below = head[way][index + 1] if index + 1 < len(head[way]) else []
    units = {"km", "m", "deg", "utc"} & {cell.strip("()[] ").lower() for cell in below}
    if units and len(below) >= len(names) and not re.search(r"\d", "".join(below)):
        names = [f"{name} ({unit.strip('()[] ')})" if unit else name for name, unit in zip(names, below, strict=False)]
    return way, index + 1, Layout(kind, names, head[way][: index + 1])


def _values(row: Sequence[str]) -> int:
    return sum(bool(NUMBER.fullmatch(cell.strip()) or DATE.match(cell.strip())) for cell in row)


def _is_data(row: Sequence[str]) -> bool:
    return _values(row) >= 3 and not row[0].startswith(("#", "%"))


def _first_data(head: Head) -> tuple[str, int] | None:
    for index in range(max(map(len, head.values()), default=0)):
        # Decimal commas also split into numbers, so any other separator that works comes first.
        for way in sorted(head, key=lambda way: (way == ",", way == " ")):
            row = head[way][index]
            if _is_data(row) and (way != " " or (_values(row) >= len(row) / 2 and not row[0].endswith(","))):
                return way, index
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
    data = [row for row in rows if _is_data(row)]
    if width >= 9 and sum(map(_is_zmap, data)) > 0.6 * len(data):
        return Layout("ZMAP", [*_ZMAP, *[""] * width][:width])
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
