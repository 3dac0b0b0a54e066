"""The held-out score that every forecaster reports."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Score:
    """Held-out log-likelihood per event without magnitudes, in days and km²: `total = temporal + spatial`.

    For ETAS the likelihood is averaged over up to 64 draws. With no events in the window, `events` is 0 and the figures
    are those of the whole window.
    """

    total: float
    temporal: float
    spatial: float
    events: int
