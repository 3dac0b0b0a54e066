"""The grid to which a catalogue's epicentres were rounded, and undoing its worst effect."""

import numpy as np
import pandas as pd

from etas_jax._data.region import Region

_STEPS = (1.0, 0.5, 0.25, 0.2, 0.1, 0.05, 0.025, 0.02, 1 / 60, 0.01)
_COARSE = 0.05
_FEWEST, _ON_GRID, _CROWDED = 5, 0.5, 0.25
_TOLERANCE = 1e-4
# Multiples of these fill the unit square evenly (Roberts' R2 sequence).
_STRIDES = np.array([0.7548776662466927, 0.5698402909980532])


def _on_grid(places: np.ndarray, step: float) -> np.ndarray:
    return (np.abs(places - step * np.round(places / step)) < _TOLERANCE).all(axis=1)


def place_step(longitude: np.ndarray, latitude: np.ndarray) -> float:
    """The step in degrees to which most epicentres were rounded, or 0 where that is too fine to matter.

    It matters where events share one spot: a kernel of no width then has an infinite likelihood.
    """
    places = np.column_stack([longitude, latitude])
    shared = pd.DataFrame(places).duplicated().mean() if len(places) >= _FEWEST else 0.0
    steps = [step for step in _STEPS if shared >= _CROWDED or (shared > 0 and step >= _COARSE)]
    share = np.array([_on_grid(places, step).mean() for step in steps])
    # A tight cluster may sit mostly on one node of a coarser grid than its own.
    found = np.flatnonzero((share >= _ON_GRID) & (share >= 0.9 * share.max(initial=0)))
    return steps[found[0]] if len(found) else 0.0


def spread_over_cells(events: pd.DataFrame, step: float, region: Region) -> pd.DataFrame:
    """Each rounded epicentre moved to a place in its cell that its time fixes, on its own side of the boundary."""
    if not step:
        return events
    places = events[["longitude", "latitude"]].to_numpy()
    seconds = events["time"].dt.tz_convert(None).to_numpy("M8[s]").astype(np.int64) % 999_983
    number = seconds + 7 * events.groupby(seconds).cumcount().to_numpy()
    offset = step * ((number[:, None] * _STRIDES) % 1 - 0.5)
    inside, waiting, moved = region.contains(*places.T), _on_grid(places, step), places.copy()
    for signs in ((1, 1), (-1, 1), (1, -1), (-1, -1)):
        tried = places + offset * signs
        fits = waiting & (np.abs(tried[:, 1]) <= 90) & (region.contains(*tried.T) == inside)
        moved[fits], waiting = tried[fits], waiting & ~fits
    return events.assign(longitude=moved[:, 0], latitude=moved[:, 1])
