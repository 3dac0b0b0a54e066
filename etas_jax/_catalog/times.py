"""Origin times from the columns that hold a table's dates and clocks."""

import re
from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pandas as pd

from etas_jax._base.errors import InputError
from etas_jax._catalog import stamps
from etas_jax._catalog.numbers import is_blank, parse_numbers
from etas_jax._catalog.numeric_times import from_decimal_years, from_numbers
from etas_jax._catalog.options import Options
from etas_jax._catalog.remarks import gathered, note, warn
from etas_jax._catalog.stamps import DAY_SECONDS, EPOCH, compose, span
from etas_jax._catalog.table import DATE, ROWS_PER_FAULT, RawTable, first_of
from etas_jax._catalog.text import counted, quoted
from etas_jax._catalog.zones import in_utc

_NAMED_ORDERS = {"ymd": r"y{2,4}\W?mm\W?dd", "dmy": r"dd\W?mm\W?yy", "mdy": r"mm\W?dd\W?yy"}
_INVALID = "is not a valid date and time"
# An order of day and month stands if this many dates show it for each that shows the other.
_DATES_TO_ONE = 20
HALVES = {"am": "am", "a.m.": "am", "上午": "am", "午前": "am", "오전": "am"}
HALVES |= {"pm": "pm", "p.m.": "pm", "下午": "pm", "午後": "pm", "오후": "pm"}


def parse_times(table: RawTable, options: Options, needed: np.ndarray) -> np.ndarray:
    """UTC times to the microsecond. Rows that are not `needed` may be unreadable, and are then NaT."""
    joined, role, times, offset, local = written_times(table, options)
    one_column = role == "time" and joined.cells[role] is table.cells.get(role)
    if (needed & np.isnat(times)).any() and not one_column:
        times = _with_blank_clocks(table, options, times, needed)
    if "second" in table.cells:
        seconds = table.floats("second", needed & np.isnat(times))
        if 0 < (blank := np.count_nonzero(np.isnan(seconds) & needed)) < np.count_nonzero(needed):
            note(f"{table.source}: the seconds are blank in {counted(blank, 'row')}.")
    if (invalid := needed & np.isnat(times)).any():
        _reject_times(joined, role, invalid & ~table.unreadable())
    _warn_of_other_calendars(table, times)
    return in_utc(joined, role, times, offset, local, options, needed)


def _with_blank_clocks(table: RawTable, options: Options, times: np.ndarray, needed: np.ndarray) -> np.ndarray:
    """An old event may be known only by its day. Zeros do for its clock, unless they could put it out of order."""
    roles = [role for role in ("time", "hour", "minute") if role in table.cells]
    if not roles:
        return times
    rows, cells = np.flatnonzero(needed & np.isnat(times)), dict(table.cells)
    rows = rows[[is_blank(cells[roles[-1]][row]) for row in rows]]
    if not len(rows):
        return times
    for role in roles:
        zero = "0000" if role == "time" else "0:0" if ":" in "".join(cells[role][:50]) else "0"
        cells[role] = list(cells[role])
        for row in rows:
            cells[role][row] = zero if is_blank(cells[role][row]) else cells[role][row]
    with gathered(aloud=False):
        zeroed = written_times(replace(table, cells=cells, faults=[]), options)[2]
    dated = np.isin(range(len(table)), rows) & ~np.isnat(zeroed)
    timed, day = np.sort(times[~np.isnat(times)]), np.timedelta64(1, "D")
    crowded = dated & (np.searchsorted(timed, zeroed + 2 * day) > np.searchsorted(timed, zeroed - day))
    for role in roles:
        blank = crowded & ~table.unreadable() & np.array([is_blank(cell) for cell in table.cells[role]])
        table.reject(blank, role, "is blank, so the event cannot be put in order among those of its day")
    if (dated := dated & ~crowded).any():
        warn(f"{table.where(dated)}: a blank hour or minute was read as 0 ({counted(dated.sum(), 'such row')}).")
    return np.where(dated, zeroed, times)


