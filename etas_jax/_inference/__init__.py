"""Samplers, point estimates and diagnostics for any `Target`. Call them with float64 switched on."""

from etas_jax._inference.diagnostics import Diagnostics, diagnose, to_inference_data
from etas_jax._inference.importance import Earlier
from etas_jax._inference.kernel import AdaptiveMH
from etas_jax._inference.mode import Mode, find_mode
from etas_jax._inference.run import SAMPLERS, Samples, check_settings, sample
from etas_jax._inference.target import Target

__all__ = [
    "SAMPLERS",
    "AdaptiveMH",
    "Diagnostics",
    "Earlier",
    "Mode",
    "Samples",
    "Target",
    "check_settings",
    "diagnose",
    "find_mode",
    "sample",
    "to_inference_data",
]
