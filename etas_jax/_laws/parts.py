"""A part of the model, and how it declares its parameters.

Priors, the posterior, updating and reports read these declarations and know no parameter by name.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
import numpyro.distributions as dist

from etas_jax._laws.numerics import Theta, Values

Prior: TypeAlias = dist.Distribution | float | str
"""A distribution, a fixed value, or the name of another parameter to equal."""


@cache
def lognormal(median: float, log_sd: float) -> dist.Distribution:
    return dist.LogNormal(float(np.log(median)), log_sd)


def subcritical(median: float, logit_sd: float) -> dist.Distribution:
    """A branching ratio n whose n/(1 - n), the size of a cascade, is lognormal."""
    normal = dist.Normal(float(np.log(median / (1 - median))), logit_sd)
    return dist.TransformedDistribution(normal, dist.transforms.SigmoidTransform())


class Shift(NamedTuple):
    """A change of `mc` by `step`, which moves `min_magnitude` by `rise` and leaves a `share` of the events."""

    step: Values
    rise: Values
    share: Values


@dataclass(frozen=True)
class Parameter:
    """One parameter, or a vector of `size` of them, which `theta` holds as `name[0]`, `name[1]` and so on.

    Values lie above `low`, or at it too where it is `closed`. `prior` serves wherever the preset names none, and the
    search for the mode begins at `start`. A parameter that has a `neutral` value may be left out of given parameters.
    `with_mc` gives the factor by which it changes with `mc`. One that is `of_mainshock` exists only where the
    catalogue has a mainshock, and one `of_feed` only where it is a live feed.
    """

    name: str
    words: str
    prior: Prior | None = field(compare=False)
    start: float = field(default=math.nan, compare=False)
    low: float = 0.0
    closed: bool = False
    size: int | None = None
    neutral: float | None = None
    with_mc: Callable[[Theta, Shift], Values] | None = None
    of_mainshock: bool = False
    of_feed: bool = False

    @property
    def elements(self) -> tuple[str, ...]:
        return (self.name,) if self.size is None else tuple(f"{self.name}[{k}]" for k in range(self.size))


def owner(element: str) -> str:
    """The parameter that `own[2]` belongs to is `own`."""
    return element.partition("[")[0]


def flattened(draws: Mapping[str, Any], leading: int = 2) -> dict[str, Any]:
    """Arrays with `leading` axes of draws, and each vector among them split into its elements."""
    flat: dict[str, Any] = {}
    for name, values in draws.items():
        if np.ndim(values) > leading:
            flat |= {f"{name}[{k}]": values[..., k] for k in range(values.shape[-1])}
        else:
            flat[name] = values
    return flat


class Draws(dict[str, np.ndarray]):
    """Draws by parameter. A vector has a last axis for its elements, each of which can be looked up too."""

    def __missing__(self, element: str) -> np.ndarray:
        if owner(element) not in self:
            raise KeyError(element)
        return flattened({owner(element): self[owner(element)]})[element]


def stacked(flat: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The inverse of `flattened`: a vector's elements go on a last axis."""
    names = dict.fromkeys(map(owner, flat))
    return {
        name: flat[name] if name in flat else np.stack([flat[each] for each in flat if owner(each) == name], axis=-1)
        for name in names
    }


OPTIONAL: dict[str, type["Part"]] = {}
"""The parts that a model's `parts` can name."""


@dataclass(frozen=True)
class Part:
    """One law of the model. It fills the field of `Laws` that `slot` names.

    A class defined with `name=` is optional: listing that name in a model's `parts` puts it in its slot.
    """

    slot: ClassVar[str]

    def __init_subclass__(cls, name: str | None = None) -> None:
        if name is not None:
            OPTIONAL[name] = cls

    @property
    def declared(self) -> tuple[Parameter, ...]:
        return ()

    @property
    def parameters(self) -> tuple[str, ...]:
        return elements_of(self.declared)


def elements_of(declared: Iterable[Parameter]) -> tuple[str, ...]:
    return tuple(element for parameter in declared for element in parameter.elements)