def _reject_times(table: RawTable, role: str, rows: np.ndarray) -> None:
    """Of a time in several columns, blame the first part that is out of range, or else the day."""
    if role == "year" and {"month", "day"} <= table.cells.keys():
        for part, (least, most) in stamps.RANGES.items():
            if part in table.cells:
                values = parse_numbers(table.cells[part])
                odd = rows & ~((values >= (0 if part == "year" else least)) & (values < most))
                odd &= ~(np.isnan(values) & (part == "second"))
                table.reject(odd, part, "gives no valid date and time")
                rows = rows & ~odd
        if "am_pm" in table.cells:
            odd = rows & np.isnan(_hours_of_day(table, parse_numbers(table.cells.get("hour", ["0"] * len(table)))))
            table.reject(odd, "am_pm", "gives no valid date and time")
            rows = rows & ~odd
        table.reject(rows, "day", "gives no valid date and time")
    else:
        table.reject(rows, role, _INVALID)


def written_times(table: RawTable, options: Options) -> tuple[RawTable, str, np.ndarray, np.ndarray, np.ndarray]:
    """The table with the whole time under one role, that role, and the times as their clocks show them.

    Then each time's seconds east of UTC, which are NaN if it does not say, and whether it says that it is local.
    """
    options = replace(options, date_order=options.date_order or _named_order(table))
    table, role = _in_one_column(_with_plain_dates(table))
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
        parts.hour, parts.second = _hours_of_day(table, parts.hour), _seconds(table, parts.second)
        times, offset, local = _from_stamps(parts, table, role, options), parts.offset, parts.local
    if "millisecond" in table.cells and not (times[~np.isnat(times)].astype(np.int64) % 10**6).any():
        times = times + span(np.nan_to_num(parse_numbers(table.cells["millisecond"]), posinf=np.inf) / 1000)
    return table, role, times, offset, local


def parse_revisions(cells: list[str]) -> np.ndarray:
    """Numbers that order the times at which rows were last revised."""
    milliseconds = np.array([float(cell) if cell.isdecimal() else np.nan for cell in cells])
    parts = stamps.split_stamps(cells)
    times = compose(*parts.date, parts.hour, parts.minute, parts.second)
    return np.where(parts.order == stamps.YMD, (times - EPOCH) / np.timedelta64(1, "ms"), milliseconds)


def _named_order(table: RawTable) -> str | None:
    """The order of a date's parts, if its header spells it out."""
    names = " ".join(table.columns[role].name.lower() for role in ("date", "time") if role in table.columns)
    return next((order for order, pattern in _NAMED_ORDERS.items() if re.search(pattern, names)), None)


def _with_plain_dates(table: RawTable) -> RawTable:
    """The table with numbers for the names of months, and with dates that are split where they were compact."""
    cells = dict(table.cells)
    if "month" in cells and any(cell.strip()[:1].isalpha() for cell in cells["month"][:50]):
        months = {cell: str(stamps.month_number(cell) or cell) for cell in set(cells["month"])}
        cells["month"] = [months[cell] for cell in cells["month"]]
    if "day_of_year" in cells and "year" in cells and "month" not in cells:
        year, day, one = parse_numbers(cells["year"]), parse_numbers(cells["day_of_year"]), np.ones(len(table))
        first = compose(year, one, one, 0 * one, 0 * one, 0 * one)
        dates = pd.DatetimeIndex(first + span((np.floor(day) - 1) * DAY_SECONDS))
        cells["month"] = list(map(str, np.where(dates.year == year, dates.month, 0).astype(int).tolist()))
        with np.errstate(invalid="ignore"):
            cells["day"] = [f"{value:.12g}" for value in (dates.day.to_numpy() + day % 1).tolist()]
    counts = Counter(cells.get("date", ()))
    dates = {cell: _digits(cell.strip()) for cell in counts}
    digits = {cell: date for cell, date in dates.items() if date.isdecimal()}
    if 2 * sum(weights := [counts[cell] for cell in digits]) > len(table):
        order, width = _named_order(table), _top(np.repeat([len(date) for date in digits.values()], weights))
        compact = [bool(re.fullmatch(r"(1\d|20)\d\d(0\d|1[0-2])[0-3]\d", date)) for date in digits.values()]
        year_first = np.average(compact, weights=weights) > 0.5
        # With no clock beside them and no telling name, five or six digits are a spreadsheet's number for the day.
        short = width <= 6 if order else width == 6 and ("time" in cells or "hour" in cells)
        if short or (width in (7, 8) and order != "ymd" and (order or not year_first)):
            for cell, date in dates.items():
                full = date.zfill(6 if short else 8)
                dates[cell] = f"{full[:2]}/{full[2:4]}/{full[4:]}" if date.isdecimal() else date
        cells["date"] = [dates[cell] for cell in cells["date"]]
    return replace(table, cells=cells)


