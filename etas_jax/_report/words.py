"""Numbers and times as a reader would say them."""

import math
from collections.abc import Callable, Iterable

import pandas as pd

FINEST = 0.001
"""No share is stated more finely than this, and so no ratio above its inverse."""

_SLACK = 1e-4
_FLOORS = (100 * FINEST, 0.5, 1, 2, 5, 10, 20, 50)
_NAMED: dict[float, str] = {3600: "hour", 86_400: "day", 7 * 86_400: "week", 30 * 86_400: "month", 365 * 86_400: "year"}
_UNITS = {"day": 86_400, "hour": 3600, "minute": 60}


def chance(probability: float, simulations: float = math.inf) -> str:
    """A percentage that is never 0% or 100%, and no finer than the simulations can tell.

    An outcome seen in none of n simulations may still have a chance of 3/n, so few simulations raise the floor.
    """
    percent = 100 * probability
    floor = next((floor for floor in _FLOORS if floor >= 300 / simulations), _FLOORS[-1])
    if percent < floor:
        return f"<{floor:g}%"
    if percent > 100 - max(floor, 1):
        return f">{100 - max(floor, 1):g}%"
    return f"{percent:.1g}%" if percent < 1 else f"{math.floor(percent + 0.5)}%"


def rounded(value: float, figures: int) -> str:
    """To so many significant figures and written out, such as 0.003 or 2,000."""
    decimals = figures - 1 - math.floor(math.log10(value)) if value > 0 else 0
    text = f"{round(value, decimals):,.{max(decimals, 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def share(value: float) -> str:
    """A rough percentage, such as 30%."""
    return chance(value) if value < FINEST else f"{rounded(100 * value, 1)}%"


def times(ratio: float, figures: int = 1) -> str:
    return f">{1 / FINEST:,.0f}" if ratio > 1 / FINEST else rounded(ratio, figures)


def count(value: float, rounding: Callable[[float], int] = round) -> str:
    """Two significant figures, since a forecast of 1,437 earthquakes claims too much."""
    step = 1 if value < 100 else 10 ** (int(math.log10(value)) - 1)
    return f"{rounding(value / step) * step:,}"


def number(value: float | None, digits: int = 3) -> str:
    if value is None or math.isnan(value):
        return "–"
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if 10 ** (digits - 1) <= abs(value) < 1e7:
        return f"{value:,.0f}"
    return f"{value:#.{digits}g}" if value else "0"


def size(value: float) -> str:
    """An earthquake's magnitude, such as 6.3 or 7.0."""
    return f"{math.floor(10 * value + 0.5 + _SLACK) / 10:.1f}"


def magnitude(threshold: float) -> str:
    """A threshold, such as 5 or 6.3. It is rounded up, so that a chance "or above" is never understated."""
    return f"{math.ceil(10 * threshold - _SLACK) / 10:g}"


def as_large_as(value: float) -> float:
    """The threshold that an earthquake of this magnitude reaches, and that reads as its size does."""
    return min(value, float(size(value)))


def distinct(thresholds: Iterable[float]) -> list[float]:
    """Rising. Of those that read alike the lowest stays, as it has the highest chance."""
    return sorted({magnitude(each): each for each in sorted(thresholds, reverse=True)}.values())


def period(duration: pd.Timedelta) -> str:
    """What follows "the next", such as week or 9 hours."""
    return _NAMED.get(duration.total_seconds()) or length(duration)


def length(duration: pd.Timedelta) -> str:
    many, unit = in_units(duration)
    return f"{amount(many)} {unit}{'' if many == 1 else 's'}"


def in_units(duration: pd.Timedelta) -> tuple[float, str]:
    """In the largest unit that gives a short whole number, such as 36 hours, and else to three figures."""
    seconds = duration.total_seconds()
    fitting = [(seconds / size, unit) for unit, size in _UNITS.items() if seconds >= size] or [(seconds, "second")]
    size, unit = next(((size, unit) for size, unit in fitting if size % 1 == 0 and size < 100), fitting[0])
    return float(amount(size).replace(",", "")), unit


def amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def moment(time: pd.Timestamp) -> str:
    return f"{time.day} {time.month_name()} {time.year}, {time:%H:%M} UTC"


def plural(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def short_moment(time: pd.Timestamp) -> str:
    return f"{time.day} {time.month_name()[:3]} {time.year}, {time:%H:%M} UTC"


def p_value(value: float) -> str:
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def code(duration: pd.Timedelta) -> str:
    """The exact duration as `--duration` takes it, such as 7d or 90min."""
    seconds = duration.total_seconds()
    units = (("d", 86_400), ("h", 3600), ("min", 60))
    return next((f"{seconds // size:.0f}{unit}" for unit, size in units if seconds % size == 0), f"{seconds:.15g}s")
