"""Which of a table's columns hold its dates and clocks, and what to do when several do."""

import re
from dataclasses import dataclass, replace
from datetime import UTC, datetime, tzinfo

import numpy as np

from etas_jax._base.errors import InputError
from etas_jax._catalog.header import Column, preference, role_of
from etas_jax._catalog.remarks import gathered, note
from etas_jax._catalog.sample import Draft
from etas_jax._catalog.table import RawTable
from etas_jax._catalog.text import quoted
from etas_jax._catalog.times import HALVES, written_times
from etas_jax._catalog.zones import ABBREVIATIONS, zone_in

_PARTS = ("year", "month", "day", "hour", "minute", "second")
_ZONE_STEP_SECONDS, _WIDEST_ZONE_SECONDS = 900, 14 * 3600


def sort_by_values(draft: Draft) -> None:
    """Put right the names that mislead: a date under "time", a clock under "date" or "ot", milliseconds under "ms"."""
    found, chosen = draft.found, draft.options.chosen
    for role, other, kind in (("time", "date", "date"), ("date", "time", "clock")):
        if role not in chosen and other not in chosen:
            for column in [column for column in found.get(role, []) if draft.look(column.position).kind == kind]:
                found[role].remove(column)
                found.setdefault(other, []).append(column)
    for index, column in enumerate(found.get("time", [])):
        look = draft.look(column.position)
        if column.rank > 1 and (look.kind in ("clock", "stamp") or (found.get("date") and look.could_be_clock)):
            found["time"][index] = replace(column, rank=1) if column.rank > 2 else column
    for column in list(found.get("magnitude", []) if "magnitude" not in chosen else []):
        look = draft.look(column.position)
        if column.words == ["ms"] and look.whole and look.within(0, 999) and np.median(look.values) > 10:
            found["magnitude"].remove(column)
            found["millisecond"] = [column]
    draft.found = {role: sorted(columns, key=preference) for role, columns in found.items() if columns}


def infer_time(draft: Draft) -> None:
    """Complete the date and the clock, as far as the minute, from the columns that no name gave."""
    columns = draft.columns
    only_clock = "time" in columns and draft.look(draft.at("time")).could_be_clock and draft.options.origin is None
    if not {"date", "year"} & columns.keys() and ("time" not in columns or only_clock):
        _infer_date(draft)
    if "year" in draft.columns and "date" not in draft.columns and "day_of_year" not in draft.columns:
        _follow(draft, "year", "month", "day")
    if (last := _end_of_date(draft)) is not None and not _has_clock(draft):
        _infer_clock(draft, last)
    if "hour" in draft.columns and draft.look(draft.at("hour")).is_part("hour"):
        _follow(draft, "hour", "minute")


def _infer_date(draft: Draft) -> None:
    free = draft.free()
    for role, kind in (("time", "stamp"), ("date", "date")):
        if role not in draft.columns and (found := [at for at in free if draft.look(at).kind == kind]):
            draft.found[role] = sorted(map(draft.column, found), key=preference)
            return draft.assume(role, draft.found[role][0].position)
    for at in free:
        looks = [draft.look(at + step) for step in range(3)]
        if looks[0].is_part("year") and looks[1].is_part("month") and looks[2].is_part("day"):
            return draft.assume("year", at)
        if looks[2].is_part("year") and draft.is_free(at + 1) and draft.is_free(at + 2):
            orders = {"dmy": ("day", "month"), "mdy": ("month", "day")}
            fits = [name for name, parts in orders.items() if all(map(type(looks[0]).is_part, looks, parts))]
            if order := draft.options.date_order if draft.options.date_order in fits else len(fits) == 1 and fits[0]:
                for step, part in enumerate((*orders[order], "year")):
                    draft.assume(part, at + step)
                return None
            if fits:
                raise InputError(
                    f"{draft.source}: columns {at + 1} and {at + 2} could have the day or the month first: give "
                    "date_order= (--date-order) as dmy or mdy."
                )
        if looks[0].like(r"\d\d[0-3]\d[0-3]\d|[0-3]\d[0-3]\d(19|20)\d\d") and looks[1].could_be_clock:
            return draft.assume("date", at)
    now = datetime.now(UTC)
    spans = ((1900, now.year + 1), (1e9, now.timestamp() + 1e6), (1e11, 1e3 * now.timestamp() + 1e9))
    counts = [at for at in free if any(draft.look(at).within(*span) for span in spans)]
    counts = [at for at in counts if not draft.look(at).is_part("year")]
    return draft.assume("time", counts[0]) if len(counts) == 1 and "time" not in draft.columns else None


