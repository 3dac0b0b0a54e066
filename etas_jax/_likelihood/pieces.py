"""Cutting time into pieces within which detection is taken as constant."""

from dataclasses import dataclass

import numpy as np

from etas_jax._laws.detection import NO_MASK, Detection
from etas_jax._laws.numerics import Values

# The cuts must not move with the parameters, so a typical network places them.
_TYPICAL_G, _TYPICAL_H = 4.7, 0.75
_FIRST_LAG = 30 / 86_400
_LAGS = _FIRST_LAG * 2.0 ** np.arange(24)
_NEGLIGIBLE_BELOW_MC = 1.7
_SMALLEST_CHANGE = 0.2
_SWAMPING_FROM, _SWAMPED_DAYS = 6.3, 30.0


@dataclass(frozen=True)
class Pieces:
    """`starts` are days, the first minus infinity. A piece holds its start, but masking begins just after its event."""

    starts: np.ndarray
    detection: Detection

    @property
    def middles(self) -> np.ndarray:
        return (self.starts + np.append(self.starts[1:], 0.0)) / 2

    def index(self, days: np.ndarray) -> np.ndarray:
        return (np.searchsorted(self.starts, days, side="right") - 1).astype(np.int32)


def typical_threshold(magnitude: Values, lag: Values) -> np.ndarray:
    return magnitude - _TYPICAL_G - _TYPICAL_H * np.log10(lag)


def still_masks(magnitude: np.ndarray, lag: np.ndarray, mc: float, swamps: bool) -> np.ndarray:
    swamped = swamps & (magnitude >= _SWAMPING_FROM) & (lag < _SWAMPED_DAYS)
    return swamped | (typical_threshold(magnitude, lag) > mc - _NEGLIGIBLE_BELOW_MC)


def cut(
    mc: float,
    mask_days: np.ndarray,
    mask_magnitudes: np.ndarray,
    floor_days: np.ndarray,
    floors: np.ndarray,
    also: np.ndarray,
    swamps: bool = False,
) -> Pieces:
    """Pieces for masking events and a floor that steps to `floors` at `floor_days`, all before day 0.

    Time is `also` cut on some given days.

    After each masking event the cuts double in lag for as long as it is the one that masks most. The pieces before a
    time depend on no event after it.
    """
    rows: list[tuple[float, float, float]] = [(-np.inf, NO_MASK, 1.0)]
    rivals: list[int] = []  # An earlier event can mask more than a later one only if it is larger.
    for index, (day, next_day) in enumerate(zip(mask_days, np.append(mask_days[1:], 0.0), strict=False)):
        rivals = [*(other for other in rivals if mask_magnitudes[other] >= mask_magnitudes[index]), index]
        edges = day + np.concatenate([[0.0], _LAGS])
        lags = np.sqrt(np.maximum(edges[:-1] - day, _FIRST_LAG / 9) * (edges[1:] - day))
        lags = lags[edges[:-1] < next_day] + (day - mask_days[rivals])[:, None]
        strongest = np.argmax(typical_threshold(mask_magnitudes[rivals, None], lags), axis=0)
        for edge, lag, mask in zip(edges, lags.T, strongest, strict=False):
            row = (mask_magnitudes[rivals[mask]], lag[mask])
            row = row if still_masks(*row, mc, swamps) else (NO_MASK, 1.0)
            if abs(typical_threshold(*row) - typical_threshold(*rows[-1][1:])) > _SMALLEST_CHANGE:
                rows.append((np.nextafter(edge, np.inf), *row))
    mask_starts, magnitudes, mask_lags = np.array(rows).T
    floor_starts = np.concatenate([[-np.inf], floor_days[1:]])
    starts = np.unique(np.concatenate([mask_starts, floor_starts, also[also < 0]]))
    mask, floor = (np.searchsorted(days, starts, side="right") - 1 for days in (mask_starts, floor_starts))
    return Pieces(starts, Detection(floors[floor], magnitudes[mask], mask_lags[mask]))
