"""The magnitude above which a catalogue is complete."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from etas_jax._base.clock import TimeLike, days_since, iso, parse_time
from etas_jax._base.errors import InputError, check_number, warn
from etas_jax._base.files import PathLike
from etas_jax._base.progress import note
from etas_jax._catalog.frame import as_catalog
from etas_jax._catalog.suspects import without_fillers
from etas_jax._data import b_value
from etas_jax._data.events import at_least
from etas_jax._data.feed import REVISED, check_feed
from etas_jax._data.magnitudes import estimate_delta_m
from etas_jax._data.region import Region, check_region
from etas_jax._sequence.mc import ENOUGH_EVENTS, LEAST_EVENTS, middle, picks, settled, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RUN = 30


@dataclass(frozen=True, eq=False, repr=False)
class Completeness:
    """`mc` is the middle one of the three `picks`, and log10 N(≥ m) = `a_value` - `b_value` · m holds above it.

    `thresholds` gives the counts and the b-value by magnitude. `through_time` is the threshold that the mean magnitude
    implies in the `days` after the largest event, `mainshock`. It has fallen to `mc` at `complete_from`, if it has.

    The pick `line` is the lowest threshold above which the counts follow the fitted line, `stability` the lowest from
    which the b-value stops rising, and `curvature` the commonest magnitude plus 0.2. `b_value`, `b_low` and `b_high`
    are the posterior's mode and 95% interval under a flat prior, allowing for the step. `b_positive` comes from rises
    of 0.2 or more between consecutive events, and is None with fewer than 10 rises.
    """

    mc: float
    picks: dict[str, float]
    delta_m: float
    a_value: float
    b_value: float
    b_low: float
    b_high: float
    b_positive: float | None
    thresholds: pd.DataFrame
    events: pd.DataFrame
    mainshock: pd.Series
    through_time: pd.DataFrame
    complete_from: pd.Timestamp | None

    def plot(self) -> "Figure":
        """The counts and the b-value by magnitude, and the threshold through time."""
        from etas_jax._report.completeness import plot_completeness

        return plot_completeness(self)

    def __repr__(self) -> str:
        above = int(at_least(self.events["magnitude"], self.mc).sum())
        lines = {"mc": f"{self.mc:g} ({above:,} of {len(self.events):,} events reach it)", **estimates(self)}
        return "\n".join(f"{label:<28}{value}" for label, value in lines.items())


def estimates(found: Completeness) -> dict[str, str]:
    since = "not yet" if found.complete_from is None else f"from {iso(found.complete_from.ceil('s'))}"
    return {
        "  frequency-magnitude line": f"{found.picks['line']:g}",
        "  b-value stability": f"{found.picks['stability']:g}",
        "  maximum curvature + 0.2": f"{found.picks['curvature']:g}",
        "b-value": f"{found.b_value:.2f} (95%: {found.b_low:.2f} to {found.b_high:.2f})",
        "b-positive": "too few events" if found.b_positive is None else f"{found.b_positive:.2f}",
        "magnitude step": f"{found.delta_m:g}",
        f"complete after the M{found.mainshock['magnitude']:g}": since,
    }


def completeness(
    catalog: pd.DataFrame,
    *,
    region: Region | None = None,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    delta_m: float | None = None,
    feed: PathLike = REVISED,
) -> Completeness:
    """The magnitude of completeness and the b-value of the events in a region and in [start, end).

    Of a live `feed`, the last 30 days are left out if enough events are older, since they have yet to be completed.
    """
    events = without_fillers(as_catalog(catalog), end=None if end is None else parse_time(end, "end"))
    if region is not None:
        events = events[check_region(region).contains(events["longitude"], events["latitude"])]
    if start is not None:
        events = events[events["time"] >= parse_time(start, "start")]
    if end is not None:
        events = events[events["time"] < parse_time(end, "end")]
    if len(events):
        every, last = len(events), events["time"].iloc[-1] if end is None else parse_time(end, "end")
        if len(events := settled(events, last, check_feed(feed))) < every:
            note(
                f"Left out the {every - len(events):,} events of the last 30 days, which the feed has yet to complete."
            )
    if len(events) < LEAST_EVENTS:
        raise InputError(
            f"Completeness needs {LEAST_EVENTS} events and has {len(events)}: widen the region or the time."
        )
    if len(events) < ENOUGH_EVENTS:
        warn(f"Only {len(events)} events: mc and the b-value are rough with fewer than {ENOUGH_EVENTS}.")
    events = events.reset_index(drop=True)
    magnitudes = events["magnitude"].to_numpy()
    step = estimate_delta_m(magnitudes) if delta_m is None else check_step(delta_m)
    thresholds = table(magnitudes, step)
    picked = picks(thresholds)
    mc = middle(picked)
    row = thresholds[thresholds["magnitude"] == mc].iloc[0]
    mainshock = events.iloc[magnitudes.argmax()]
    later = events[events["time"] > mainshock["time"]]
    positive = b_value.b_positive(magnitudes[at_least(magnitudes, mc)], step)
    mean_excess = 1 / ((positive or row["b_value"]) * b_value.LN10) - step / 2
    through_time, first = _through_time(later, mainshock["time"], mc, mean_excess)
    return Completeness(
        mc=mc,
        picks=picked,
        delta_m=step,
        a_value=float(np.log10(row["cumulative"]) + row["b_value"] * mc),
        b_value=float(row["b_value"]),
        b_low=float(row["b_low"]),
        b_high=float(row["b_high"]),
        b_positive=positive,
        thresholds=thresholds,
        events=events,
        mainshock=mainshock,
        through_time=through_time,
        complete_from=first,
    )


def check_step(delta_m: object) -> float:
    if not 0 <= (step := check_number("delta_m", delta_m)) <= 1:
        raise InputError(f"delta_m is {step:g}: give a step up to 1, or 0 for continuous magnitudes.")
    return step


def _through_time(
    later: pd.DataFrame, origin: pd.Timestamp, mc: float, mean_excess: float
) -> tuple[pd.DataFrame, pd.Timestamp | None]:
    """The threshold in runs of events that lengthen with time, and the start of the first run that is complete."""
    days, magnitudes, rows, first, begin = days_since(later["time"], origin), later["magnitude"].to_numpy(), [], None, 0
    while len(later) - begin >= LEAST_EVENTS:
        run = slice(begin, begin + max(_RUN, begin // 4))
        level = float(magnitudes[run].mean() - mean_excess)
        rows.append((float(np.median(days[run])), level))
        if first is None and level <= mc + mean_excess / np.sqrt(len(days[run])):
            first = later["time"].iloc[begin] if begin else origin
        begin = run.stop
    return pd.DataFrame(rows, columns=["days", "mc"], dtype=float), first
