"""Finding the sequence that is under way, and a box that holds it."""

import numpy as np
import pandas as pd

from etas_jax._base.clock import days_since
from etas_jax._base.sphere import KM_PER_DEGREE, distance_km, wrap_longitude
from etas_jax._data.region import Region
from etas_jax._laws.rupture import length_km

YEAR = pd.Timedelta(days=365)
_LONGEST_RUPTURE_KM = 400.0
_BEYOND_RUPTURE_KM = 40.0
_BEYOND_AFTERSHOCKS_KM = 25.0
_OUTLINING_TIME = pd.Timedelta(days=30)
_LARGE_BELOW_MAINSHOCK = 1.0


def zone_km(magnitude: np.ndarray) -> np.ndarray:
    """How far aftershocks reach from an epicentre, which may lie at either end of the rupture."""
    return np.minimum(length_km(magnitude), _LONGEST_RUPTURE_KM) + _BEYOND_RUPTURE_KM  # type: ignore[arg-type]


def find_mainshock(events: pd.DataFrame, at: pd.Timestamp) -> pd.Series:
    """Of the last year's events, the one with most aftershocks to come in a week, or the larger one it followed."""
    recent = events[events["time"] >= events["time"].iloc[-1] - YEAR]
    age = -days_since(recent["time"], at)
    longitude, latitude, magnitude = (recent[name].to_numpy() for name in ("longitude", "latitude", "magnitude"))
    to_come = 10**magnitude * np.log1p(7 / (age + 0.05))
    best = int(to_come.argmax())
    near = distance_km(longitude, latitude, longitude[best], latitude[best]) <= zone_km(magnitude)
    # A larger event nearby is the same sequence unless its own aftershocks have all but ended.
    same = np.flatnonzero(near & (to_come >= to_come[best] / 10))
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
