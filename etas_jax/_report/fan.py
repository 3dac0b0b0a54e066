"""The count of earthquakes through time, and the forecast's fan beyond it."""

from collections.abc import Iterator
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from etas_jax._base.clock import DAY
from etas_jax._forecast import Forecast
from etas_jax._report.drawing import EDGE, Stack, date_numbers, fix_ticks, marker_area, round_values, tidy
from etas_jax._report.language import ENGLISH, Language
from etas_jax._report.lettering import extent, font, wrapped
from etas_jax._report.palette import BLUE, GREY, INK, ORANGE, TEXT, WIDTH

PERCENTILES = (2.5, 16, 50, 84, 97.5)
_STEPS = 60
_MOST_WINDOWS_BACK = 4
_HEIGHTS = (150, 66)
_MOST_TICKS = 7
# The steps of a clock and a calendar, with their rough lengths in days.
_TIME_STEPS = {
    f"{count}{unit}": count * days
    for unit, days, counts in (
        ("s", 1 / 86_400, (1, 5, 15, 30)),
        ("min", 1 / 1440, (1, 2, 5, 10, 15, 30)),
        ("h", 1 / 24, (1, 2, 3, 6, 12)),
        ("D", 1, (1, 2, 3, 7, 14)),
        ("MS", 30.4, (1, 2, 3, 6)),
        ("YS", 365, (1, 2, 5, 10, 20, 50, 100)),
    )
    for count in counts
}


def cumulative_percentiles(forecast: Forecast) -> tuple[np.ndarray, np.ndarray]:
    """Days after the start, closer together at first, and the `PERCENTILES` of the count up to each."""
    events, days = forecast._ensemble, forecast._days
    step = np.minimum((np.sqrt(events.time / days) * _STEPS).astype(np.int64), _STEPS - 1)
    counts = events.tally(step + _STEPS * events.catalog, _STEPS * forecast.simulations)
    totals = np.cumsum(counts.reshape(-1, _STEPS).T, axis=0)
    bands = np.percentile(totals, PERCENTILES, axis=1, method="inverted_cdf")
    return days * np.linspace(0, 1, _STEPS + 1) ** 2, np.pad(bands, ((0, 0), (1, 0)))


def plot_counts(
    forecast: Forecast,
    past: pd.DataFrame,
    later: pd.DataFrame | None = None,
    say: Language = ENGLISH,
    fan: tuple[np.ndarray, np.ndarray] | None = None,
) -> Figure:
    """`past` and `later` are the events in the region before and within the window.

    `fan` is its `cumulative_percentiles`, where several figures share them.
    """
    issued, days = date_numbers(forecast.start)[0], forecast._days
    times, magnitudes = date_numbers(past["time"]), past["magnitude"].to_numpy()
    first = _first_shown(times, magnitudes, issued, days)
    times, magnitudes = times[times >= first], magnitudes[times >= first]

    offsets, bands = fan or cumulative_percentiles(forecast)
    bands = bands + len(times)
    highest = 1.05 * max(bands.max(), len(times) + (0 if later is None else len(later)), 1)

    def count(value: float) -> str:
        return say.digits(f"{value:,.0f}")

    figure = Stack()
    figure.heading(say("Earthquakes of magnitude {magnitude} or above", magnitude=say.magnitude(forecast.mc)))
    names = [
        wrapped(name, room + 12) for name, room in zip((say("Running count"), say("Magnitude")), _HEIGHTS, strict=True)
    ]
    left = EDGE + max(extent(name)[1] for name in names) + max(extent(count(highest))[0], 2.4 * TEXT) + 10
    for name, height in zip(names, _HEIGHTS, strict=True):
        figure.skip(8)
        place: dict[str, Any] = {"transform": figure.points, "rotation": 90, "va": "center", "multialignment": "center"}
        figure.text(EDGE, figure.depth + height / 2, name, **place, **font(name))
        figure.row(height, (left, WIDTH - left - 2 * EDGE), xlim=(first, issued + days))
    top, bottom = map(tidy, figure.axes)
    steps = [0, *range(1, len(times) + 1), len(times)]
    top.step([first, *times, issued], steps, INK, where="post", label=say("So far"))
    top.plot(issued + offsets, bands[2], color=BLUE, linewidth=1.8, label=say("Forecast median"))
    for low, high, alpha, share in ((1, 3, 0.3, 68), (0, 4, 0.15, 95)):
        label = say("{percent} range", percent=say.digits(f"{share}%"))
        top.fill_between(issued + offsets, bands[low], bands[high], color=BLUE, alpha=alpha, lw=0, label=label)
    bottom.scatter(times, magnitudes, marker_area(magnitudes, forecast.mc) / 2, INK, alpha=0.55, linewidth=0)
    if later is not None:
        after, sizes = date_numbers(later["time"]), later["magnitude"].to_numpy()
        totals = len(times) + np.r_[np.arange(len(after) + 1), len(after)]
        label = say("What happened")
        top.step([issued, *after, issued + days], totals, ORANGE, where="post", lw=2, ls=(0, (1, 1)), label=label)
        bottom.scatter(after, sizes, marker_area(sizes, forecast.mc) / 2, ORANGE, marker="D", alpha=0.7, linewidth=0)

    for axes in (top, bottom):
        axes.axvline(issued, color=GREY, linewidth=0.8, linestyle="--")
    top.set(ylim=(0, highest), xticks=[])
    bottom.set_ylim(forecast.mc - 0.3, max(bottom.get_ylim()[1], forecast.mc + 1) + 0.4)
    for axes, most, written in ((top, 6, count), (bottom, 4, say.magnitude)):
        least, greatest = axes.get_ylim()
        ticks = [y for y in next(round_values(least, greatest, most, whole=True)) if least <= y <= greatest]
        axes.set_yticks(ticks, map(written, ticks))
    _local_times(figure, bottom, say)
    figure.key(top.get_legend_handles_labels()[0])
    return figure


