"""Making a sequence: everything that the user did not give is chosen from the events before the issue time."""

import pandas as pd

from etas_jax._base.clock import DAY, TimeLike, days_since, iso, parse_time
from etas_jax._base.errors import InputError, check_number, warn
from etas_jax._base.files import PathLike
from etas_jax._base.sphere import wrap_longitude
from etas_jax._catalog.frame import as_catalog
from etas_jax._catalog.remarks import with_remarks
from etas_jax._catalog.suspects import future_warning, vetted, without_second_solutions
from etas_jax._catalog.versions import as_listed, is_record
from etas_jax._data.events import at_least, select
from etas_jax._data.feed import LIVE, REVISED, check_feed, delays_of, is_present
from etas_jax._data.magnitudes import default_max_magnitude, estimate_delta_m
from etas_jax._data.region import Region, check_region
from etas_jax._sequence.boxes import earliest_source, enclose, enclose_all, near_sources, surroundings
from etas_jax._sequence.completeness import check_step
from etas_jax._sequence.kind import DAMAGING, kind_of
from etas_jax._sequence.mainshock import YEAR, at_other_depths, busiest_group, find_mainshock
from etas_jax._sequence.mc import MOST_EVENTS, affordable_mc, area_level, early_mc, ordinary_mc, settled
from etas_jax._sequence.record import Choice, Sequence

_MOST_OTHER_SOURCES = 1000
_SURROUNDINGS_KM = 500.0
_RECENT = 20
_SMALL_ABOVE_MC = 2.0
_WORDED = {"swarm": "a swarm", "region": "a region"}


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
    mainshock: TimeLike | None = None,
    feed: PathLike | None = None,
) -> Sequence:
    """The sequence under way, with a value for each argument left out. See docs/automatic-choices.md for the rules.

    `mainshock` is an origin time. With `regional`, the whole catalogue is taken in place of its current sequence.
    `feed` is the kind of list: "usgs", "live", "revised" or a file from `learn`. By default it is "live" within a day
    of the present and for a record with `listed` and `unlisted`, and else "revised". Of a record, only the rows that
    were listed at the issue time are used.
    """
    catalog, end = as_catalog(catalog), None if at is None else parse_time(at, "The issue time")
    past = vetted(events_before(as_listed(catalog, end), end))
    # A catalogue that lies wholly in the future is a made-up one, and a past issue time is not moved by such rows.
    now, first = pd.Timestamp.now("UTC"), past["time"].iloc[0]
    if is_present(end) if end is not None else first < now + DAY:
        past = _warned(past, future_warning(catalog["time"], now))
    return sequence_of(
        _warned(past, None if end is None else _stale_warning(past["time"], end)),
        end,
        region=None if region is None else check_region(region),
        mc=None if mc is None else check_number("mc", mc),
        start=None if start is None else parse_time(start, "start"),
        mainshock=None if mainshock is None else parse_time(mainshock, "mainshock"),
        delta_m=delta_m,
        max_magnitude=max_magnitude,
        regional=regional,
        feed=None if feed == "auto" or feed is None else check_feed(feed),
        recorded=is_record(catalog),
    )


