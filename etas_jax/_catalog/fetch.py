"""Downloading a catalogue from an FDSN event service."""

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from etas_jax._base.clock import TimeLike, iso, parse_time, parse_window
from etas_jax._base.errors import InputError, check_number
from etas_jax._base.progress import note, progress_bar
from etas_jax._base.sphere import EARTH_RADIUS_KM, distance_km
from etas_jax._catalog.frame import COLUMNS
from etas_jax._catalog.options import Options, check_keep
from etas_jax._catalog.read import combine, parse
from etas_jax._catalog.remarks import remarking
from etas_jax._catalog.service import Service, TooManyEvents
from etas_jax._catalog.text import quoted
from etas_jax._catalog.values import to_frame
from etas_jax._data.events import at_least
from etas_jax._data.magnitudes import length_km
from etas_jax._data.region import Region

_SECOND = pd.Timedelta(seconds=1)
_YEAR = pd.Timedelta(days=365)
_MOST_REQUESTS = 5000
# GeoNet compares the unrounded magnitude and prints the rounded one, so an exact bound halves the lowest step.
_MAGNITUDE_MARGIN = 0.1
# A server that times out or runs out of room on a shorter period is down, not overworked.
_SHORTEST_SLOW_PERIOD = pd.Timedelta(minutes=10)
# Fewer events can be in order of time by chance.
_LEAST_ORDERED = 10

Box = tuple[float, float, float, float]
_EARTH = (-180, 180, -90, 90)


@remarking
def fetch_catalog(
    region: Region | None = None,
    *,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    min_magnitude: float | None = None,
    event_id: str | None = None,
    radius_km: float | None = None,
    service: str = "usgs",
    keep: str | Collection[str] = (),
    progress: bool = True,
) -> pd.DataFrame:
    """The earthquakes that an FDSN event service lists in [start, end), as `read_catalog` returns them.

    Args:
        region: The area. The default is the circle around `event_id`, or else the whole Earth.
        start: Needed unless `event_id` is given, when the default is a year before that event.
        end: The default is now or, if that is sooner, a year after `event_id`.
        min_magnitude: The smallest magnitude. The default is all that the service has.
        event_id: The service's id of an event to fetch around.
        radius_km: The circle's radius. The default is two rupture lengths, and at least 50 km.
        service: A name such as "usgs", "ingv", "geonet" or "emsc", or an address.
        keep: As for `read_catalog`.
        progress: Whether to show a progress bar.

    Raises `ConnectionError` if the service stays out of reach.
    """
    source, kept = Service.named(service), check_keep(keep)
    if region is not None and not isinstance(region, Region):
        raise InputError(f"The region is a {type(region).__name__}: build one with Region.box, polygon or read.")
    if radius_km is not None:
        radius_km = check_number("radius_km", radius_km, above=0)
        if event_id is None or region is not None:
            raise InputError("A radius is measured from an event: give it with an event id, and without a region.")
    smallest = -math.inf if min_magnitude is None else check_number("min_magnitude", min_magnitude)
    first = None if start is None else parse_time(start, "start")
    last = None if end is None else parse_time(end, "end")
    now = pd.Timestamp.now("UTC").ceil("s")
    area: Region | _Circle | None = region
    if event_id is not None:
        event = _find_event(source, str(event_id))
        first, last = first or event["time"] - _YEAR, last or min(now, event["time"] + _YEAR)
        area = region or _Circle(event["longitude"], event["latitude"], radius_km or _radius_km(event["magnitude"]))
        within = f"within {area.radius_km:.0f} km" if isinstance(area, _Circle) else "in the region"
        note(
            f"Fetching {within} around the M{event['magnitude']:g} of {iso(event['time'])}, "
            f"from {iso(first)} to {iso(last)}."
        )
    if first is None:
        raise InputError("There is no start to fetch from: give a start, like 2019-07-01, or an event id.")
    first, last = parse_window(first, last or now)

    bounds = None if area is None else area.bounds
    catalog = combine([fetch_rows(source, first, last, bounds, smallest, kept, progress=progress)], kept)
    if area is not None:
        catalog = catalog[area.contains(catalog["longitude"], catalog["latitude"])]
    return catalog[at_least(catalog["magnitude"], smallest)].reset_index(drop=True)


