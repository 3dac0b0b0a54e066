"""A model: a region and `mc`, with checked choices and priors."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any, Self

import xarray as xr

from etas_jax._base.errors import InputError, check_choice, check_number
from etas_jax._data.region import Region, check_region
from etas_jax._laws.parts import Prior
from etas_jax._model.choices import Choices, laws_of, resolve_choices
from etas_jax._model.population import read_population
from etas_jax._model.presets import PRESETS
from etas_jax._model.priors import declared_priors, resolve_priors, same


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Model:
    """The checked choices and priors of a model. `ETAS` adds the methods that meet a catalogue."""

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
        check_region(region)
        if not isinstance(priors, Mapping | None):
            raise InputError(f"priors is a {type(priors).__name__}: give a dict by parameter name.")
        base, mc = PRESETS[check_choice("preset", preset, PRESETS)], check_number("mc", mc)
        max_magnitude = base.max_magnitude if max_magnitude is None else max_magnitude
        if max_magnitude is not None:
            max_magnitude = check_number("max_magnitude", max_magnitude, above=mc)
        choices = resolve_choices(base.choices, options, set(priors or {}))
        resolved = MappingProxyType(resolve_priors(choices, base.priors, priors or {}))
        if choices.population != "none":
            read_population(choices.population)
        vars(self).update(
            region=region, mc=mc, preset=preset, priors=resolved, max_magnitude=max_magnitude, choices=choices
        )

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names that `log_likelihood` needs."""
        return tuple(name for name, parameter in laws_of(self.choices).declared.items() if parameter.neutral is None)

    def replace(self, **changes: Any) -> Self:
        """A model with some arguments changed. `priors` are laid over this model's.

        A new `preset` brings its own choices and priors, except where this model had departed from its old one.
        """
        given = changes.pop("priors", None) or {}
        if not isinstance(given, Mapping):
            raise InputError(f"priors is a {type(given).__name__}: give a dict by parameter name.")
        head = {name: getattr(self, name) for name in ("region", "mc", "preset", "max_magnitude")}
        choices, kept = self.choices, dict(self.priors)
        if (preset := changes.get("preset", self.preset)) != self.preset:
            old, new = PRESETS[self.preset], PRESETS[check_choice("preset", preset, PRESETS)]
            own = {
                n: v for n, v in vars(choices).items() if isinstance(v, xr.DataArray) or v != getattr(old.choices, n)
            }
            choices, kept = replace(new.choices, **own), {name: kept[name] for name in own_priors(self)}
            if self.max_magnitude == old.max_magnitude:
                head["max_magnitude"] = None
        head |= {name: changes.pop(name) for name in list(head) if name in changes}
        moved = {"K", "branching_ratio"} & set(kept) if preset != self.preset else set()
        choices = resolve_choices(choices, changes, set(given) or moved)
        kept = {name: prior for name, prior in kept.items() if name in declared_priors(choices)}
        if "simple" in (choices.kernel, self.choices.kernel):
            kept.pop("gamma", None)
        return type(self)(**head, priors=kept | dict(given), **vars(choices))

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "priors": dict(self.priors)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, priors=MappingProxyType(state["priors"]))

    def __repr__(self) -> str:
        return f"ETAS({self.region!r}, mc={self.mc:g}, preset={self.preset!r})"


def own_priors(model: Model) -> list[str]:
    """The parameters whose priors are not those that the model's preset and choices would give them."""
    usual = {name: p.prior for name, p in declared_priors(model.choices).items()} | dict(PRESETS[model.preset].priors)
    usual |= {"gamma": 0.0} if model.choices.kernel == "simple" else {}
    return [name for name, prior in model.priors.items() if not same(prior, usual[name])]
