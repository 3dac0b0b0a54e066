"""Downloading a catalogue from an FDSN event service."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from etas_jax._base.clock import TimeLike, iso, parse_time, parse_window
from etas_jax._base.errors import InputError, check_number
from etas_jax._base.progress import note, progress_bar
from etas_jax._base.sphere import EARTH_RADIUS_KM, distance_km
from etas_jax._catalog.frame import COLUMNS
from etas_jax._catalog.options import Options, check_keep
from etas_jax._catalog.read import combine, parse
from etas_jax._catalog.service import Service, TooManyEvents
from etas_jax._catalog.text import quoted
from etas_jax._catalog.values import to_frame
from etas_jax._data.magnitudes import length_km
from etas_jax._data.region import Region

_SECOND = pd.Timedelta(seconds=1)
_YEAR = pd.Timedelta(days=365)
_MOST_REQUESTS = 5000
# Some services stop at their limit without a word. Limits are round numbers, so a round answer is taken as cut short.
_ROUND = 50

Box = tuple[float, float, float, float]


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
    query = {} if min_magnitude is None else {"minmagnitude": str(check_number("min_magnitude", min_magnitude))}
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

    boxes = [{}] if area is None else [_box_query(box) for box in _boxes(area.bounds)]
    frames = list(_download(source, [query | box for box in boxes], first, last, kept, progress))
    catalog = combine([pd.concat([frame for frame in frames if len(frame)] or [_nothing()], ignore_index=True)], kept)
    if area is not None:
        catalog = catalog[area.contains(catalog["longitude"], catalog["latitude"])].reset_index(drop=True)
    return catalog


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
    """The sides rounded outwards, so that an event on the boundary is not lost."""
    names = ("minlongitude", "maxlongitude", "minlatitude", "maxlatitude")
    rounded = (
        outwards(round(side * 1e4, 5)) / 1e4 for side, outwards in zip(box, (math.floor, math.ceil) * 2, strict=True)
    )
    return {name: f"{side:.4f}" for name, side in zip(names, rounded, strict=True)}


def _find_event(service: Service, event_id: str) -> pd.Series:
    try:
        rows = _rows(service, {"eventid": event_id.strip()}, frozenset()).dropna(subset=list(COLUMNS))
    except TooManyEvents:
        rows = _nothing()
    if len(rows) != 1:
        raise InputError(
            f"{service.host} has no single event {quoted(event_id)} with a place and a magnitude: check the id, and "
            "that it is this service's."
        )
    return rows.assign(time=rows["time"].dt.tz_localize("UTC")).iloc[0]


def _download(
    service: Service,
    queries: list[dict[str, str]],
    start: pd.Timestamp,
    end: pd.Timestamp,
    keep: frozenset[str],
    progress: bool,
) -> Iterator[pd.DataFrame]:
    """Halve each window until the service answers it whole. Paging is optional, and shifts as events arrive."""
    pending = [(query, start.floor("s"), end.ceil("s")) for query in queries]
    with progress_bar(None, "Fetching", show=progress, unit="event") as bar:
        for _ in range(_MOST_REQUESTS):
            query, low, high = pending.pop()
            # A second to spare, since services differ on whether the ends count. The window is cut exactly below.
            window = {"starttime": iso(low - _SECOND)[:-1], "endtime": iso(high + _SECOND)[:-1]}
            try:
                rows = _rows(service, query | window, keep)
                if len(rows) and len(rows) % _ROUND == 0:
                    raise TooManyEvents
            except TooManyEvents:
                if high - low <= _SECOND:
                    raise InputError(
                        f"{service.host} has too many events even in the second from {iso(low)}: ask for a smaller "
                        "region or larger magnitudes."
                    ) from None
                middle = (low + (high - low) / 2).floor("s")
                pending += [(query, middle, high), (query, low, middle)]
                continue
            times = rows["time"].dt.tz_localize("UTC")
            rows = rows[~((times < max(low, start)) | (times >= min(high, end)))]
            bar.update(len(rows))
            yield rows
            if not pending:
                return
    raise InputError(f"The download needs over {_MOST_REQUESTS:,} requests: fetch a shorter period at a time.")


def _rows(service: Service, query: dict[str, str], keep: frozenset[str]) -> pd.DataFrame:
    body = service.ask(query)
    if not body.strip():
        return _nothing()
    return to_frame(parse(body, f"The answer from {service.host}", Options()), Options(), keep)


def _nothing() -> pd.DataFrame:
    return pd.DataFrame({name: np.empty(0, "datetime64[us]" if name == "time" else float) for name in COLUMNS})
