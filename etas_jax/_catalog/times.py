"""Origin times from a table's one, two or six time columns."""

import re
from dataclasses import replace
from datetime import UTC, datetime, tzinfo

import numpy as np
import pandas as pd

from etas_jax._base.errors import InputError
from etas_jax._catalog import stamps
from etas_jax._catalog.calendar import DAY_SECONDS, EPOCH, compose, span
from etas_jax._catalog.counts import from_decimal_years, from_numbers
from etas_jax._catalog.header import TIME_ROLES
from etas_jax._catalog.numbers import is_blank, parse_numbers
from etas_jax._catalog.options import Options, parse_zone
from etas_jax._catalog.remarks import note, warn
from etas_jax._catalog.rows import DATE
from etas_jax._catalog.table import Table, first_of
from etas_jax._catalog.text import counted, quoted

_LOCAL = re.compile(r"locale?|lt|(?!gmt|dat)[a-z]{1,2}[sde]t|trt|msk|wib")


def parse_times(table: Table, options: Options, needed: np.ndarray) -> np.ndarray:
    """UTC times to the microsecond. Rows that are not `needed` may be unreadable, and are then NaT."""
    table, role = _in_one_column(table)
    cells = table.cells[role]
    sample = [cell.strip() for cell in cells[:: len(cells) // 50 + 1] if not is_blank(cell)]
    offset = np.full(len(table), np.nan)
    local = np.zeros(len(table), bool)
    if role == "year":
        times = _from_columns(table)
    elif _are_numbers(sample):
        times, absolute = from_numbers(table, role, options)
        offset[:] = 0 if absolute else np.nan
    else:
        parts = stamps.split_stamps(cells)
        times, offset, local = _from_stamps(parts, table, role, options), parts.offset, parts.local
    table.refuse(
        np.isnat(times) & needed,
        role,
        "is not a valid date and time" if role != "year" else "has no valid date and time",
    )
    zone = _zone(table, options, role, local)
    result = times - span(np.nan_to_num(offset))
    if zone is not UTC and (plain := np.isnan(offset)).any():
        placed = pd.DatetimeIndex(times[plain]).tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
        result[plain] = placed.tz_convert(None).to_numpy()
        problem = f"falls in the hour that clocks in {zone} skipped or repeated"
        table.refuse(np.isnat(result) & needed, role, problem, "write its offset after it, like +02:00")
    return result


def parse_revisions(cells: list[str]) -> np.ndarray:
    """Numbers that order the times at which rows were last revised."""
    milliseconds = np.array([float(cell) if cell.isdecimal() else np.nan for cell in cells])
    parts = stamps.split_stamps(cells)
    times = compose(*parts.date, parts.hour, parts.minute, parts.second)
    return np.where(parts.order == stamps.YMD, (times - EPOCH) / np.timedelta64(1, "ms"), milliseconds)


def _in_one_column(table: Table) -> tuple[Table, str]:
    """The role that holds the whole time, once dates and clocks in separate columns are joined."""
    cells = table.cells
    if "time" not in cells and "minute" not in cells and any(":" in cell for cell in cells.get("hour", [])[:50]):
        table = replace(table, columns=table.columns | {"time": table.columns["hour"]})
        cells = cells | {"time": cells["hour"]}
    clock = cells.get("time")
    sample = [cell.strip() for cell in (clock or [])[:50] if not is_blank(cell)]
    parts = {"year", "month", "day"} <= cells.keys()
    if clock is not None and table.columns["time"].rank > 1 and ("date" in cells or parts):
        clock = None  # A calendar date outranks a decimal year or a count of days beside it.
    elif clock is not None and (not ("date" in cells or parts) or _are_whole_times(sample)):
        return table, "time"
    dated = cells.get("date", [])[:50]
    if 2 * sum(":" in _bare_date(cell.strip()) for cell in dated) > len(dated):
        return table, "date"
    if "date" in cells and not (parts and clock is None and "hour" in cells):
        dates = cells["date"]
    elif clock is None:
        return table, "year"
    else:
        dates = ["-".join(map(str.strip, row)) for row in zip(cells["year"], cells["month"], cells["day"], strict=True)]
    if clock is None and "hour" in cells:
        fields = [cells[role] for role in ("hour", "minute", "second") if role in cells]
        clock = [":".join([*map(str.strip, row), "0"][:3]) for row in zip(*fields, strict=True)]
    if clock is None:
        return table, "date"
    if _are_numbers(sample, compact=False):
        clock = _numeric_clocks(clock)
    days = {date: _bare_date(date.strip()) for date in set(dates)}
    # A blank clock must not pass for midnight.
    joined = [
        date if time == date else f"{days[date]} {time.strip() or '?'}" for date, time in zip(dates, clock, strict=True)
    ]
    return replace(table, cells=cells | {"time": joined}), "time"


def _bare_date(cell: str) -> str:
    """A date without the midnight that spreadsheets add, or from their number for the day."""
    if match := re.fullmatch(r"([1-5]\d{4})([.,]0+)?", cell):
        return str(np.datetime64("1899-12-30") + np.timedelta64(int(match[1]), "D"))
    return re.sub(r"[T ]0?0:00(:00(\.0+)?)?(Z|\+00:?00)?$", "", cell)


def _are_whole_times(sample: list[str]) -> bool:
    if _are_numbers(sample):
        return bool(np.nanmedian(parse_numbers(sample)) > 240_000)
    return 2 * int(stamps.split_stamps(sample).has_clock.sum()) > len(sample)


def _are_numbers(sample: list[str], *, compact: bool = True) -> bool:
    """Whether most cells are numbers, other than dates written without separators."""
    numbers = [cell for cell in sample if not (DATE.match(cell) and len(re.findall(r"[-/.]", cell[:8])) > 1)]
    if 2 * np.isfinite(parse_numbers(numbers)).sum() <= len(sample):
        return False
    dated = r"(1[89]|20)\d\d(0[1-9]|1[0-2])[0-3]\d([0-2]\d[0-6]\d(\d\d([.,]\d*)?)?)?"
    return not (compact and 2 * sum(bool(re.fullmatch(dated, cell)) for cell in sample) > len(sample))


def _numeric_clocks(cells: list[str]) -> list[str]:
    """Times of day from a spreadsheet's fractions of a day, or from hhmmss that may have lost its leading zeros."""
    values = parse_numbers(cells)
    if np.nanmax(values) <= 1:
        seconds = np.round(values * DAY_SECONDS, 3)
        return [f"{value // 3600:.0f}:{value // 60 % 60:.0f}:{value % 60:.3f}" for value in seconds.tolist()]
    if np.nanmax(values) <= 2400 and not all(re.match(r"\s*\d{6}", cell) for cell in cells):
        return [cell if re.fullmatch(r"\s*\d{4}\s*", cell) else f"{cell}?" for cell in cells]
    return [f"{value:013.6f}" for value in values.tolist()]


def _from_columns(table: Table) -> np.ndarray:
    year = parse_numbers(table.cells["year"])
    if "month" not in table.cells or "day" not in table.cells:
        if len(year) and (year == np.floor(year)).all():
            raise InputError(f"{table.source} has years but no months and days: name them with columns= (--columns).")
        return from_decimal_years(year)
    month, day, hour, minute, second = (
        parse_numbers(table.cells[role]) if role in table.cells else np.zeros(len(table))
        for role in ("month", "day", "hour", "minute", "second")
    )
    if "hour" not in table.cells:
        _warn_dates_only(table)
    table.refuse(year < 100, "year", "has no century", "write years in full")
    whole = np.floor(year)
    if (whole != year)[np.isfinite(year)].any():
        whole -= (month == 12) & (year == whole)  # A decimal year can round up on 31 December.
    parts = whole, month, day, hour, minute, np.where(np.isnan(second), 0, second)
    return _noting_overflow(table, *parts)


def _from_stamps(parts: stamps.Stamps, table: Table, role: str, options: Options) -> np.ndarray:
    order, first, middle, last = parts.order, parts.date[0], parts.date[1], parts.date[2]
    if (open_rows := order >= stamps.DOTTED).any():
        settled = options.date_order or _infer_order(parts, open_rows, table, role)
        order = np.where(open_rows, {"ymd": stamps.YMD, "dmy": stamps.DMY, "mdy": stamps.MDY}[settled], order)
    year = np.where(order == stamps.YMD, first, last)
    month = np.where(order == stamps.MDY, first, middle)
    day = np.select([order == stamps.YMD, order == stamps.MDY], [last, middle], first)
    if (short := (year < 100) & (parts.order != stamps.YMD) & (order != stamps.UNREAD)).any():
        year = np.where(short, year + np.where(year + 2000 > datetime.now(UTC).year, 1900, 2000), year)
        note(f"{table.source}: two-digit years were read as {year[short].min():.0f} to {year[short].max():.0f}.")
    year[order == stamps.UNREAD] = np.nan
    if (order != stamps.UNREAD).any() and not parts.has_clock.any():
        _warn_dates_only(table)
    return _noting_overflow(table, year, month, day, parts.hour, parts.minute, parts.second)


def _infer_order(parts: stamps.Stamps, rows: np.ndarray, table: Table, role: str) -> str:
    first, middle, _ = parts.date
    remedy = "give date_order= (--date-order) as dmy, mdy or ymd"
    table.refuse(first_of(parts.order == stamps.SHORT_YEAR), role, "does not show which part is the year", remedy)
    day_first, month_first = rows & (first > 12), rows & (middle > 12)
    if day_first.any() and month_first.any():
        odd = min(day_first, month_first, key=np.count_nonzero)
        table.refuse(odd, role, "has its day and month in the other order from the rest")
    if not (day_first.any() or month_first.any()):
        unclear = (parts.order == stamps.YEAR_LAST) & (first != middle)
        table.refuse(
            first_of(unclear), role, "could have the day or the month first", remedy.replace(", mdy or ymd", " or mdy")
        )
    note(f"{table.source}: dates were read as {'month/day' if month_first.any() else 'day/month'}/year.")
    return "mdy" if month_first.any() else "dmy"


def _noting_overflow(table: Table, *parts: np.ndarray) -> np.ndarray:
    times, (hour, minute, second) = compose(*parts), parts[3:]
    if (over := ((hour >= 24) | (minute >= 60) | (second >= 60)) & ~np.isnat(times)).any():
        note(f"{table.where(over)}: a clock that overflows, like :60, was carried over ({counted(over.sum(), 'row')}).")
    return times


def _warn_dates_only(table: Table) -> None:
    warn(f"{table.source} has no times of day, so every event is at midnight: name the time with columns= (--columns).")


def _zone(table: Table, options: Options, role: str, local: np.ndarray) -> tzinfo:
    """The zone of times that carry none: the header's, else the user's, else UTC."""
    columns = [table.columns[name] for name in ((role,) if role == "date" else TIME_ROLES) if name in table.columns]
    for column in columns:
        if match := re.search(r"(?:UTC|GMT) ?[+-]\d\d?(:?\d\d)?", column.name, re.IGNORECASE):
            return parse_zone(match[0])
        if {"utc", "gmt"} & set(column.words) and not local.any():
            if options.zone is not None:
                note(f"{table.source}: the header says UTC, so timezone= (--timezone) was not applied.")
            return UTC
        if options.zone is None and any(_LOCAL.fullmatch(word) for word in column.words):
            raise InputError(
                f"{table.source}: the column {quoted(column.name)} holds local times: give their zone with timezone= "
                "(--timezone), like Asia/Tokyo."
            )
    if options.zone is None:
        table.refuse(first_of(local), role, "is a local time", "give its zone with timezone= (--timezone)")
    return options.zone or UTC
