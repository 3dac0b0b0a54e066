"""Which of a sequence's mainshocks a given rupture belongs to."""

from typing import Any

import numpy as np
import pandas as pd

from etas_jax._base.clock import parse_time
from etas_jax._base.errors import InputError
from etas_jax._base.sphere import distance_km
from etas_jax._data.fault import Fault, Trace, of_traces
from etas_jax._data.magnitudes import length_km
from etas_jax._laws.rupture import reach_km

_MOST_IN_MAGNITUDE, _MOST_IN_LENGTH = 1.2, 3.0


def as_fault(rupture: Trace | Fault) -> Fault:
    return rupture if isinstance(rupture, Fault) else of_traces([rupture])


def gaps_km(fault: Fault, shocks: pd.DataFrame) -> np.ndarray:
    """By shock and segment."""
    longitude, latitude = (shocks[name].to_numpy(float)[:, None] for name in ("longitude", "latitude"))
    segments = (np.array(each) for each in fault.segments)
    return np.array([distance_km(each[:, 0], each[:, 1], longitude, latitude).min(axis=1) for each in segments]).T


def within_reach(fault: Fault, shocks: pd.DataFrame) -> np.ndarray:
    return gaps_km(fault, shocks).min(axis=1) <= reach_km(shocks["magnitude"].to_numpy(float))


def serves(fault: Fault, shock: dict[str, Any]) -> bool:
    """Whether it may be the rupture of this mainshock, or of another in its sequence."""
    return bool(fault.segments and within_reach(fault, pd.DataFrame([shock]))[0])


def owners(fault: Fault, shocks: pd.DataFrame, events: pd.DataFrame) -> tuple[pd.Timestamp | None, ...]:
    """For each segment, the origin time of the one of the mainshocks `shocks` that it belongs to, or None.

    A rupture that names its earthquake may belong to another of the `events`, or to one that is yet to come.
    """
    if fault.during is not None:
        events = events[events["time"].between(*map(parse_time, fault.during))]
        apart = (events["magnitude"] - (fault.magnitude or events["magnitude"].max())).abs()
        apart = apart[(apart <= _MOST_IN_MAGNITUDE) & within_reach(fault, events)] if len(events) else apart
        time = events["time"][apart.idxmin()] if len(apart) else None
        return (time if (shocks["time"] == time).any() else None,) * len(fault.segments)
    if not (near := within_reach(fault, shocks)).any():
        gap = gaps_km(fault, shocks).min()
        raise InputError(f"The rupture lies {gap:.0f} km from the largest event: give (longitude, latitude) pairs.")
    shocks = shocks[near].sort_values("magnitude", ascending=False, kind="stable")
    gaps, points = gaps_km(fault, shocks), [np.array(each)[:, :2] for each in fault.segments]
    between = np.array([[distance_km(*a.T[..., None], *b.T).min() for b in points] for a in points])
    lengths = np.array([distance_km(*each.T[..., None], *each.T).max() for each in points])
    # A lesser shock has the segment nearest to it, if the largest began on another and it is not too long.
    claims = {int(gaps[0].argmin()): 0}
    for row in range(1, len(shocks)):
        if lengths[nearest := int(gaps[row].argmin())] <= _MOST_IN_LENGTH * length_km(shocks["magnitude"].iloc[row]):
            claims.setdefault(nearest, row)
    if len(claims) == 1 and len(points) == 1 and _suits_better(gaps[:, 0], lengths[0], shocks["magnitude"].to_numpy()):
        claims[0] = 1
    rows = np.array(list(claims.values()))[between[:, list(claims)].argmin(axis=1)]
    return tuple(shocks["time"].iloc[claims.get(segment, row)] for segment, row in enumerate(rows))


def _suits_better(gaps: np.ndarray, length: float, magnitudes: np.ndarray) -> bool:
    """Whether a lone segment passes by the second shock, and far from the largest."""
    if len(gaps) < 2:
        return False
    shares = gaps / (length_km(magnitudes) + 30)
    return bool(shares[0] > 0.2 > shares[1] and length <= _MOST_IN_LENGTH * length_km(magnitudes[1]))
