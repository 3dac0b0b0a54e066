"""The windows of a backtest."""

from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

from etas_jax._base.clock import DurationLike, TimeLike, iso, parse_duration, parse_time, parse_window
from etas_jax._base.errors import InputError
from etas_jax._base.progress import note
from etas_jax._data.region import Region
from etas_jax._sequence.choose import events_before, events_in, just_after
from etas_jax._updating.update import reissue_times

MOST_WINDOWS = 100_000
_DEFAULT_WINDOWS = 30


class Span(NamedTuple):
    start: pd.Timestamp
    end: pd.Timestamp
    reissued: bool = False


def regular(at: TimeLike, end: TimeLike, every: DurationLike, duration: DurationLike | None) -> list[Span]:
    """The windows from `at` on that are over by `end`."""
    first, last, step = parse_time(at, "at"), parse_time(end, "end"), parse_duration(every, "every")
    length = step if duration is None else parse_duration(duration)
    count = (last - first - length) // step + 1
    if count < 1:
        raise InputError(
            f"No whole window fits between {iso(first)} and {iso(last)}: end later, or shorten the windows."
        )
    if count > MOST_WINDOWS:
        raise InputError(f"The schedule has {count:,} windows, past the limit of {MOST_WINDOWS:,}: issue less often.")
    return [Span(first + k * step, first + k * step + length) for k in range(count)]


def listed(windows: Iterable[tuple[TimeLike, TimeLike]]) -> list[Span]:
    try:
        pairs = [(start, end) for start, end in windows]
    except (TypeError, ValueError):
        pairs = []
    if not pairs:
        raise InputError("windows holds no (start, end) pairs of times: give a list of them.")
    return sorted({Span(*parse_window(*pair)) for pair in pairs})


def with_reissues(spans: list[Span], catalog: pd.DataFrame, region: Region, magnitude: float) -> list[Span]:
    """Also the rest of each window after every large event in it.

    The first forecast is still judged on its whole window: to cut it at the event would spare it its worst days.
    """
    extra = {(time, end) for start, end, _ in spans for time in reissue_times(catalog, region, magnitude, start, end)}
    return sorted([*spans, *(Span(*pair, reissued=True) for pair in extra - {span[:2] for span in spans})])


def default_span(
    catalog: pd.DataFrame,
    region: Region | None,
    at: TimeLike | None,
    end: TimeLike | None,
    every: DurationLike,
    duration: DurationLike | None,
) -> tuple[pd.Timestamp, pd.Timestamp]:
    """From an hour after a checked catalogue's largest event, for thirty windows or as many as it covers."""
    catalog = events_before(catalog, None)
    if at is None:
        events = catalog if region is None else events_in(catalog, region)
        at = just_after(events["time"].iloc[events["magnitude"].argmax()]) + pd.Timedelta(hours=1)
        note(f"first issue time: {iso(at)} (an hour after the largest event; change it with --at)")
    if end is None:
        step = parse_duration(every, "every")
        end = catalog["time"].iloc[-1].floor("s")
        if (end - parse_time(at, "at")) / step > _DEFAULT_WINDOWS:
            end = min(end, parse_time(at, "at") + (_DEFAULT_WINDOWS - 1) * step + (parse_duration(duration or every)))
        note(f"end: {iso(end)} (up to {_DEFAULT_WINDOWS} windows within the catalogue; change it with --end)")
    return parse_time(at, "at"), parse_time(end, "end")
