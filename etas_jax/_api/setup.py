"""Completeness and the automatic choices. JAX and Matplotlib are imported only when a model or a figure is made."""

from typing import TYPE_CHECKING, Any

from etas_jax import _setup
from etas_jax._api.front import extended, public

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from etas_jax._api.etas import ETAS


class Completeness(_setup.Completeness):
    __doc__ = _setup.Completeness.__doc__

    def plot(self) -> "Figure":
        """The counts and the b-value by magnitude, and the threshold through time."""
        from etas_jax._report import plot_completeness

        return plot_completeness(self)


class Setup(_setup.Setup):
    __doc__ = _setup.Setup.__doc__

    def model(self, *, preset: str = "sequence", **options: Any) -> "ETAS":
        """The model with these settings. A paper's preset keeps its own step and maximum, unless they were given."""
        from etas_jax._api.etas import ETAS

        model = ETAS(self.region, self.mc, preset=preset, **options)
        given = {choice.name for choice in self.choices if choice.given}
        changes: dict[str, Any] = {}
        if options.get("delta_m") is None and ("delta_m" in given or model.choices.delta_m == "auto"):
            changes["delta_m"] = self.delta_m
        if options.get("max_magnitude") is None and ("max_magnitude" in given or model.max_magnitude is None):
            changes["max_magnitude"] = self.max_magnitude
        if options.get("sources") is None and any(choice.name == "left out" for choice in self.choices):
            changes["sources"] = "near"
        return ETAS(self.region, self.mc, preset=preset, **options | changes)


completeness = public(_setup.completeness, extended(Completeness))
choose_setup = public(_setup.choose_setup, extended(Setup))
