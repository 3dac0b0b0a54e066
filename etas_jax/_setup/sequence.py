"""Finding the sequence that is under way, and a box that holds it."""

import numpy as np
import pandas as pd

from etas_jax._base.clock import days_since
from etas_jax._base.sphere import KM_PER_DEGREE, distance_km, wrap_longitude
from etas_jax._data.events import at_least
from etas_jax._data.magnitudes import length_km
from etas_jax._data.region import Region

YEAR = pd.Timedelta(days=365)
_LONGEST_RUPTURE_KM = 400.0
_BEYOND_RUPTURE_KM = 40.0
_BEYOND_AFTERSHOCKS_KM = 25.0
_OUTLINING_TIME = pd.Timedelta(days=30)
_LARGE_BELOW_MAINSHOCK = 1.0
# A typical sequence has 10^(a + M - m) / (t + c) aftershocks of magnitude m and above a day (Reasenberg & Jones).
_TYPICAL_A, _TYPICAL_C_DAYS = -2.0, 0.05
_AHEAD_DAYS, _BEHIND_DAYS = 7.0, 30.0
_MOST_GROUPS, _MOST_LIVELINESS = 20, 10.0
# Whoever asks just after a large event most likely means that one, so another sequence must be clearly busier.
_HEAD_START = 3.0


def zone_km(magnitude: np.ndarray) -> np.ndarray:
    """How far aftershocks reach from an epicentre, which may lie at either end of the rupture."""
    return np.minimum(length_km(magnitude), _LONGEST_RUPTURE_KM) + _BEYOND_RUPTURE_KM  # type: ignore[arg-type]


def find_mainshock(events: pd.DataFrame, at: pd.Timestamp) -> pd.Series:
    """The event that leads whichever of the last year's sequences has most earthquakes to come in a week.

    That is the one of its events with most aftershocks to come, or a larger one that it followed.
    """
    recent = events[events["time"] >= events["time"].iloc[-1] - YEAR]
    age = -days_since(recent["time"], at)
    longitude, latitude, magnitude = (recent[name].to_numpy() for name in ("longitude", "latitude", "magnitude"))
    level = float(np.median(magnitude))

    def typical(first: np.ndarray, last: np.ndarray) -> np.ndarray:
        decay = np.log1p((last - first) / (first + _TYPICAL_C_DAYS))
        return 10 ** (_TYPICAL_A + magnitude - level) * decay

    def distance_to(event: int) -> np.ndarray:
        return distance_km(longitude, latitude, longitude[event], latitude[event])

    to_come, due = typical(age, age + _AHEAD_DAYS), typical(np.maximum(age - _BEHIND_DAYS, 0), age)
    came = (age < _BEHIND_DAYS) & at_least(magnitude, level)
    free = np.ones(len(recent), bool)
    leaders: dict[int, float] = {}
    while free.any() and len(leaders) < _MOST_GROUPS:
        leader = int(np.where(free, to_come, -1).argmax())
        group = free & (distance_to(leader) <= zone_km(magnitude[leader]))
        # A swarm yields more than its magnitudes explain. A shortfall proves nothing, as early aftershocks are missed.
        liveliness = np.clip(came[group].sum() / (1 + due[group].sum()), 1, _MOST_LIVELINESS)
        leaders[leader], free = liveliness * to_come[group].sum(), free & ~group
    leaders[int(to_come.argmax())] *= _HEAD_START
    best = max(leaders, key=leaders.__getitem__)
    # A larger event nearby is the same sequence unless its own aftershocks have all but ended.
    same = np.flatnonzero((distance_to(best) <= zone_km(magnitude)) & (to_come >= to_come[best] / 10))
    return recent.iloc[same[magnitude[same].argmax()]]


def enclose(events: pd.DataFrame, mainshock: pd.Series) -> Region:
    """A box around the zones of the mainshock and its largest aftershocks, and around the bulk of the others."""
    later = events[events["time"] >= mainshock["time"]]
    distance = distance_km(later["longitude"], later["latitude"], mainshock["longitude"], mainshock["latitude"])
    reach = zone_km(mainshock["magnitude"])
    large = later[(distance <= reach) & (later["magnitude"] >= mainshock["magnitude"] - _LARGE_BELOW_MAINSHOCK)]
    longitude, latitude = wrap_longitude(large["longitude"], mainshock["longitude"]), large["latitude"].to_numpy()
    margin = zone_km(large["magnitude"].to_numpy())
    early = later[(distance <= 1.5 * reach) & (later["time"] < mainshock["time"] + _OUTLINING_TIME)]
    if len(early) >= 20:
        ends = [0.025, 0.975]
        longitude = np.append(longitude, np.quantile(wrap_longitude(early["longitude"], mainshock["longitude"]), ends))
        latitude = np.append(latitude, np.quantile(early["latitude"], ends))
        margin = np.append(margin, [_BEYOND_AFTERSHOCKS_KM] * 2)
    return box_around(longitude, latitude, margin)


def enclose_all(events: pd.DataFrame) -> Region:
    """The smallest box that holds every event, across longitude 180 if that is shorter."""
    longitude = min((wrap_longitude(events["longitude"], centre) for centre in (0.0, 180.0)), key=np.ptp)
    return box_around(longitude, events["latitude"].to_numpy(), 1e-3)


def surroundings(region: Region, margin_km: float) -> Region:
    west, east, south, north = region.bounds
    return box_around(np.array([west, east, west, east]), np.array([south, south, north, north]), margin_km)


def box_around(longitude: np.ndarray, latitude: np.ndarray, margin_km: np.ndarray | float) -> Region:
    """The box of whole tenths of a degree that reaches `margin_km` past each point."""
    up = margin_km / KM_PER_DEGREE
    across = up / np.maximum(np.cos(np.radians(latitude)), 1e-6)
    west, south = (np.floor(10 * values.min()) / 10 for values in (longitude - across, latitude - up))
    east, north = (np.ceil(10 * values.max()) / 10 for values in (longitude + across, latitude + up))
    if east - west >= 360 or north > 90 or south < -90:
        west, east = -180.0, 180.0
    elif west < -180 or west >= 180:
        west, east = (float(np.round(wrap_longitude(side), 1)) for side in (west, east))
    return Region.box(west=west, east=east, south=max(south, -90.0), north=min(north, 90.0))
