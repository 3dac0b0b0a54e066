"""A catalogue's completeness, and the settings that a forecast chooses for itself."""

from etas_jax._setup.choose import Choice, Setup, choose_setup
from etas_jax._setup.completeness import Completeness, completeness

__all__ = ["Choice", "Completeness", "Setup", "choose_setup", "completeness"]