def _local_times(figure: Stack, axes: Axes, say: Language) -> None:
    """Midnights bear their day and other ticks their time, and the axis names its zone.

    Where the clocks change, an hour may come twice, so each time bears its own zone.
    """
    zone, (first, last) = ZoneInfo(say.zone), axes.get_xlim()

    def local(number: float) -> pd.Timestamp:
        return pd.Timestamp(dates.num2date(number)).round("s").tz_convert(zone)

    start, end = local(first), local(last)
    zones = list(dict.fromkeys(say.zone_name(local(number)) for number in np.linspace(first, last, 13)))

    def label(number: float) -> str:
        time = local(number)
        if not (time.hour or time.minute or time.second):
            return say.day(time) + f"\n{time.year}" * bool(last - first > 180)
        clock = f"{time:%H:%M:%S}" if last - first < 0.005 else f"{time:%H:%M}"
        return f"{clock}\n{say.zone_name(time)}" if len(zones) > 1 else clock

    def choices() -> Iterator[np.ndarray]:
        for step, days in _TIME_STEPS.items():
            if 1 <= (last - first) / days <= _MOST_TICKS:
                clock = pd.date_range(start.tz_localize(None).normalize(), end.tz_localize(None) + DAY / 12, freq=step)
                both = (clock.tz_localize(zone, np.full(len(clock), summer), "NaT") for summer in (True, False))
                yield np.unique([dates.date2num(times.dropna().tz_convert(None).to_numpy()) for times in both])

    fix_ticks(axes.xaxis, choices(), label, 1.5 * EDGE)
    figure.skip(10 + max((extent(label(tick))[1] for tick in axes.get_xticks()), default=0))
    named = ", ".join(dict.fromkeys([say.zone, " → ".join(zones) if last - first <= 180 else " / ".join(zones)]))
    dated = any(local(tick).time() == pd.Timestamp(0).time() for tick in axes.get_xticks())
    day = "" if dated else " – ".join(dict.fromkeys([say.day(start), say.day(end)])) + " · "
    figure.write(day + say("Time ({zone})", zone=named))
    figure.skip(3)


def _first_shown(times: np.ndarray, magnitudes: np.ndarray, issued: float, days: float) -> float:
    """Far enough back for the largest event and its foreshocks, but not so far that the fan shrinks to a line."""
    if not len(times):
        return issued - days / 4
    since_largest = issued - times[magnitudes.argmax()]
    back = min(issued - times[0], since_largest + days / 4, _MOST_WINDOWS_BACK * days)
    return issued - back - 0.02 * (back + days)