def fetch_rows(
    service: Service,
    start: pd.Timestamp,
    end: pd.Timestamp,
    bounds: Box | None,
    magnitude: float,
    keep: frozenset[str],
    *,
    unattended: bool = False,
    progress: bool = False,
) -> pd.DataFrame:
    """The rows of [start, end), before screening. Some may lie just outside the box, or just below the magnitude."""

    def read(body: bytes) -> pd.DataFrame:
        return _read(service, body, Options(unattended=unattended), keep)

    query = {"minmagnitude": str(round(magnitude - _MAGNITUDE_MARGIN, 6))} if math.isfinite(magnitude) else {}
    frames = []
    for box in _boxes(bounds or _EARTH):
        for rows in _download(service, query | _box_query(box), start, end, read, progress):
            # The two boxes that meet at longitude 180 may both be answered with one event.
            frames.append(rows[~((rows["longitude"] < box[0] - 1e-4) | (rows["longitude"] > box[1] + 1e-4))])
    return pd.concat([frame for frame in frames if len(frame)] or [_nothing()], ignore_index=True)


@dataclass(frozen=True)
class _Circle:
    """Asked for as its box and cut here, since circles are optional in the FDSN specification."""

    longitude: float
    latitude: float
    radius_km: float

    @property
    def _angle(self) -> float:
        return min(self.radius_km / EARTH_RADIUS_KM, math.pi)

    @property
    def bounds(self) -> Box:
        south, north = (self.latitude + side * math.degrees(self._angle) for side in (-1, 1))
        if south <= -90 or north >= 90:
            return -180, 180, south, north
        reach = math.degrees(math.asin(math.sin(self._angle) / math.cos(math.radians(self.latitude))))
        return self.longitude - reach, self.longitude + reach, south, north

    def contains(self, longitude: pd.Series, latitude: pd.Series) -> np.ndarray:
        chord = 2 * EARTH_RADIUS_KM * math.sin(self._angle / 2)
        return distance_km(longitude, latitude, self.longitude, self.latitude) <= chord


def _radius_km(magnitude: float) -> float:
    """Two rupture lengths, from 50 km up to 1,000 km."""
    return float(np.clip(round(2 * length_km(magnitude), -1), 50, 1000))


def _boxes(bounds: Box) -> list[Box]:
    """Boxes within -180 to 180, since services differ on how one may cross that meridian."""
    west, east, south, north = bounds
    south, north = max(south, -90), min(north, 90)
    if east - west >= 360:
        return [(-180, 180, south, north)]
    turn = 360 * math.floor((west + 180) / 360)
    west, east = west - turn, east - turn
    if east <= 180:
        return [(west, east, south, north)]
    return [(west, 180, south, north), (-180, east - 360, south, north)]


def _box_query(box: Box) -> dict[str, str]:
    """The sides rounded outwards, so that an event on the boundary is not lost, and none that bounds nothing."""
    west, east, south, north = (
        outwards(round(side * 1e4, 5)) / 1e4 for side, outwards in zip(box, (math.floor, math.ceil) * 2, strict=True)
    )
    # GeoNet moves longitudes into 0 to 360, where a box over half the Earth and across 0 is empty.
    sides = {} if west < 0 <= east and east - west >= 180 else {"minlongitude": west, "maxlongitude": east}
    sides |= {name: side for name, side in (("minlatitude", south), ("maxlatitude", north)) if abs(side) < 90}
    return {name: f"{side:.4f}" for name, side in sides.items()}


def _find_event(service: Service, event_id: str) -> pd.Series:
    try:
        rows = service.ask({"eventid": event_id.strip()}, lambda body: _read(service, body, Options(), frozenset()))
    except TooManyEvents:
        rows = None
    rows = (_nothing() if rows is None else rows).dropna(subset=list(COLUMNS))
    if len(rows) != 1:
        raise InputError(
            f"{service.host} has no single event {quoted(event_id)} with a place and a magnitude: check the id, and "
            "that it is this service's."
        )
    return rows.assign(time=rows["time"].dt.tz_localize("UTC")).iloc[0]


