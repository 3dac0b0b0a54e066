"""The sequence that a forecast is about: its events, mainshock, region, completeness and window."""

from etas_jax._sequence.choose import choose_setup, sequence_of
from etas_jax._sequence.completeness import Completeness, completeness
from etas_jax._sequence.record import Choice, Sequence

__all__ = ["Choice", "Completeness", "Sequence", "choose_setup", "completeness", "sequence_of"]
