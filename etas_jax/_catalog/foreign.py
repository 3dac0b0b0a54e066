"""The catalogue objects of ObsPy, pyCSEP and SeismoStats as frames, without importing those libraries."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from etas_jax._catalog.remarks import remarking
from etas_jax._catalog.screen import screen

_NEEDED = ["time", "longitude", "latitude", "magnitude"]


def from_library(catalog: Any, keep: Collection[str] = ()) -> pd.DataFrame | None:
    """The object's earthquakes, screened as a file's are, or None if it is not such an object."""
    libraries = {kind.__module__.partition(".")[0] for kind in type(catalog).__mro__}
    if "obspy" in libraries and hasattr(catalog, "events"):
        frame = _from_obspy(catalog)
    elif "csep" in libraries and hasattr(catalog, "get_epoch_times"):
        frame = _from_csep(catalog)
    elif "seismostats" in libraries and isinstance(catalog, pd.DataFrame) and set(_NEEDED) <= set(catalog.columns):
        frame = _from_seismostats(catalog)
    else:
        return None
    return remarking(screen)(frame, keep).drop(columns=["event_type", "status"], errors="ignore")


def in_km(depths: np.ndarray) -> np.ndarray:
    """Depths of no stated unit. No earthquake is 800 km deep, so depths mostly past that are metres."""
    known = np.abs(depths[np.isfinite(depths)])
    return depths / 1000 if len(known) and np.quantile(known, 0.75) > 800 else depths


def _from_obspy(catalog: Any) -> pd.DataFrame:
    rows = []
    for event in catalog.events:
        origin = _preferred(event.origins, event.preferred_origin_id)
        magnitude = _preferred(event.magnitudes, event.preferred_magnitude_id)
        time = getattr(origin, "time", None)
        rows.append(
            {
                "time": None if time is None else time.datetime,
                **{name: getattr(origin, name, None) for name in ("longitude", "latitude", "depth")},
                "magnitude": getattr(magnitude, "mag", None),
                "event_id": str(event.resource_id),
                "event_type": event.event_type,
                "status": getattr(origin, "evaluation_status", None),
            }
        )
    frame = pd.DataFrame(rows, columns=[*_NEEDED, "depth", "event_id", "event_type", "status"])
    frame = frame.astype({"time": "datetime64[us]"} | dict.fromkeys([*_NEEDED[1:], "depth"], np.float64))
    return frame.assign(depth=frame["depth"] / 1000)


def _preferred(choices: list[Any], wanted: object) -> Any:
    return min(
        choices,
        key=lambda choice: (str(choice.resource_id) != str(wanted), choice.evaluation_status == "rejected"),
        default=None,
    )


def _from_csep(catalog: Any) -> pd.DataFrame:
    if not catalog.event_count:
        return pd.DataFrame({name: np.empty(0, "datetime64[us]" if name == "time" else float) for name in _NEEDED})
    frame = pd.DataFrame(
        {
            "time": np.asarray(catalog.get_epoch_times(), np.int64).astype("datetime64[ms]"),
            "longitude": np.asarray(catalog.get_longitudes(), np.float64),
            "latitude": np.asarray(catalog.get_latitudes(), np.float64),
            "magnitude": np.asarray(catalog.get_magnitudes(), np.float64),
            "depth": np.asarray(catalog.get_depths(), np.float64),
        }
    )
    if "id" in catalog.catalog.dtype.names:
        frame["event_id"] = [name.decode(errors="replace") or None for name in catalog.get_event_ids().astype(bytes)]
    return frame


def _from_seismostats(catalog: pd.DataFrame) -> pd.DataFrame:
    frame = pd.DataFrame(catalog).reset_index(drop=True)
    if "event_id" not in frame:
        frame = frame.rename(columns={"eventID": "event_id"})
    frame["time"] = pd.to_datetime(frame["time"], utc=True, format="ISO8601", errors="coerce")
    for name in frame.columns.intersection([*_NEEDED[1:], "depth"]):
        frame[name] = pd.to_numeric(frame[name], errors="coerce").astype(np.float64)
    if "depth" in frame:
        frame["depth"] = in_km(frame["depth"].to_numpy())
    return frame
