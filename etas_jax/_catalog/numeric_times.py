"""Times written as one number: days since an origin, decimal years, day numbers and epoch times."""

import re

import numpy as np

from etas_jax._base.errors import InputError
from etas_jax._catalog.numbers import parse_numbers
from etas_jax._catalog.options import Options
from etas_jax._catalog.remarks import note
from etas_jax._catalog.stamps import DAY_SECONDS, EPOCH, compose, span
from etas_jax._catalog.table import RawTable, first_of

_UNIT_SECONDS = {
    **dict.fromkeys(("d", "day", "days"), DAY_SECONDS),
    **dict.fromkeys(("h", "hour", "hours"), 3600.0),
    **dict.fromkeys(("s", "sec", "seconds"), 1.0),
    **dict.fromkeys(("min", "minutes"), 60.0),
    **dict.fromkeys(("years", "yr"), 365.25 * DAY_SECONDS),
    "ms": 1e-3,
    "milliseconds": 1e-3,
    "us": 1e-6,
    "ns": 1e-9,
}


def from_numbers(table: RawTable, role: str, options: Options) -> tuple[np.ndarray, bool]:
    """Times, and whether they are UTC whatever the zone."""
    values, words = parse_numbers(table.cells[role]), table.columns[role].words
    unit = next((_UNIT_SECONDS[word] for word in reversed(words) if word in _UNIT_SECONDS), None)
    if options.origin is not None:
        return options.origin.tz_convert(None).to_datetime64() + span(values * (unit or DAY_SECONDS)), True
    known = values[np.isfinite(values)]
    low, high, size, name = known.min(), known.max(), np.quantile(np.abs(known), 0.9), "".join(words)
    today = (np.datetime64("now") - EPOCH) / np.timedelta64(1, "D")
    if "year" in name.replace("years", "") or (
        unit in (None, 365.25 * DAY_SECONDS) and 1000 <= low <= high < 2200 and high > 1800
    ):
        note(f"{table.source}: times were read as decimal years.")
        return from_decimal_years(values), False
    counts = {"Excel day numbers": (-25_569, 10_000), "MATLAB day numbers": (-719_529, 600_000)}
    if "mjd" in words:
        return EPOCH + span((values - 40_587) * DAY_SECONDS), True
    for kind, (zero, least) in counts.items():
        if unit is None and least <= low and high + zero < today + 366:
            note(f"{table.source}: times were read as {kind}; give origin= (--origin) if they count from elsewhere.")
            return EPOCH + span(np.round((values + zero) * DAY_SECONDS, 3)), False
    named_epoch = "epoch" in name or "unix" in name
    if (unit or 1) <= 1 and (named_epoch or (size >= 1e8 and not 0 <= low < size / 100)):
        rounded = np.array([bool(re.search(r"^\d[.,]\d{0,8}[eE]", cell)) for cell in table.cells[role][:50]])
        if rounded.all():
            table.refuse(
                first_of(rounded), role, "was rounded by a spreadsheet", "save the times with all their digits"
            )
        unit = unit or (1 if size < 1e10 else 1e-3 if size < 1e13 else 1e-6 if size < 1e16 else 1e-9)
        return EPOCH + span(values * unit), True
    raise InputError(
        f"{table.source}: the times are plain numbers, from {low:g} to {high:g}: give the moment that they count from "
        "with origin= (--origin); they are days unless their name gives a unit, like time(s)."
    )


def from_decimal_years(values: np.ndarray) -> np.ndarray:
    year, one, zero = np.floor(values), np.ones(len(values)), np.zeros(len(values))
    start, end = (compose(year + step, one, one, zero, zero, zero) for step in (0, 1))
    with np.errstate(invalid="ignore"):
        return start + span(np.round((values - year) * ((end - start) / np.timedelta64(1, "s")), 3))
