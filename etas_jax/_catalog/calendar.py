"""Calendar arithmetic on arrays, with NaT wherever the numbers make no time."""

import numpy as np

_NAT = np.datetime64("NaT", "us")
EPOCH = np.datetime64("1970-01-01", "us")
DAY_SECONDS = 86_400.0


def span(seconds: np.ndarray) -> np.ndarray:
    sound = np.abs(seconds) < 6e10
    whole = np.round(np.where(sound, seconds, 0) * 1e6).astype(np.int64).astype("timedelta64[us]")
    return np.where(sound, whole, np.timedelta64("NaT", "us"))


def compose(*parts: np.ndarray) -> np.ndarray:
    """Times from year to second, NaT where they make none. Agencies let clocks overflow, which carries over."""
    sound = np.ones(len(parts[0]), bool)
    for part, least, most in zip(parts, (1, 1, 1, 0, 0, 0), (9999, 13, 32, 25, 70, 70), strict=True):
        sound &= (part >= least) & (part < most)
    year, month, day, hour, minute, second = (np.where(sound, part, 1) for part in parts)
    months = (12 * (year - 1970) + month - 1).astype(np.int64).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype(np.int64).astype("timedelta64[D]")
    sound &= (days.astype("datetime64[M]") == months) & (month == np.floor(month))
    return np.where(sound, days + span(DAY_SECONDS * (day - np.floor(day)) + 3600 * hour + 60 * minute + second), _NAT)
