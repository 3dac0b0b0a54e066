"""A model: a region and `mc`, with checked choices and priors."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, Self

from etas_jax._base.errors import InputError, check_choice, check_number
from etas_jax._data.region import Region
from etas_jax._model.options import parameter_names, resolve_choices
from etas_jax._model.priors import prior_names, resolve_priors
from etas_jax._presets import PRESETS
from etas_jax._presets.choices import Choices, Prior


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Model:
    """The checked choices and priors of a model. `ETAS` is its public front."""

    region: Region
    mc: float
    preset: str
    priors: Mapping[str, Prior]
    max_magnitude: float | None
    choices: Choices

    def __init__(
        self,
        region: Region,
        mc: float,
        *,
        preset: str = "sequence",
        priors: Mapping[str, Prior] | None = None,
        max_magnitude: float | None = None,
        **options: Any,
    ) -> None:
        if not isinstance(region, Region):
            raise InputError(f"The region is a {type(region).__name__}: make one with Region.box, .polygon or .read.")
        if not isinstance(priors, Mapping | None):
            raise InputError(f"priors is a {type(priors).__name__}: give a dict by parameter name.")
        base, mc = PRESETS[check_choice("preset", preset, PRESETS)], check_number("mc", mc)
        max_magnitude = base.max_magnitude if max_magnitude is None else max_magnitude
        if max_magnitude is not None:
            max_magnitude = check_number("max_magnitude", max_magnitude, above=mc)
        choices = resolve_choices(base.choices, options, set(priors or {}))
        resolved = MappingProxyType(resolve_priors(choices, base.priors, priors or {}))
        vars(self).update(
            region=region, mc=mc, preset=preset, priors=resolved, max_magnitude=max_magnitude, choices=choices
        )

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names that `log_likelihood` needs."""
        return parameter_names(self.choices)

    def replace(self, **changes: Any) -> Self:
        """A model with some arguments changed. `priors` are laid over this model's."""
        given = dict(changes.pop("priors", None) or {})
        head = {name: changes.pop(name, getattr(self, name)) for name in ("region", "mc", "preset", "max_magnitude")}
        new = resolve_choices(self.choices, changes, set(given))
        names = prior_names(new)
        kept = {name: prior for name, prior in self.priors.items() if name in names}
        if "simple" in (new.kernel, self.choices.kernel):
            del kept["gamma"]
        return type(self)(**head, priors=kept | given, **vars(new))

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "priors": dict(self.priors)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, priors=MappingProxyType(state["priors"]))

    def __repr__(self) -> str:
        return f"ETAS({self.region!r}, mc={self.mc:g}, preset={self.preset!r})"
