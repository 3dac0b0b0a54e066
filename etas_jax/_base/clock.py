"""Times and durations as users give them, and as days for the numerical code."""

import re
from datetime import date, timedelta
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd

from etas_jax._base.errors import InputError

TimeLike: TypeAlias = str | date | np.datetime64 | pd.Timestamp
DurationLike: TypeAlias = str | float | timedelta | np.timedelta64 | pd.Timedelta

DAY, HOUR = pd.Timedelta(days=1), pd.Timedelta(hours=1)
_LONGEST_DAYS = 36_525
_UNIT_SECONDS = {
    **dict.fromkeys(("s", "sec", "second", "seconds"), 1),
    **dict.fromkeys(("min", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hour", "hours"), 3600),
    **dict.fromkeys(("", "d", "day", "days"), 86_400),
    **dict.fromkeys(("w", "week", "weeks"), 7 * 86_400),
    **dict.fromkeys(("mo", "month", "months"), 30 * 86_400),
    **dict.fromkeys(("y", "year", "years"), 365 * 86_400),
}


def parse_time(value: TimeLike, name: str = "time") -> pd.Timestamp:
    """A UTC timestamp. Text must be ISO 8601, since 01/02/2020 could be either of two days."""
    problem = InputError(f"{name} is {value!r}, which is not a time: write it like 2019-07-06T03:20Z.")
    if not isinstance(value, TimeLike) or (isinstance(value, str) and not re.match(r"\s*\d{4}(-|\d{4}|\s*$)", value)):
        raise problem
    try:
        time = pd.Timestamp(value)
    except ValueError:
        raise problem from None
    if pd.isna(time):
        raise problem
    return (time.tz_localize("UTC") if time.tzinfo is None else time.tz_convert("UTC")).as_unit("us")


def parse_window(start: TimeLike, end: TimeLike) -> tuple[pd.Timestamp, pd.Timestamp]:
    first, last = parse_time(start, "start"), parse_time(end, "end")
    if last <= first:
        raise InputError(f"The end ({iso(last)}) is not after the start ({iso(first)}): move one of them.")
    return first, last


def parse_duration(value: DurationLike, name: str = "duration") -> pd.Timedelta:
    """A positive duration from text such as "9h" or "7d", a timedelta, or a number of days."""
    seconds = np.nan
    if isinstance(value, str):
        match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*([a-z]*)\s*", value.lower())
        if match and match[2] in _UNIT_SECONDS:
            seconds = float(match[1]) * _UNIT_SECONDS[match[2]]
    elif isinstance(value, timedelta | np.timedelta64):
        seconds = pd.Timedelta(value).total_seconds()
    elif isinstance(value, Real) and not isinstance(value, bool):
        seconds = float(value) * 86_400
    if not 1e-6 <= seconds <= _LONGEST_DAYS * 86_400:
        raise InputError(f"{name} is {value!r}: give a positive length of up to 100 years, like 30min, 9h or 7d.")
    return pd.Timedelta(microseconds=round(seconds * 1e6)).as_unit("us")


def days_since(times: pd.Series | pd.Timestamp, origin: pd.Timestamp) -> np.ndarray:
    return np.asarray((times - origin) / DAY, dtype=np.float64)


def from_days(days: np.ndarray, origin: pd.Timestamp) -> pd.DatetimeIndex:
    return origin + pd.to_timedelta(np.floor(np.asarray(days, np.float64) * 86_400e6).astype(np.int64), unit="us")


def iso(time: pd.Timestamp) -> str:
    """ISO 8601 with a Z, and a fraction of a second only where there is one."""
    return time.tz_convert("UTC").isoformat().replace("+00:00", "Z")