def sequence_of(
    past: pd.DataFrame,
    at: pd.Timestamp | None,
    *,
    region: Region | None = None,
    mc: float | None = None,
    start: pd.Timestamp | None = None,
    mainshock: pd.Timestamp | None = None,
    delta_m: float | None = None,
    max_magnitude: float | None = None,
    regional: bool = False,
    every_event: bool = False,
    feed: str | None = None,
    lasting: bool = False,
    recorded: bool = False,
) -> Sequence:
    """From a checked catalogue that ends before `at`. With `every_event`, none is left out for its place or depth.

    A `lasting` choice of `mc` is to serve later windows too, so the first hours do not raise it. A `recorded` list
    is a feed as it stood.
    """
    why = {}
    if feed is None:
        behind = recorded or is_present(past["time"].iloc[-1] if at is None else at)
        feed = LIVE if behind and not regional else REVISED
        why["feed"] = f"{'a record of a feed' if recorded else 'a list of the present'} is taken to be behind"
    if at is None:
        at, why["at"] = _last_moment(past, feed)
    if feed != REVISED:
        past = without_second_solutions(past, at)
    if region is None and regional:
        region, why["region"] = enclose_all(past), "it holds every event"
    elif region is None:
        region, why["region"] = _region(past, at, mainshock), "scaled to the mainshock and its aftershocks so far"
    inside, main = events_in(past, region), find_mainshock(events_in(past, region, mc), at, mainshock)

    if start is None:
        start, why["start"] = past["time"].iloc[0], "the catalogue's first event"
        if not regional and start < main["time"] - YEAR:
            start, why["start"] = (main["time"] - YEAR).ceil("s"), "a year before the mainshock"
    if start >= at:
        raise InputError(f"The start ({iso(start)}) is not before the issue time ({iso(at)}): move one of them.")

    window = inside[inside["time"] >= min(start, main["time"])]
    magnitudes, age = window["magnitude"].to_numpy(), float(days_since(at, main["time"]))
    if mc is None:
        anywhere = past[past["time"] >= min(start, main["time"])]
        complete, why["mc"] = ordinary_mc(settled(window, at, feed), settled(anywhere, at, feed), main, at)
        mc = float(min(complete if regional else affordable_mc(magnitudes, complete), main["magnitude"]))
        if mc > complete:
            why["mc"] = f"raised from the completeness, {complete:g}, to keep the fit to {MOST_EVENTS:,} events"
        if not regional and not lasting and (early := early_mc(main["magnitude"], age)) > mc:
            mc, guessed = early, ", a guess" * ("a guess" in why["mc"])
            why["mc"] = f"raised from {complete:g}{guessed}, since networks miss smaller events this soon after a shock"
    if delta_m is None:
        delta_m, why["delta_m"] = estimate_delta_m(magnitudes[at_least(magnitudes, mc)]), "the step between magnitudes"
    if max_magnitude is None:
        delays = delays_of(feed, area_level(past, region, main["time"], mc))
        allowance = delays.allowance(main["magnitude"], age) if delays else 0.0
        max_magnitude = default_max_magnitude(max(magnitudes.max(), main["magnitude"] + allowance))
        largest = "what the mainshock's magnitude may be revised to" if allowance else "the largest event"
        why["max_magnitude"] = f"0.4 above {largest}, at least 8"
    delta_m, max_magnitude = check_step(delta_m), check_number("max_magnitude", max_magnitude, above=mc)

    kind, worded = "region", "the model is regional"
    if not regional:
        kind, worded = kind_of(inside[at_least(inside["magnitude"], mc)], region, main, at)
    if mainshock is None:
        why["mainshock"] = "its sequence has most aftershocks still to come"
        why["mainshock"] += f"; the forecast speaks of {_WORDED[kind]}, as {worded}" if worded else ""
        if "region" in why and not regional and main["magnitude"] < min(mc + _SMALL_ABOVE_MC, DAMAGING):
            told = f"No large earthquake is under way, so the region lies around an M{main['magnitude']:g}."
            past = _warned(past, f"{told} To forecast another area, give it with --box.")

    west, east, south, north = region.bounds
    box = f"{west:g} {float(wrap_longitude(east)):g} {south:g} {north:g}"
    choices = [
        Choice("issue time", iso(at), why.get("at", ""), "--at"),
        Choice("mainshock", _named(main), why.get("mainshock", ""), "--mainshock"),
        Choice("region", box, why.get("region", ""), "--box"),
        Choice("start", iso(start), why.get("start", ""), "--start"),
        Choice("mc", f"{mc:g}", why.get("mc", ""), "--mc"),
        Choice("delta_m", f"{delta_m:g}", why.get("delta_m", ""), "--delta-m"),
        Choice("max_magnitude", f"{max_magnitude:g}", why.get("max_magnitude", ""), "--max-magnitude"),
    ]
    if feed != REVISED or ("feed" not in why and is_present(at)):
        choices.append(Choice("feed", feed, why.get("feed", ""), "--feed"))
    if not regional and not every_event:
        past = past if kind == "region" else _without_other_depths(past, inside, main, mc)
        if (at_least(past["magnitude"], mc) & ~select(past, region, mc, start, at)).sum() > _MOST_OTHER_SOURCES:
            past, choice = _nearby(past, region, mc, start)
            choices += [choice] if choice else []
    past = past.reset_index(drop=True)
    return Sequence(past, main, region, mc, delta_m, max_magnitude, start, at, tuple(choices), kind, feed)