def _follow(draft: Draft, *parts: str) -> None:
    """Take each missing part from the column after the part before it."""
    for before, part in zip(parts, parts[1:], strict=False):
        if before in draft.columns and part not in draft.columns:
            position = draft.at(before) + 1
            if draft.is_free(position) and draft.look(position).is_part(part):
                draft.assume(part, position)


def _end_of_date(draft: Draft) -> int | None:
    roles = ["date"] if "date" in draft.columns else ["year", "month", "day", "day_of_year"]
    return max((draft.at(role) for role in roles if role in draft.columns), default=None)


def _has_clock(draft: Draft) -> bool:
    columns = draft.columns
    if "hour" in columns or ("date" in columns and draft.look(draft.at("date")).kind == "stamp"):
        return True
    if "time" in columns:
        return columns["time"].rank <= 1 or not {"date", "day"} & columns.keys()
    counted = next(role for role in ("date", "day", "day_of_year", "year") if role in columns)
    return bool(len(draft.look(draft.at(counted)).values)) and not draft.look(draft.at(counted)).whole


def _infer_clock(draft: Draft, last: int) -> None:
    clocks = [at for at in draft.free() if draft.look(at).kind in ("clock", "stamp")]
    if clocks:
        draft.found["time"] = sorted(map(draft.column, clocks), key=preference)
        draft.assume("time", draft.found["time"][0].position)
    elif draft.is_free(last + 1) and draft.look(last + 1).could_be_clock:
        draft.assume("time", last + 1)
    elif draft.is_unused(last + 1) and draft.look(last + 1).is_part("hour") and draft.look(last + 2).is_part("minute"):
        if not role_of(draft.names[last + 1]) and role_of(draft.names[last + 2]) in ("", "minute"):
            draft.assume("hour", last + 1)
    elif "time" in draft.columns and draft.look(draft.at("time")).within(1e8, np.inf):
        # An epoch time says more than the bare date beside it.
        draft.columns = {role: column for role, column in draft.columns.items() if role not in ("date", *_PARTS)}


def _after_minute(draft: Draft) -> int | None:
    """The position after a clock that stops at the minute."""
    if "time" in draft.columns or "minute" not in draft.columns:
        role = "time" if "time" in draft.columns else "hour" if "hour" in draft.columns else "date"
        to_minute = r"(.*[ T])?\d\d?:\d\d(:00)?( ?[AP]M)?Z?|\d{1,4}|\d{12}" if role != "hour" else r"\d\d?:\d\d"
        look = draft.look(draft.at(role)) if role in draft.columns else None
        stops = look and (look.kind or look.could_be_clock) and all(re.fullmatch(to_minute, c) for c in look.cells)
        return draft.at(role) + 1 if stops else None
    return draft.at("minute") + 1


def find_seconds(draft: Draft, *, ask: bool) -> None:
    """Seconds beside a clock that stops at the minute. Numbers that stay small may as well be a depth or a size."""
    position = _after_minute(draft)
    if position is None or "second" in draft.columns or not draft.is_free(position):
        return
    look = draft.look(position)
    if not look.is_part("second") or (ask and not look.values.any()):
        return
    # Seconds fill the minute evenly, which nothing else in a catalogue does.
    even = len(look.values) >= 20 and 20 < np.median(look.values) < 40 and look.values.max() > 50
    if even or (look.values.max() > 10 and ("depth" in draft.columns or "minute" in draft.assumed)):
        draft.assume("second", position)
    elif ask:
        raise draft.doubt(position, "second", "the seconds of the time")


def find_qualifiers(draft: Draft) -> None:
    """Use the columns of am and pm and of time zones, and ask about one that may be the missing clock."""
    clock = max(draft.at(role) for role in ("time", "date", *_PARTS) if role in draft.columns)
    for position in draft.free():
        look = draft.look(position)
        if "am_pm" not in draft.columns and look.like("|".join(map(re.escape, HALVES))):
            draft.assume("am_pm", position)
        elif "zone" not in draft.columns:
            plain = r"UTC|GMT|(UTC|GMT)? ?[+-]\d\d?:\d\d|(UTC|GMT) ?[+-]\d+|(Africa|America|Asia|Europe|Pacific)/\w+"
            near = 0 < position - clock <= 1 + ("am_pm" in draft.columns) or "zone" in draft.column(position).words
            if look.like(plain) or (near and look.like(f"{ABBREVIATIONS}|UTC|local")):
                draft.assume("zone", position)
    if (last := _end_of_date(draft)) is not None and not _has_clock(draft) and draft.is_free(last + 1):
        look = draft.look(last + 1)
        if look.within(0, 240_000) and len(set(look.cells)) > 1:
            raise draft.doubt(last + 1, "hour" if look.within(0, 24) else "time", "the time of day")


