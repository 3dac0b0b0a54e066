"""Checking priors, and cutting them to the values that each parameter can take."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions import constraints

from etas_jax._base.errors import InputError, check_number
from etas_jax._laws.sources import MAIN, Laws
from etas_jax._model.options import laws_of, parameter_names
from etas_jax._presets import FALLBACK_PRIORS
from etas_jax._presets.choices import Choices, Prior

_MAY_BE_ZERO = ("mu", "K", "branching_ratio", "alpha", "gamma", "H")


def lower_limit(name: str, laws: Laws) -> float:
    """A parameter of a user's kernel is limited by its prior alone."""
    name = name.removesuffix(MAIN)
    if name == "G" or (name in laws.space.parameters and name != "q"):
        return -np.inf
    return {"p": laws.time.lowest_p, "q": 1.0}.get(name, 0.0)


def check_value(name: str, value: object, laws: Laws) -> float:
    number, limit = check_number(name, value), lower_limit(name, laws)
    if number < limit or (number == limit and name not in _MAY_BE_ZERO):
        raise InputError(f"{name} is {number:g}, which this model does not allow: give a value above {limit:g}.")
    return number


def bounds(name: str, prior: dist.Distribution, laws: Laws) -> tuple[float, float]:
    low = max(float(getattr(prior.support, "lower_bound", -np.inf)), lower_limit(name, laws))
    high = float(getattr(prior.support, "upper_bound", np.inf))
    if low >= high:
        raise InputError(f"The prior of {name} lies wholly below its least value, {low:g}: give another.")
    return low, high


def prior_names(choices: Choices) -> list[str]:
    """The parameters that are not derived from the others."""
    strength = {"derived": [], "sampled": ["K"], "subcritical": ["branching_ratio"]}[choices.productivity]
    return [each for name in parameter_names(choices) for each in (strength if name == "K" else [name])]


def resolve_priors(choices: Choices, preset: Mapping[str, Prior], given: Mapping[str, Prior]) -> dict[str, Prior]:
    laws = laws_of(choices)
    names = prior_names(choices)
    for name in given:
        if name not in names:
            raise InputError(f"Unknown parameter {name!r}: this model takes priors for {', '.join(names)}.")
    known = {**FALLBACK_PRIORS, **preset, **given}
    if choices.kernel == "simple":
        if given.get("gamma", 0.0) != 0.0:
            raise InputError("The simple kernel has gamma = 0: drop the prior on gamma, or use kernel='magnitude'.")
        known["gamma"] = 0.0
    priors: dict[str, Prior] = {}
    for name in names:
        prior = known.get(name, known.get(name.removesuffix(MAIN)))
        if isinstance(prior, Real):
            prior = check_value(name, prior, laws)
        elif isinstance(prior, dist.Distribution) and prior.shape() == () and not prior.is_discrete:
            bounds(name, prior, laws)
        elif not (isinstance(prior, str) and prior in names and not isinstance(known.get(prior), str)):
            raise InputError(
                f"The prior of {name} is {prior!r}: give a continuous NumPyro distribution of one value, a number to "
                "fix it, or the name of another parameter for it to equal."
            )
        priors[name] = prior
    return priors


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Opened:
    """A distribution with its fields by name. NumPyro flattens them in an order that changes from one process to the
    next, which would give each run a program of its own and defeat JAX's cache on disk."""

    fields: dict[str, Any]
    kind: Any = field(metadata={"static": True})
    static: Any = field(metadata={"static": True})


def _opened(value: Any) -> Any:
    if not isinstance(value, dist.Distribution):
        return value
    # Overriding the flattening, as a user's class may, leaves its children without names.
    if type(value).tree_flatten is not dist.Distribution.tree_flatten:
        return value
    children, static = value.tree_flatten()
    return _Opened(
        dict(zip(value.gather_pytree_data_fields(), map(_opened, children), strict=True)), type(value), static
    )


def _closed(value: Any) -> Any:
    if not isinstance(value, _Opened):
        return value
    children = tuple(_closed(value.fields[name]) for name in value.kind.gather_pytree_data_fields())
    return value.kind.tree_unflatten(value.static, children)


class Cut(dist.Distribution):
    """`base` kept between two bounds. The density is not renormalised, which no sampler needs."""

    def __init__(self, base: dist.Distribution, low: float, high: float) -> None:
        self.base, self.low, self.high = base, low, high
        super().__init__()

    def tree_flatten(self) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        return (_opened(self.base),), (self.low, self.high)

    @classmethod
    def tree_unflatten(cls, aux_data: tuple[Any, ...], params: tuple[Any, ...]) -> "Cut":
        return cls(_closed(params[0]), *aux_data)

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> constraints.Constraint:
        if np.isinf(self.high):
            return constraints.real if np.isinf(self.low) else constraints.greater_than(self.low)
        return constraints.less_than(self.high) if np.isinf(self.low) else constraints.interval(self.low, self.high)

    def log_prob(self, value: Array) -> Array:  # type: ignore[override]
        return jnp.where(self.support(value), self.base.log_prob(value), -jnp.inf)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:  # type: ignore[override]
        def redraw(state: tuple[int, Array]) -> tuple[int, Array]:
            fresh = self.base.sample(jax.random.fold_in(key, state[0]), sample_shape)
            return state[0] + 1, jnp.where(self.support(state[1]), state[1], fresh)

        def unfinished(state: tuple[int, Array]) -> Array:
            return (state[0] < 10_000) & ~jnp.all(self.support(state[1]))

        values = jax.lax.while_loop(unfinished, redraw, (0, self.base.sample(key, sample_shape)))[1]
        return jnp.where(self.support(values), values, jnp.nan)