def _last_moment(past: pd.DataFrame, feed: str) -> tuple[pd.Timestamp, str]:
    """The earliest time at which the list can have been as it is, with the reason."""
    last = past["time"].iloc[-1]
    if (delays := delays_of(feed, float(past["magnitude"].median()))) is None:
        return just_after(last), "just after the last event"
    listed = min(last + delays.latency * DAY, max(pd.Timestamp.now("UTC"), last))
    return just_after(listed).as_unit("us"), "about when the feed listed its last event"


def _region(past: pd.DataFrame, at: pd.Timestamp, mainshock: pd.Timestamp | None) -> Region:
    """A box that takes in an event with more aftershocks to come is drawn again, around that one."""
    region = enclose(past, find_mainshock(busiest_group(past, at) if mainshock is None else past, at, mainshock))
    return enclose(past, find_mainshock(events_in(past, region), at, mainshock))


def _named(shock: pd.Series) -> str:
    place = f"{shock['longitude']:.2f}, {shock['latitude']:.2f}"
    return f"M{shock['magnitude']:g} at {iso(shock['time'].floor('s'))}, {place}"


def _warned(past: pd.DataFrame, message: str | None) -> pd.DataFrame:
    if message:
        warn(message)
    return with_remarks(past, warnings=[message] if message else [])


def _without_other_depths(past: pd.DataFrame, inside: pd.DataFrame, main: pd.Series, mc: float) -> pd.DataFrame:
    others, largest = at_other_depths(inside, main, mc)
    if largest is None:
        return past
    return _warned(
        past.drop(others.index),
        f"The {_named(largest)}, lies at another depth ({float(largest['depth']):.0f} km), so it and its aftershocks "
        f"({len(others):,} in all so far) are no part of this forecast. Name its time with --mainshock for theirs.",
    )


def just_after(time: pd.Timestamp) -> pd.Timestamp:
    """The first whole second at which an event is in the past."""
    return time.floor("s") + pd.Timedelta(seconds=1)


def events_before(catalog: pd.DataFrame, end: pd.Timestamp | None) -> pd.DataFrame:
    """Like `events_in`, it says why there are none."""
    if catalog.empty:
        raise InputError("The catalogue is empty: give one that holds at least the mainshock.")
    if end is not None and (first := catalog["time"].iloc[0]) >= end:
        raise InputError(f"The catalogue starts at {iso(first)}, not before {iso(end)}: choose a later time.")
    return catalog if end is None else catalog[catalog["time"] < end]


def events_in(events: pd.DataFrame, region: Region, mc: float | None = None) -> pd.DataFrame:
    if not (inside := events[region.contains(events["longitude"], events["latitude"])]).empty:
        if mc is not None and not at_least(largest := inside["magnitude"].max(), mc):
            raise InputError(f"No event in the region reaches mc = {mc:g} (the largest is {largest:g}): lower mc.")
        return inside if mc is None else inside[at_least(inside["magnitude"], mc)]
    if region.contains(events["latitude"], events["longitude"]).any():
        raise InputError("No event lies in the region, but some would with latitude and longitude swapped: swap them.")
    raise InputError(f"No event before the issue time lies in {region}, but in {enclose_all(events)}: move it.")


def _nearby(past: pd.DataFrame, region: Region, mc: float, start: pd.Timestamp) -> tuple[pd.DataFrame, Choice | None]:
    """Distant and old events add only to the wait as sources. The surroundings' are kept, since priors read them."""
    events = past[at_least(past["magnitude"], mc)]
    since = earliest_source(events_in(events, region), start)
    sources = near_sources(region, events, since).index
    reason = f"they came before {iso(since.floor('s'))} or far from the region, so they do not trigger"
    near = surroundings(region, _SURROUNDINGS_KM).contains(past["longitude"], past["latitude"])
    dropped = len(events) - len(sources)
    choice = Choice("left out", f"{dropped:,} events", reason, "--start or --box") if dropped else None
    return past[near | past.index.isin(sources)], choice


def _stale_warning(times: pd.Series, at: pd.Timestamp) -> str | None:
    """A silence longer than the last twenty events took is more likely a download that ended early."""
    if len(times) > _RECENT and (gap := at - times.iloc[-1]) > max(times.iloc[-1] - times.iloc[-1 - _RECENT], DAY / 24):
        return (
            f"The catalogue holds nothing in the {gap / DAY:.3g} days before the issue time. If it is out of date, "
            "the forecast will be too low."
        )
    return None
