"""What kind of list a catalogue is: a revised one, or a live feed with its delays. `_laws/listing.py` has the law."""

import json
import math
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from etas_jax._base.clock import DAY, parse_duration
from etas_jax._base.errors import InputError
from etas_jax._base.files import PathLike, write_file

FORMAT = 1
REVISED, LIVE, USGS = "revised", "live", "usgs"
_BEHIND = "behind:"
USGS_FILE = Path(__file__).with_name("usgs.json")
SETTLED_DAYS = 30.0
"""A feed's older events are taken as revised."""
_PRESENT = DAY
_MOST_BYTES = 1_000_000
_POSITIVE = ("latency", "steepness", "review", "slope")
_HALF_HOUR, _MAGNITUDE_SETTLING = 1 / 48, 0.45
_SATURATED_SHARE, _SATURATED_WIDTH, _SATURATED_DAYS = 0.35, 0.15, 0.06
SATURATED_BY, SATURATED_SD = 0.6, 0.25
MAY_BE_SATURATED = 0.05


class Delays(NamedTuple):
    """How one network lists its events. docs/feeds.md has the formula. The defaults describe an unknown feed.

    It serves the areas whose typical magnitude reaches `serves_from`. `level` is the typical magnitude of its own
    events, or None for that of the area. Times are in days.
    """

    serves_from: float = -9.0
    level: float | None = None
    latency: float = 0.007
    steepness: float = 2.5
    busy_latency: float = 0.08
    latency_sd: float = 0.8
    odds: float = 2.0
    review: float = 0.15
    early: float = 1.0
    busy_odds: float = 0.3
    odds_sd: float = 1.5
    corner: float = 0.3
    slope: float = 3.0
    busy_corner: float = 0.15
    magnitude_sd: float = 0.2
    saturation: float = 7.2

    def magnitude_error(self, magnitude: float, age: float) -> tuple[float, float]:
        """The standard deviation of a listed magnitude, and the chance that it is also about `SATURATED_BY` too low."""
        sd = self.magnitude_sd * max(age / _HALF_HOUR, 1 / 3) ** -_MAGNITUDE_SETTLING
        large = 1 / (1 + math.exp((self.saturation - magnitude) / _SATURATED_WIDTH))
        return sd, _SATURATED_SHARE * large / (1 + (age / _SATURATED_DAYS) ** 2)

    def allowance(self, magnitude: float, age: float) -> float:
        """How much larger the earthquake may well turn out to be."""
        return SATURATED_BY + SATURATED_SD if self.magnitude_error(magnitude, age)[1] >= MAY_BE_SATURATED else 0.0


def is_present(time: pd.Timestamp) -> bool:
    """Whether no revised catalogue can yet reach that time."""
    return bool(abs(pd.Timestamp.now("UTC") - time) < _PRESENT)


def behind(silence: pd.Timedelta) -> str:
    """The kind of a list that is known to be behind, and whose last event is this old."""
    return f"{_BEHIND}{max(round(silence.total_seconds() / 60), 1)}min"


def check_feed(feed: object) -> str:
    if not isinstance(feed, str | os.PathLike):
        raise InputError(f"feed is {feed!r}: give 'usgs', 'live', 'revised' or a file from etas-jax learn.")
    read_feed(name := os.fspath(feed))
    return name


def delays_of(feed: str, level: float) -> Delays | None:
    """Those of the feed's network for an area with this typical magnitude. A revised list has none."""
    if not (networks := read_feed(feed)):
        return None
    found = [networks[0], *(each for each in networks if each.serves_from <= level)][-1]
    return found._replace(level=level) if found.level is None else found


def read_feed(name: str) -> tuple[Delays, ...]:
    """Its networks, the densest first."""
    if name in (REVISED, LIVE):
        return (Delays(),) * (name == LIVE)
    if name.startswith(_BEHIND):
        days = parse_duration(name.removeprefix(_BEHIND), f"The time in the feed {name}") / DAY
        # Its silence says nothing, and its backlog of small events is two standard deviations worse than usual.
        return (Delays(latency=min(days, SETTLED_DAYS), steepness=10.0, busy_latency=0.0, latency_sd=0.1, odds=-1.0),)
    path = USGS_FILE if name == USGS else Path(name)
    foreign = InputError(f"{path} holds no feed's delays, or is damaged: give the feed.json from etas-jax learn.")
    try:
        with path.open("rb") as file:
            parts = json.loads(file.read(_MOST_BYTES))
        if parts["content"] != "etas-jax feed":
            raise foreign
        if parts["format"] > FORMAT:
            raise InputError(f"{path} has format {parts['format']}, past this version's {FORMAT}: upgrade etas-jax.")
        networks = [Delays(*(float(each[field]) for field in Delays._fields)) for each in parts["networks"]]
    except OSError as error:
        raise InputError(
            f"Cannot read the feed {name} ({error.strerror}): give 'usgs', 'live', 'revised' or a file from etas-jax "
            "learn."
        ) from None
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, RecursionError):
        raise foreign from None
    positive = [getattr(each, field) for each in networks for field in _POSITIVE]
    if not networks or not np.isfinite(np.array(networks, float)).all() or min(positive) <= 0:
        raise foreign
    return tuple(sorted(networks))


def save_feed(networks: list[Delays], about: dict[str, Any], path: PathLike) -> None:
    short = [{name: float(f"{value:.4g}") for name, value in each._asdict().items()} for each in networks]
    parts = {"content": "etas-jax feed", "format": FORMAT, "about": about, "networks": short}
    write_file(path, json.dumps(parts, indent=1) + "\n")
