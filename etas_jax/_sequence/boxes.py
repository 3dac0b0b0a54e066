"""The box that holds a sequence, and the events around it that can trigger there."""

import numpy as np
import pandas as pd

from etas_jax._base.sphere import KM_PER_DEGREE, distance_km, wrap_longitude
from etas_jax._data.magnitudes import length_km
from etas_jax._data.region import Region
from etas_jax._sequence.mainshock import LARGE_BELOW_MAINSHOCK, MONTH, YEAR, Hypocentres, zone_km

_BEYOND_AFTERSHOCKS_KM = _BEYOND_RUPTURE_KM = 25.0


def enclose(events: pd.DataFrame, mainshock: pd.Series) -> Region:
    """A box around the zones of the mainshock and its largest aftershocks, and around the bulk of the others."""
    later = events[events["time"] >= mainshock["time"]]
    later = later[Hypocentres.of(mainshock, mainshock["time"]).level_with(Hypocentres.of(later, mainshock["time"]))]
    distance = distance_km(later["longitude"], later["latitude"], mainshock["longitude"], mainshock["latitude"])
    reach = zone_km(mainshock["magnitude"])
    large = later[(distance <= reach) & (later["magnitude"] >= mainshock["magnitude"] - LARGE_BELOW_MAINSHOCK)]
    longitude, latitude = wrap_longitude(large["longitude"], mainshock["longitude"]), large["latitude"].to_numpy()
    margin = zone_km(large["magnitude"].to_numpy())
    early = later[(distance <= 1.5 * reach) & (later["time"] < mainshock["time"] + MONTH)]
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


def earliest_source(inside: pd.DataFrame, start: pd.Timestamp) -> pd.Timestamp:
    """The start of the window, or of the year up to the region's last event if that is earlier."""
    return min(start, inside["time"].iloc[-1] - YEAR)


def near_sources(region: Region, events: pd.DataFrame, since: pd.Timestamp | None) -> pd.DataFrame:
    """The events from `since` on whose rupture may reach the region's bounds. The background stands for the rest."""
    if since is None:
        return events
    events = events[events["time"] >= since]
    west, east, south, north = region.bounds
    longitude, latitude = region.unwrap(events["longitude"]), events["latitude"].to_numpy()
    gap = distance_km(longitude, latitude, np.clip(longitude, west, east), np.clip(latitude, south, north))
    return events[gap <= length_km(events["magnitude"].to_numpy()) + _BEYOND_RUPTURE_KM]