class _Period(NamedTuple):
    """A request still to make. `known` is how many events an earlier answer listed in [low, high)."""

    low: pd.Timestamp
    high: pd.Timestamp
    known: int | None = None


def _download(
    service: Service,
    query: dict[str, str],
    start: pd.Timestamp,
    end: pd.Timestamp,
    read: Callable[[bytes], pd.DataFrame],
    progress: bool,
) -> Iterator[pd.DataFrame]:
    """Every event once. Paging is optional and shifts as events arrive, so the period is divided instead.

    An answer can be capped or cut short without a sign, so its events count only once a second answer agrees.
    """
    pending = [_Period(start.floor("s"), end.ceil("s"))]
    with progress_bar(None, "Fetching", show=progress, unit="event") as bar:
        for _ in range(_MOST_REQUESTS):
            low, high, known = period = pending.pop()
            # A second to spare, since services differ on whether the ends count. The period is cut exactly below.
            window = {"starttime": iso(low - _SECOND)[:-1], "endtime": iso(high + _SECOND)[:-1]}
            try:
                answer = service.ask(query | window, read, divisible=high - low > _SHORTEST_SLOW_PERIOD)
            except TooManyEvents:
                pending += _halves(period, service)
                continue
            rows = _within(_nothing() if answer is None else answer, low, high)
            # A row that was cut before its place may have lost part of its time too.
            times = rows.dropna(subset=["time", "longitude"])["time"].dt.tz_localize("UTC")
            if len(times) != known and (answer is not None or known):
                sure, doubtful = _second_look(period, times)
                rows = _within(rows, *sure) if sure else _nothing()
                pending += doubtful
            rows = _within(rows, start, end)
            bar.update(len(rows))
            yield rows
            if not pending:
                return
    raise InputError(f"The download needs over {_MOST_REQUESTS:,} requests: fetch a shorter period at a time.")


def _halves(period: _Period, service: Service) -> list[_Period]:
    low, high, _ = period
    if high - low <= _SECOND:
        raise InputError(
            f"{service.host} has too many events even in the second from {iso(low)}: ask for a smaller region or "
            "larger magnitudes."
        ) from None
    middle = (low + (high - low) / 2).floor("s")
    return [_Period(middle, high), _Period(low, middle)]


def _second_look(period: _Period, times: pd.Series) -> tuple[tuple[pd.Timestamp, pd.Timestamp] | None, list[_Period]]:
    """The span that an answer with these times, in its own order, covers for sure, and the rest to ask for again.

    An answer in order of time can lack only what lies beyond its last event. Any other is asked for again in two
    parts with half of its events each, so that whatever limit it met would now let more through.
    """
    low, high, _ = period

    def again(first: pd.Timestamp, last: pd.Timestamp) -> list[_Period]:
        return [_Period(first, last, int(((times >= first) & (times < last)).sum()))] if first < last else []

    if times.empty:
        return None, again(low, high)
    if times.nunique() >= _LEAST_ORDERED:
        second = times.iloc[-1].floor("s")
        if times.is_monotonic_decreasing:
            return (second + _SECOND, high), again(low, second + _SECOND)
        if times.is_monotonic_increasing:
            return (low, second), again(second, high)
    middle = times.sort_values().iloc[len(times) // 2].floor("s")
    return None, again(middle, high) + again(low, middle)


def _within(rows: pd.DataFrame, low: pd.Timestamp, high: pd.Timestamp) -> pd.DataFrame:
    """Rows without a time stay, so that the reader tells of them."""
    times = rows["time"].dt.tz_localize("UTC")
    return rows[~((times < low) | (times >= high))]


def _read(service: Service, body: bytes, options: Options, keep: frozenset[str]) -> pd.DataFrame:
    return to_frame(parse(body, f"The answer from {service.host}", options), options, keep)


def _nothing() -> pd.DataFrame:
    return pd.DataFrame({name: np.empty(0, "datetime64[us]" if name == "time" else float) for name in COLUMNS})
