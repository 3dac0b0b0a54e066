"""One origin and one magnitude for each event of a bulletin that lists several."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from etas_jax._catalog.header import Column
from etas_jax._catalog.remarks import note
from etas_jax._catalog.table import RawTable, RowFault
from etas_jax._catalog.text import counted, printable

EVENT_COLUMNS = {
    "time": "origin time (UTC)",
    "longitude": "origin longitude",
    "latitude": "origin latitude",
    "magnitude": "mag",
    "depth": "origin depth (m)",
    "event_id": "publicID",
    "event_type": "type",
    "status": "evaluationStatus",
}
# From this size ML and mb begin to saturate, and Ms is the better measure.
_MS_LEADS_FROM = 6.0


class Origin(NamedTuple):
    """A solution's values as text, so that a bad one can be shown. The depth is in the unit of its table's header."""

    time: str = ""
    longitude: str = ""
    latitude: str = ""
    depth: str = ""
    preferred: bool = False
    status: str = ""
    mode: str = ""
    kind: str = ""
    created: str = ""


class Magnitude(NamedTuple):
    value: str = ""
    scale: str = ""
    agency: str = ""
    preferred: bool = False
    status: str = ""

    @property
    def size(self) -> float:
        try:
            return float(self.value)
        except ValueError:
            return math.inf  # It sorts last, and is refused by its text if it is chosen.


class Event(NamedTuple):
    id: str
    kind: str
    origins: list[Origin]
    magnitudes: list[Magnitude]
    damage: str = ""


def damaged(cause: str) -> Event:
    """An event of which nothing can be read."""
    return Event("", "", [], [], cause)


def event_table(
    events: Iterable[Event], source: str, kind: str, *, lines: Sequence[int] | None = None, depth_unit: str = "m"
) -> RawTable:
    """`lines` are those on which the events begin, in a format that has lines."""
    faults = []

    def noting_damage() -> Iterator[Event]:
        for row, event in enumerate(events):
            if event.damage:
                faults.append(RowFault([row], event.damage, "correct or remove that event"))
            yield event

    rows = event_rows(noting_damage(), source)
    names = EVENT_COLUMNS | {"depth": f"origin depth ({depth_unit})"}
    columns = {role: Column(index, name) for index, (role, name) in enumerate(names.items())}
    cells = {role: [row[column.position] for row in rows] for role, column in columns.items()}
    if lines is None:
        return RawTable(source, kind, columns, cells, range(1, len(rows) + 1), "event", faults=faults)
    return RawTable(source, kind, columns, cells, lines, faults=faults)


def event_rows(events: Iterable[Event], source: str) -> list[tuple[str, ...]]:
    """The cells under `EVENT_COLUMNS`, with a note of each rule that had to choose."""
    rows: list[tuple[str, ...]] = []
    origins_chosen, scales = 0, Counter[str]()
    for event in events:
        origin, magnitude = _best_origin(event.origins), _best_magnitude(event.magnitudes)
        origins_chosen += len(event.origins) > 1 and not origin.preferred
        if len(event.magnitudes) > 1 and not magnitude.preferred:
            scales[printable(magnitude.scale[:10]) or "no scale"] += 1
        rows.append((*origin[:3], magnitude.value, origin.depth, event.id, event.kind, origin.status))
    if origins_chosen:
        note(
            f"{source} prefers none of the origins of {counted(origins_chosen, 'event')}: took a hypocentre before a "
            "centroid, a reviewed one before an automatic one, and then the latest."
        )
    if scales:
        note(
            f"{source} prefers none of the magnitudes of {counted(scales.total(), 'event')}: took a moment magnitude, "
            f"or else Ms if it reaches {_MS_LEADS_FROM:g}, or else ML, mb or Ms in that order "
            f"({', '.join(f'{scale}: {count:,}' for scale, count in scales.most_common(8))})."
        )
    return rows


def _best_origin(origins: list[Origin]) -> Origin:
    def merit(origin: Origin) -> tuple[bool | str, ...]:
        return (
            origin.preferred,
            origin.status != "rejected",
            all(origin[:3]),
            origin.kind != "centroid",
            origin.status in ("final", "reviewed", "confirmed") or origin.mode == "manual",
            origin.created,
        )

    return max(origins, key=merit, default=Origin())


def _best_magnitude(magnitudes: list[Magnitude]) -> Magnitude:
    """The preferred one. Else, on the best scale, the Global CMT project's or the median."""
    given = [magnitude for magnitude in magnitudes if magnitude.value]
    if preferred := [magnitude for magnitude in given if magnitude.preferred]:
        return preferred[0]
    given = [magnitude for magnitude in given if magnitude.status != "rejected"] or given
    families: dict[str, list[Magnitude]] = {}
    for magnitude in sorted(given, key=lambda magnitude: magnitude.size):
        # Mwp and Mw(mB) are quick estimates of the moment magnitude, which run low for the greatest events.
        scale = magnitude.scale.lower().replace("mw(", "mwp")
        family = next(name for name in ("mwp", "mw", "ms", "ml", "mb", "") if scale.startswith(name))
        families.setdefault(family, []).append(magnitude)
    best = {}
    for family, members in families.items():
        members = [member for member in members if member.agency.upper() in ("GCMT", "HRVD")] or members
        best[family] = members[len(members) // 2]
    large = ["ms"] if "ms" in best and best["ms"].size >= _MS_LEADS_FROM else []
    return next((best[name] for name in ("mw", "mwp", *large, "ml", "mb", "ms", "") if name in best), Magnitude())


def from_obspy(event: Any) -> Event:
    def text(value: object) -> str:
        return "" if value is None else str(value)

    origins = [
        Origin(
            text(origin.time).rstrip("Z"),
            text(origin.longitude),
            text(origin.latitude),
            text(origin.depth),
            preferred=str(origin.resource_id) == str(event.preferred_origin_id),
            status=text(origin.evaluation_status),
            mode=text(origin.evaluation_mode),
            kind=text(origin.origin_type),
            created=text(getattr(origin.creation_info, "creation_time", None)),
        )
        for origin in event.origins
    ]
    magnitudes = [
        Magnitude(
            text(magnitude.mag),
            text(magnitude.magnitude_type),
            text(
                getattr(magnitude.creation_info, "agency_id", None) or getattr(magnitude.creation_info, "author", None)
            ),
            preferred=str(magnitude.resource_id) == str(event.preferred_magnitude_id),
            status=text(magnitude.evaluation_status),
        )
        for magnitude in event.magnitudes
    ]
    return Event(str(event.resource_id), text(event.event_type), origins, magnitudes)