def _top(values: np.ndarray) -> float:
    """The greatest value but for a few, so that a damaged cell does not change how its column is read."""
    known = np.sort(values[np.isfinite(values)])
    return float(known[-1 - len(known) // ROWS_PER_FAULT])


def _digits(cell: str) -> str:
    """A compact date without the point or the marks between thousands that a spreadsheet gave it."""
    if re.fullmatch(r"\d\d([,.\s])\d{3}\1\d{3}", cell):
        return re.sub(r"\D", "", cell)
    return re.sub(r"^(\d+)[.,]0+$", r"\1", cell)


def _hours_of_day(table: RawTable, hour: np.ndarray) -> np.ndarray:
    if "am_pm" not in table.cells:
        return hour
    half = np.array([HALVES.get(cell.strip().lower(), "") for cell in table.cells["am_pm"]], dtype=str)
    return np.select([half == "pm", (half == "am") & (hour <= 12)], [hour % 12 + 12, hour % 12], np.nan)


def _seconds(table: RawTable, shown: np.ndarray) -> np.ndarray:
    """A clock's seconds, completed from a column of their own where it stops at the minute or the second."""
    if "second" not in table.cells:
        return shown
    column, stopped = parse_numbers(table.cells["second"]), shown == 0
    if not stopped.all() and (np.abs(column - shown)[~stopped] >= 1).any():
        name = quoted(table.columns["second"].name)
        note(f"{table.source}: the column {name} disagrees with the clock's own seconds, and was not used.")
        return shown
    rounded_up = stopped & (column >= 59.5) & ~stopped.all()
    return np.where(np.isnan(column) | rounded_up | (shown % 1 > 0), shown, column)


def _in_one_column(table: RawTable) -> tuple[RawTable, str]:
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
    if "time" in cells and clock is cells["time"] and _are_numbers(sample, compact=False):
        name = "".join(table.columns["time"].words) if "time" in cells else ""
        to_minute = "second" in cells or bool(re.search(r"h[hr]m(m|n|in)(?!s)", name))
        clock = _numeric_clocks(clock, to_minute)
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


def _numeric_clocks(cells: list[str], to_minute: bool) -> list[str]:
    """Times of day from fractions of a day, or from hhmm or hhmmss that may have lost its leading zeros."""
    values = parse_numbers(cells)
    top = _top(values)
    if to_minute and top <= 2400 and not _top(np.nan_to_num(values, posinf=0, neginf=0) % 1):
        return [f"{value:04.0f}" if value.is_integer() else f"{value}?" for value in values.tolist()]
    if top <= 1:
        seconds = np.round(values * DAY_SECONDS, 3)
        return [f"{value // 3600:.0f}:{value // 60 % 60:.0f}:{value % 60:.3f}" for value in seconds.tolist()]
    if top <= 2400 and 2 * sum(bool(re.match(r"\s*\d{6}", cell)) for cell in cells) <= len(cells):
        return [cell if re.fullmatch(r"\s*\d{4}\s*", cell) else f"{cell}?" for cell in cells]
    return [f"{value:013.6f}" for value in values.tolist()]


def _from_columns(table: RawTable) -> np.ndarray:
    year = parse_numbers(table.cells["year"])
    if "month" not in table.cells or "day" not in table.cells:
        if np.isfinite(year).any() and not (year > np.floor(year)).any():
            raise InputError(f"{table.source} has years but no months and days: name them with columns= (--columns).")
        return from_decimal_years(year)
    month, day, hour, minute, second = (
        parse_numbers(table.cells[role]) if role in table.cells else np.zeros(len(table))
        for role in ("month", "day", "hour", "minute", "second")
    )
    if "hour" not in table.cells:
        _warn_dates_only(table)
    if np.isfinite(year).any() and _top(year) < 100:
        year[(year >= 100) & (year < 1000)] = np.nan
        year = _with_century(table, year, (year >= 0) & (year < 100))
    table.reject(year < 100, "year", "has no century", "write years in full")
    year[year < 100] = np.nan
    whole = np.floor(year)
    if (whole != year)[np.isfinite(year)].any():
        whole -= (month == 12) & (year == whole)  # A decimal year can round up on 31 December.
    parts = whole, month, day, _hours_of_day(table, hour), minute, np.where(np.isnan(second), 0, second)
    return _noting_overflow(table, *parts)


def _from_stamps(parts: stamps.Stamps, table: RawTable, role: str, options: Options) -> np.ndarray:
    order, first, middle, last = parts.order, parts.date[0], parts.date[1], parts.date[2]
    if (open_rows := order >= stamps.DOTTED).any():
        settled = options.date_order or _infer_order(parts, open_rows, table, role)
        order = np.where(open_rows, {"ymd": stamps.YMD, "dmy": stamps.DMY, "mdy": stamps.MDY}[settled], order)
    year = np.where(order == stamps.YMD, first, last)
    month = np.where(order == stamps.MDY, first, middle)
    day = np.select([order == stamps.YMD, order == stamps.MDY], [last, middle], first)
    # Dates that fit only the other order cast doubt on all those that fit both.
    swapped = open_rows & _is_past_twelfth(month, day)
    if _DATES_TO_ONE * swapped.sum() > (open_rows & _is_past_twelfth(day, month)).sum():
        problem = _INVALID if options.date_order else "has its day and month in the other order from the rest"
        table.refuse(swapped, role, problem)
    year = _with_century(table, year, (year < 100) & (parts.order != stamps.YMD) & (order != stamps.UNREAD))
    year[order == stamps.UNREAD] = np.nan
    if (order != stamps.UNREAD).any() and not parts.has_clock.any():
        _warn_dates_only(table)
    elif (bare := (order != stamps.UNREAD) & ~parts.has_clock).any():
        note(f"{table.where(bare)}: a date with no clock was read as midnight ({counted(bare.sum(), 'such row')}).")
    return _noting_overflow(table, year, month, day, parts.hour, parts.minute, parts.second)


def _with_century(table: RawTable, year: np.ndarray, short: np.ndarray) -> np.ndarray:
    full = np.where(short, year + np.where(np.floor(year) + 2000 > datetime.now(UTC).year, 1900, 2000), year)
    if short.any():
        note(f"{table.source}: two-digit years were read as {full[short].min():.0f} to {full[short].max():.0f}.")
    return full


def _infer_order(parts: stamps.Stamps, rows: np.ndarray, table: RawTable, role: str) -> str:
    first, middle, last = parts.date
    if (parts.order[rows] == stamps.SHORT_YEAR).all() and (first[rows] > 31).any() and (last[rows] <= 31).all():
        return "ymd"
    remedy = "give date_order= (--date-order) as dmy, mdy or ymd"
    table.refuse(first_of(parts.order == stamps.SHORT_YEAR), role, "does not show which part is the year", remedy)
    day_first, month_first = (np.sum(rows & _is_past_twelfth(*pair)) for pair in ((first, middle), (middle, first)))
    if not (day_first or month_first):
        unclear = (parts.order == stamps.YEAR_LAST) & (first != middle)
        table.refuse(
            first_of(unclear), role, "could have the day or the month first", remedy.replace(", mdy or ymd", " or mdy")
        )
    note(f"{table.source}: dates were read as {'month/day' if month_first > day_first else 'day/month'}/year.")
    return "mdy" if month_first > day_first else "dmy"


def _is_past_twelfth(day: np.ndarray, month: np.ndarray) -> np.ndarray:
    return (day > 12) & (day <= 31) & (month <= 12)


def _noting_overflow(table: RawTable, *parts: np.ndarray) -> np.ndarray:
    times, (hour, minute, second) = compose(*parts), parts[3:]
    if (over := ((hour >= 24) | (minute >= 60) | (second >= 60)) & ~np.isnat(times)).any():
        note(f"{table.where(over)}: a clock that overflows, like :60, was carried over ({counted(over.sum(), 'row')}).")
    return times


def _warn_of_other_calendars(table: RawTable, times: np.ndarray) -> None:
    """Nobody timed earthquakes to the second before 1800."""
    known = times[~np.isnat(times)]
    if len(known):
        first, last = (int(time.astype("datetime64[Y]").astype(int)) + 1970 for time in (known.min(), known.max()))
        if first > 2400 or (last < 1800 and (known.astype(np.int64) % 60_000_000).any()):
            warn(
                f"{table.source} runs from the year {first} to {last}. If that is the Buddhist, Persian or Taiwanese "
                "calendar, convert the dates: they were read as Gregorian."
            )


def _warn_dates_only(table: RawTable) -> None:
    warn(f"{table.source} has no times of day, so every event is at midnight: name the time with columns= (--columns).")
