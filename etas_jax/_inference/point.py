"""Standard errors of a point estimate, and whether it lies on a boundary."""

import numpy as np

from etas_jax._inference.mode import Mode
from etas_jax._inference.target import Target, natural

# In log(value - bound), this standard error puts the estimate within a tenth of its own error of the bound.
_FLAT = 10.0


def uncertainty(target: Target, mode: Mode) -> tuple[dict[str, float], dict[str, bool], tuple[str, ...]]:
    """Standard errors of the natural values by the delta method, boundary flags, and warnings."""
    step, spread = 1e-4, np.sqrt(np.diag(mode.covariance))
    values, axes = natural(target, mode.z), np.eye(len(mode.z))
    below, above, far_below, far_above = natural(target, mode.z + np.multiply.outer([-step, step, -100, 100], axes))
    slopes = (above - below) / (2 * step)
    bounded = ~np.isclose(np.diag(far_above - far_below), 200)
    flat = bounded & (spread > _FLAT)
    errors = np.where(flat, np.nan, np.sqrt(np.sum(slopes * (mode.covariance @ slopes), axis=0)))
    warnings = []
    if flat.any():
        found = ", ".join(f"{target.names[k]} = {values[k]:.4g}" for k in np.flatnonzero(flat))
        warnings.append(
            f"The estimate lies on a boundary of the allowed values, or the data leave it open, for {found}: these "
            "have no standard error, so fix them or use sampler 'nuts'."
        )
    if not mode.converged:
        warnings.append(
            "The search for the maximum did not converge, so do not trust this estimate: use sampler 'nuts'."
        )
    names = target.names
    return dict(zip(names, errors.tolist(), strict=True)), dict(zip(names, flat.tolist(), strict=True)), tuple(warnings)
