"""The count of earthquakes through time, and the forecast's fan beyond it."""

from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from etas_jax._forecast import Forecast
from etas_jax._report.drawing import Picture, date_numbers, fix_ticks, legend, marker_area, tidy, title
from etas_jax._report.language import ENGLISH, Language
from etas_jax._report.palette import BLUE, GREY, INK, NARROW, ORANGE

PERCENTILES = (2.5, 16, 50, 84, 97.5)
_STEPS = 60
_MOST_WINDOWS_BACK = 4


def cumulative_percentiles(forecast: Forecast) -> tuple[np.ndarray, np.ndarray]:
    """Days after the start, closer together at first, and the `PERCENTILES` of the count up to each."""
    events, days = forecast._ensemble, forecast._days
    step = np.minimum((np.sqrt(events.time / days) * _STEPS).astype(np.int64), _STEPS - 1)
    counts = events.tally(step + _STEPS * events.catalog, _STEPS * forecast.simulations)
    totals = np.cumsum(counts.reshape(-1, _STEPS).T, axis=0)
    bands = np.percentile(totals, PERCENTILES, axis=1, method="inverted_cdf")
    return days * np.linspace(0, 1, _STEPS + 1) ** 2, np.pad(bands, ((0, 0), (1, 0)))


def plot_counts(
    forecast: Forecast, past: pd.DataFrame, later: pd.DataFrame | None = None, say: Language = ENGLISH
) -> Figure:
    """`past` and `later` are the events in the region before and within the window."""
    figure = Picture(figsize=(NARROW, 4.4))
    margins = {"left": 0.13, "right": 0.96, "top": 0.93, "bottom": 0.115, "hspace": 0.1}
    top, bottom = map(tidy, figure.subplots(2, sharex=True, height_ratios=(3, 1.15), gridspec_kw=margins))
    issued, days = date_numbers(forecast.start)[0], forecast._days
    times, magnitudes = date_numbers(past["time"]), past["magnitude"].to_numpy()
    first = _first_shown(times, magnitudes, issued, days)
    times, magnitudes = times[times >= first], magnitudes[times >= first]

    offsets, bands = cumulative_percentiles(forecast)
    bands = bands + len(times)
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
    title(top, say("Earthquakes of magnitude {magnitude} or above", magnitude=say.magnitude(forecast.mc)), 11.5)
    top.set(xlim=(first, issued + days), ylim=(0, max(top.get_ylim()[1], 1)), ylabel=say("Running count"))
    fix_ticks(top.yaxis, ticker.MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]), lambda y: say.digits(f"{y:,.0f}"))
    corner = "lower right" if len(times) > 0.45 * top.get_ylim()[1] else "upper left"
    legend(top, loc=corner, frameon=True, edgecolor="none")
    bottom.set(ylabel=say("Magnitude"), ylim=(forecast.mc - 0.3, max(bottom.get_ylim()[1], forecast.mc + 1) + 0.4))
    fix_ticks(bottom.yaxis, ticker.MaxNLocator(4, integer=True), say.magnitude)
    _local_times(bottom, say)
    return figure


def _local_times(axes: Axes, say: Language) -> None:
    """Midnights bear their day and other ticks their time, with the year where the axis is long."""
    zone, (first, last) = ZoneInfo(say.zone), axes.get_xlim()

    def label(number: float) -> str:
        time = pd.Timestamp(dates.num2date(number)).round("s").tz_convert(zone)
        if time.hour or time.minute or time.second:
            return f"{time:%H:%M:%S}" if last - first < 0.005 else f"{time:%H:%M}"
        return say.day(time) + f"\n{time.year}" * bool(last - first > 180)

    fix_ticks(axes.xaxis, dates.AutoDateLocator(tz=zone, minticks=3, maxticks=7), label)
    axes.set_xlabel(say("Time ({zone})", zone=say.zone) if last - first <= 180 else "")


def _first_shown(times: np.ndarray, magnitudes: np.ndarray, issued: float, days: float) -> float:
    """Far enough back for the largest event and its foreshocks, but not so far that the fan shrinks to a line."""
    if not len(times):
        return issued - days / 4
    since_largest = issued - times[magnitudes.argmax()]
    back = min(issued - times[0], since_largest + days / 4, _MOST_WINDOWS_BACK * days)
    return issued - back - 0.02 * (back + days)
