"""Everything that a forecast needs and the user did not give, chosen from the events before the issue time."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from etas_jax._base.clock import DAY, TimeLike, iso, parse_time
from etas_jax._base.errors import InputError, check_number, warn
from etas_jax._base.progress import note
from etas_jax._base.sphere import wrap_longitude
from etas_jax._catalog.frame import as_catalog
from etas_jax._catalog.remarks import with_remarks
from etas_jax._catalog.suspects import vetted
from etas_jax._data.events import at_least, select
from etas_jax._data.magnitudes import default_max_magnitude, estimate_delta_m
from etas_jax._data.region import Region, check_region
from etas_jax._model.selection import earliest_source, near_sources
from etas_jax._setup import sequence
from etas_jax._setup.completeness import check_step
from etas_jax._setup.mc import MOST_EVENTS, affordable_mc, ordinary_mc

if TYPE_CHECKING:
    from etas_jax._model.model import Model

_MOST_OTHER_SOURCES = 1000
_SURROUNDINGS_KM = 500.0
_RECENT = 20
_SMALL_ABOVE_MC, _LARGE = 2.0, 5.0


class Choice(NamedTuple):
    """A setting, why it has its value, and the flag that overrides it. One that the user gave has no reason."""

    name: str
    value: str
    reason: str
    flag: str

    @property
    def given(self) -> bool:
        return not self.reason

    def __str__(self) -> str:
        if self.given:
            return f"{self.name}: {self.value}, as given"
        return f"{self.name}: {self.value} ({self.reason}; change it with {self.flag})"


@dataclass(frozen=True, eq=False, repr=False)
class Setup:
    """The settings of a forecast issued `at` a time. Fit `catalog`, which holds no event from that time on.

    Its `attrs["warnings"]` carry the warnings of these choices to the report.
    """

    catalog: pd.DataFrame
    mainshock: pd.Series
    region: Region
    mc: float
    delta_m: float
    max_magnitude: float
    start: pd.Timestamp
    at: pd.Timestamp
    choices: tuple[Choice, ...]

    @property
    def events(self) -> int:
        """How many events lie in the region and the fit's window, at or above `mc`."""
        return int(select(self.catalog, self.region, self.mc, self.start, self.at).sum())

    def announce(self, model: "Model | None" = None) -> tuple[str, ...]:
        """Note and return each automatic choice, except those that `model`'s preset makes for itself."""
        own = {}
        if model is not None:
            own = {
                "delta_m": model.choices.delta_m != self.delta_m,
                "max_magnitude": model.max_magnitude != self.max_magnitude,
            }
        lines = tuple(str(choice) for choice in self.choices if not choice.given and not own.get(choice.name))
        for line in lines:
            note(line)
        return lines

    def __repr__(self) -> str:
        return "\n".join(map(str, self.choices))


