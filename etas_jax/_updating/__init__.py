"""From one window's fit to the next."""

from etas_jax._updating.update import RULES, reissue, shift_origin, update

__all__ = ["RULES", "reissue", "shift_origin", "update"]
