"""Forecasts in the field's standard formats."""

from etas_jax._export.csep import to_csep
from etas_jax._export.formats import export

__all__ = ["export", "to_csep"]
