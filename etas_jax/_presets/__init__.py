"""The presets by name."""

from etas_jax._presets.papers import PAPERS
from etas_jax._presets.regional import REGIONAL
from etas_jax._presets.sequence import SEQUENCE

PRESETS = {"sequence": SEQUENCE, "regional": REGIONAL, **PAPERS}

FALLBACK_PRIORS = SEQUENCE.priors
"""For the parameters of an option that a preset does not use by default."""
