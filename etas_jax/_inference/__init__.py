"""Samplers, point estimates and diagnostics for any `Target`. Call them with float64 switched on."""

from etas_jax._inference.diagnostics import Diagnostics, diagnose, to_inference_data
from etas_jax._inference.importance import Earlier
from etas_jax._inference.run import Samples, check_settings, sample

__all__ = ["Diagnostics", "Earlier", "Samples", "check_settings", "diagnose", "sample", "to_inference_data"]
