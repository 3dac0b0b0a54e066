"""The model that users build."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from etas_jax._errors import InputError, check_choice, check_number
from etas_jax._events import COLUMNS, as_catalog
from etas_jax._laws.sources import Laws
from etas_jax._likelihood.window import Window
from etas_jax._model.options import laws_of, parameter_names, resolve_choices
from etas_jax._model.priors import check_value, prior_names, resolve_priors
from etas_jax._model.problem import Problem
from etas_jax._model.selection import sources_of
from etas_jax._model.settle import settle
from etas_jax._presets import PRESETS
from etas_jax._presets.choices import Choices, Prior
from etas_jax._region import Region
from etas_jax._scenario import Scenario
from etas_jax._time import TimeLike, parse_time

if TYPE_CHECKING:
    from etas_jax._fit import Fit

_FLOAT64_EVENTS = 512
_log_likelihood = jax.jit(Window.log_likelihood, static_argnums=1)


@dataclass(frozen=True, init=False, eq=False, repr=False)
class ETAS:
    """An immutable space-time ETAS model of the events at or above `mc` in a region.

    In `priors`, a NumPyro distribution replaces a parameter's prior, a number fixes it, and another parameter's name
    ties it to that one. Other keywords override the preset's choices one by one: see docs/model.md. The attributes
    `priors` and `choices` hold the result.
    """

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

    @property
    def _laws(self) -> Laws:
        return laws_of(self.choices)

    def replace(self, **changes: Any) -> "ETAS":
        """A model with some arguments changed. `priors` are laid over this model's."""
        given = dict(changes.pop("priors", None) or {})
        head = {name: changes.pop(name, getattr(self, name)) for name in ("region", "mc", "preset", "max_magnitude")}
        new = resolve_choices(self.choices, changes, set(given))
        names = prior_names(new)
        kept = {name: prior for name, prior in self.priors.items() if name in names}
        if "simple" in (new.kernel, self.choices.kernel):
            del kept["gamma"]
        return ETAS(**head, priors=kept | given, **vars(new))

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "priors": dict(self.priors)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, priors=MappingProxyType(state["priors"]))

    def __repr__(self) -> str:
        return f"ETAS({self.region!r}, mc={self.mc:g}, preset={self.preset!r})"

    def log_likelihood(
        self, parameters: Mapping[str, Any], catalog: pd.DataFrame, *, start: TimeLike | None = None, end: TimeLike
    ) -> Array:
        """The exact log-likelihood of the events in [start, end), magnitudes included, as a differentiable scalar.

        It follows the caller's JAX precision, except that pairs of events are summed in float32 past 512 sources.
        """
        problem = Problem.build(self, catalog, start, end)
        theta = {name: jnp.asarray(value, float) for name, value in self._theta(parameters, problem).items()}
        double = jnp.result_type(float) == np.float64 and len(problem.events) <= _FLOAT64_EVENTS
        window = problem.prepare(problem.scored, dtype=np.float64 if double else np.float32)
        return _log_likelihood(window, self._laws, theta | problem.constants)

    def numpyro_model(
        self, catalog: pd.DataFrame, *, start: TimeLike | None = None, end: TimeLike
    ) -> Callable[[], None]:
        """The priors and the exact likelihood as a NumPyro model that takes no arguments."""
        posterior = Problem.build(self, catalog, start, end).posterior
        return lambda: posterior.numpyro_model()

    def fit(
        self,
        catalog: pd.DataFrame,
        *,
        start: TimeLike | None = None,
        end: TimeLike,
        sampler: str = "nuts",
        chains: int | None = None,
        draws: int | None = None,
        warmup: int | None = None,
        thinning: int | None = None,
        seed: int = 0,
        progress: bool = True,
    ) -> "Fit":
        """The posterior from the events before `end`. Those before `start` or outside the region only trigger.

        `sampler` is "nuts", "adaptive-mh", "metropolis", "map" or "mle". `draws` and `warmup` are for each chain.
        """
        from etas_jax._fitting import fit_problem

        problem = Problem.build(self, catalog, start, end)
        settings = {"chains": chains, "draws": draws, "warmup": warmup, "thinning": thinning}
        return fit_problem(problem, sampler=sampler, seed=seed, progress=progress, **settings)

    def _scenario(self, parameters: Mapping[str, float], catalog: pd.DataFrame | None, *, at: TimeLike) -> Scenario:
        """The start of a simulation with given parameters, after the catalogue's events before `at`."""
        at = parse_time(at, "start")
        events = sources_of(self, as_catalog(pd.DataFrame(columns=list(COLUMNS)) if catalog is None else catalog), at)
        problem = Problem(self, events, at, at, settle(self, events))
        return problem.scenario(
            {name: np.array([value], float) for name, value in self._theta(parameters, problem).items()}
        )

    def _theta(self, parameters: Mapping[str, Any], problem: Problem) -> dict[str, Any]:
        """The checked values. One that the model fixes or ties may be left out."""
        given = dict(parameters)
        for name in given:
            if name not in (*self.parameters, "branching_ratio"):
                raise InputError(f"Unknown parameter {name!r}: this model has {', '.join(self.parameters)}.")
        values = {name: prior for name, prior in self.priors.items() if isinstance(prior, float)} | given
        tied = {
            name: values[prior] for name, prior in self.priors.items() if isinstance(prior, str) and prior in values
        }
        values = tied | values
        if missing := [name for name in problem.parameters if name not in values]:
            raise InputError(f"No value for {', '.join(missing)}: give each of {', '.join(problem.parameters)}.")
        return {
            name: check_value(name, values[name], self._laws) if isinstance(values[name], Real | str) else values[name]
            for name in problem.parameters
        }