def choose_setup(
    catalog: pd.DataFrame,
    *,
    at: TimeLike | None = None,
    region: Region | None = None,
    mc: float | None = None,
    start: TimeLike | None = None,
    delta_m: float | None = None,
    max_magnitude: float | None = None,
    regional: bool = False,
) -> Setup:
    """The mainshock, and a value for each argument left out. See docs/automatic-choices.md for the rules.

    With `regional`, the whole catalogue is taken in place of its current sequence.
    """
    why = {}
    past = as_catalog(catalog)
    if past.empty:
        raise InputError("The catalogue is empty: give one that holds at least the mainshock.")
    if at is None:
        at, why["at"] = just_after(past["time"].iloc[-1]), "just after the last event"
    at = parse_time(at, "The issue time")
    if past["time"].iloc[0] >= at:
        raise InputError(
            f"The catalogue starts at {iso(past['time'].iloc[0])}, not before {iso(at)}: choose a later time."
        )
    past = vetted(past[past["time"] < at])
    warnings = _stale_warnings(past["time"], at)

    candidates = past if region is None else events_in(past, check_region(region))
    mainshock = sequence.find_mainshock(candidates, at)
    found = region is None and not regional
    if region is None and regional:
        region, why["region"] = sequence.enclose_all(past), "it holds every event"
    elif region is None:
        region, why["region"] = sequence.enclose(past, mainshock), "scaled to the mainshock and its aftershocks so far"

    if start is None:
        start, why["start"] = past["time"].iloc[0], "the catalogue's first event"
        if not regional and start < mainshock["time"] - sequence.YEAR:
            start, why["start"] = (mainshock["time"] - sequence.YEAR).ceil("s"), "a year before the mainshock"
    if (start := parse_time(start, "start")) >= at:
        raise InputError(f"The start ({iso(start)}) is not before the issue time ({iso(at)}): move one of them.")

    window = past[past["time"] >= min(start, mainshock["time"])]
    inside = events_in(window, region)
    magnitudes = inside["magnitude"].to_numpy()
    if mc is None:
        complete, why["mc"] = ordinary_mc(inside, window, mainshock, at)
        mc = complete if regional else affordable_mc(magnitudes, complete)
        mc = min(mc, float(magnitudes.max()))
        if mc > complete:
            why["mc"] = f"raised from the completeness, {complete:g}, to keep the fit to {MOST_EVENTS:,} events"
    mc = check_number("mc", mc)
    if not at_least(largest := events_in(past, region)["magnitude"].max(), mc):
        raise InputError(f"No event in the region reaches mc = {mc:g} (the largest is {largest:g}): lower mc.")
    if delta_m is None:
        delta_m, why["delta_m"] = estimate_delta_m(magnitudes[at_least(magnitudes, mc)]), "the step between magnitudes"
    if max_magnitude is None:
        max_magnitude, why["max_magnitude"] = (
            default_max_magnitude(magnitudes.max()),
            "0.4 above the largest event, at least 8",
        )
    delta_m, max_magnitude = check_step(delta_m), check_number("max_magnitude", max_magnitude, above=mc)

    if found and mainshock["magnitude"] < min(mc + _SMALL_ABOVE_MC, _LARGE):
        warnings.append(
            f"No large earthquake is under way, so the region lies around an M{mainshock['magnitude']:g}. To forecast "
            "another area, give it with --box."
        )
    for message in warnings:
        warn(message)
    past = with_remarks(past, warnings=warnings)

    west, east, south, north = region.bounds
    place = f"{mainshock['longitude']:.2f}, {mainshock['latitude']:.2f}"
    shock = f"M{mainshock['magnitude']:g} at {iso(mainshock['time'].floor('s'))}, {place}"
    choices = [
        Choice("issue time", iso(at), why.get("at", ""), "--at"),
        Choice("mainshock", shock, "its sequence has most aftershocks still to come", "--box or --at"),
        Choice(
            "region", f"{west:g} {float(wrap_longitude(east)):g} {south:g} {north:g}", why.get("region", ""), "--box"
        ),
        Choice("start", iso(start), why.get("start", ""), "--start"),
        Choice("mc", f"{mc:g}", why.get("mc", ""), "--mc"),
        Choice("delta_m", f"{delta_m:g}", why.get("delta_m", ""), "--delta-m"),
        Choice("max_magnitude", f"{max_magnitude:g}", why.get("max_magnitude", ""), "--max-magnitude"),
    ]
    others = at_least(past["magnitude"], mc) & ~select(past, region, mc, start, at)
    if not regional and others.sum() > _MOST_OTHER_SOURCES:
        past, choice = _nearby(past, region, mc, start)
        choices += [choice] if choice else []
    return Setup(past.reset_index(drop=True), mainshock, region, mc, delta_m, max_magnitude, start, at, tuple(choices))


def just_after(time: pd.Timestamp) -> pd.Timestamp:
    """The first whole second at which an event is in the past."""
    return time.floor("s") + pd.Timedelta(seconds=1)


def events_in(events: pd.DataFrame, region: Region) -> pd.DataFrame:
    inside = events[region.contains(events["longitude"], events["latitude"])]
    if not inside.empty:
        return inside
    if region.contains(events["latitude"], events["longitude"]).any():
        raise InputError(
            "No event lies in the region, but some would with latitude and longitude swapped: check their order."
        )
    raise InputError(
        f"No event before the issue time lies in {region}, but in {sequence.enclose_all(events)}: move it."
    )


def _nearby(past: pd.DataFrame, region: Region, mc: float, start: pd.Timestamp) -> tuple[pd.DataFrame, Choice | None]:
    """Distant and old events add only to the wait as sources. The surroundings' are kept, since priors read them."""
    events = past[at_least(past["magnitude"], mc)]
    since = earliest_source(events_in(events, region), start)
    sources = near_sources(region, events, since).index
    reason = f"they came before {iso(since.floor('s'))} or far from the region, so they do not trigger"
    near = sequence.surroundings(region, _SURROUNDINGS_KM).contains(past["longitude"], past["latitude"])
    dropped = len(events) - len(sources)
    choice = Choice("left out", f"{dropped:,} events", reason, "--start or --box") if dropped else None
    return past[near | past.index.isin(sources)], choice


def _stale_warnings(times: pd.Series, at: pd.Timestamp) -> list[str]:
    """A silence longer than the last twenty events took is more likely a download that ended early."""
    if len(times) > _RECENT and (gap := at - times.iloc[-1]) > max(times.iloc[-1] - times.iloc[-1 - _RECENT], DAY / 24):
        return [
            f"The catalogue holds nothing in the {gap / DAY:.3g} days before the issue time. If it is out of date, "
            "the forecast will be too low."
        ]
    return []