@dataclass(frozen=True)
class _Reading:
    """The sampled rows' times by one column, in seconds. `certain` times are in UTC because the file says so."""

    column: Column
    seconds: np.ndarray
    certain: bool

    @property
    def step(self) -> float:
        known = self.seconds[np.isfinite(self.seconds)]
        return next((step for step in (60.0, 1.0) if not (known % step).any()), 0.001)

    def lead(self, other: "_Reading") -> float | None:
        """0 if the two agree, the seconds between their zones if that is all that parts them, and else None."""
        gaps = (self.seconds - other.seconds)[np.isfinite(self.seconds - other.seconds)]
        zones = np.round(gaps / _ZONE_STEP_SECONDS) * _ZONE_STEP_SECONDS
        if not len(gaps) or np.abs(gaps - zones).max() >= max(self.step, other.step, 1.0):
            return None
        # Summer time moves a zone by an hour.
        return float(np.abs(zones).max()) if np.ptp(zones) <= 3600 and np.abs(zones).max() <= 86_400 else None


def settle_rivals(draft: Draft) -> None:
    """Of several columns that give the time, take the most exact if they agree, and the one in UTC if zones differ."""
    for role in ("date", "time"):
        if role not in draft.columns or not draft.rows:
            continue
        best, *others = draft.found.get(role) or [draft.columns[role]]
        tied = [best, *(column for column in others if preference(column) == preference(best))]
        if len(tied) > 1 and (readings := _readings(draft, role, tied)):
            leads = [reading.lead(readings[0]) for reading in readings]
            usable = readings if not any(leads) else [reading for reading in readings if reading.certain]
            if None in leads or not usable:
                raise draft.rivalry(role, tied)
            draft.columns[role] = min(usable, key=lambda reading: (reading.step, not reading.certain)).column
    if "time" in draft.columns and "time" not in draft.options.chosen and draft.options.zone is None:
        _compare_zones(draft)


def _compare_zones(draft: Draft) -> None:
    """An unused time that runs whole hours from the one in use shows that one of them is local."""
    spare = [column for column in draft.found.get("time", []) if draft.is_unused(column.position)]
    spare += [draft.column(at) for at in draft.free() if draft.look(at).kind in ("stamp", "clock")]
    used = _readings(draft, "time", [draft.columns["time"]]) if spare else []
    if not used or used[0].certain:
        return
    for other in _readings(draft, "time", spare[:9]):
        lead, whole = other.lead(used[0]), draft.look(other.column.position).kind != "clock"
        if not lead or (whole and lead > _WIDEST_ZONE_SECONDS) or zone_in(other.column.name) == "local":
            continue
        names = f"{quoted(other.column.name)} and {quoted(used[0].column.name)}"
        if not (other.certain and whole):
            raise InputError(
                f"{draft.source}: {names} give the same times in different zones: give the zone of the second with "
                "timezone= (--timezone), or choose one that is in UTC with columns= (--columns time=NAME)."
            )
        note(f"{draft.source}: of {names}, which are in different zones, the first was used, since it is in UTC.")
        draft.columns["time"] = replace(other.column, rank=0)
        return


def _readings(draft: Draft, role: str, rivals: list[Column]) -> list[_Reading]:
    readings = []
    for rival in rivals:
        columns = draft.columns | {role: replace(rival, rank=0)}
        cells = {name: draft.cells(column.position) for name, column in columns.items()}
        try:
            with gathered(aloud=False):
                table = RawTable(draft.source, "", columns, cells, range(len(draft.rows)))
                _, _, times, offset, _ = written_times(table, draft.options)
        except InputError:
            continue
        zone = zone_in(rival.name)
        if isinstance(zone, tzinfo):
            offset = np.nan_to_num(offset, nan=datetime.now(zone).utcoffset().total_seconds())  # type: ignore[union-attr]
        seconds = (times - np.datetime64(0, "us")) / np.timedelta64(1, "s") - np.nan_to_num(offset)
        if np.isfinite(seconds).any():
            readings.append(_Reading(rival, seconds, bool(np.isfinite(offset[np.isfinite(seconds)]).all())))
    return readings
