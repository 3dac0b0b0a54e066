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
from etas_jax._laws.mainshock import MAIN
from etas_jax._laws.parts import Parameter, Prior
from etas_jax._laws.productivity import BRANCHING_RATIO
from etas_jax._model.choices import Choices, laws_of


def declared_priors(choices: Choices) -> dict[str, Parameter]:
    """The parameters that are not derived from the others."""
    strength = {"derived": [], "subcritical": [BRANCHING_RATIO]}
    declared = laws_of(choices).declared.values()
    return {
        p.name: p
        for each in declared
        for p in (strength.get(choices.productivity, [each]) if each.name == "K" else [each])
    }


def check_value(parameter: Parameter, value: object) -> float:
    name, low = parameter.name, parameter.low
    if (number := check_number(name, value)) < low or (number == low and not parameter.closed):
        raise InputError(f"{name} is {number:g}, which this model does not allow: give a value above {low:g}.")
    return number


def bounds(parameter: Parameter, prior: dist.Distribution) -> tuple[float, float]:
    low = max(float(getattr(prior.support, "lower_bound", -np.inf)), parameter.low)
    high = float(getattr(prior.support, "upper_bound", np.inf))
    if low >= high:
        raise InputError(f"The prior of {parameter.name} lies wholly below its least value, {low:g}: give another.")
    return low, high


def same(first: Prior | None, second: Prior | None) -> bool:
    """Whether two priors are the same, even if one of them has been through a file."""
    if type(first) is not type(second):
        return False
    ours, theirs = jax.tree.leaves(first), jax.tree.leaves(second)
    return len(ours) == len(theirs) and all(map(np.array_equal, ours, theirs))


def matching(values: np.ndarray, low: float, high: float) -> dist.Distribution:
    """The normal, lognormal or logit-normal distribution on these bounds that has the values' mean and spread."""
    if np.isinf(low):
        return dist.Normal(float(values.mean()), float(values.std()))
    z = np.log(values - low) - (np.log(high - values) if np.isfinite(high) else 0)
    location, scale = float(z.mean()), float(z.std())
    if low == 0 and np.isinf(high):
        return dist.LogNormal(location, scale)
    if (low, high) == (0, 1):
        return dist.TransformedDistribution(dist.Normal(location, scale), dist.transforms.SigmoidTransform())
    support = constraints.greater_than(low) if np.isinf(high) else constraints.interval(low, high)
    return dist.TransformedDistribution(dist.Normal(location, scale), dist.biject_to(support))


def resolve_priors(choices: Choices, preset: Mapping[str, Prior], given: Mapping[str, Prior]) -> dict[str, Prior]:
    """A vector's prior is that of each of its elements."""
    declared = declared_priors(choices)
    for name in given:
        if name not in declared:
            raise InputError(f"Unknown parameter {name!r}: this model takes priors for {', '.join(declared)}.")
    known = {**{name: p.prior for name, p in declared.items() if p.prior is not None}, **preset, **given}
    if choices.kernel == "simple":
        if given.get("gamma", 0.0) != 0.0:
            raise InputError("The simple kernel has gamma = 0: drop the prior on gamma, or use kernel='magnitude'.")
        known["gamma"] = 0.0
    priors: dict[str, Prior] = {}
    scalars = [name for name, parameter in declared.items() if parameter.size is None]
    for name, parameter in declared.items():
        prior = known.get(name, known.get(name.removesuffix(MAIN)))
        if isinstance(prior, Real):
            prior = check_value(parameter, prior)
        elif isinstance(prior, dist.Distribution) and prior.shape() == () and not prior.is_discrete:
            bounds(parameter, prior)
        elif not (isinstance(prior, str) and prior in scalars and not isinstance(known.get(prior), str)):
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
    fields = dict(zip(value.gather_pytree_data_fields(), map(_opened, children), strict=True))
    return _Opened(fields, type(value), tuple(sorted(zip(value.gather_pytree_aux_fields(), static, strict=True))))


def _closed(value: Any) -> Any:
    if not isinstance(value, _Opened):
        return value
    children = tuple(_closed(value.fields[name]) for name in value.kind.gather_pytree_data_fields())
    static = tuple(map(dict(value.static).get, value.kind.gather_pytree_aux_fields()))
    return value.kind.tree_unflatten(static, children)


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
