"""NumPyro distributions as class names and arguments, and back. Only NumPyro's own classes are ever built."""

import inspect
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import constraints, transforms

from etas_jax._base.errors import InputError, warn
from etas_jax._laws.parts import Prior

_FAMILIES: dict[str, tuple[Any, type]] = {
    "distribution": (dist, dist.Distribution),
    "transform": (transforms, transforms.Transform),
    "constraint": (constraints, constraints.Constraint),
}
# Arguments that their class keeps under another name.
_ATTRIBUTES = {"base_distribution": "base_dist"}


def write_priors(priors: Mapping[str, Prior]) -> dict[str, Any]:
    """A number or a name stands for itself. Of a class of the user's own, only its name is kept."""
    stored: dict[str, Any] = dict(priors)
    for name, prior in priors.items():
        if isinstance(prior, dist.Distribution):
            stored[name] = encode(prior) or {"own": type(prior).__name__}
            if kind := stored[name].get("own"):
                warn(f"A file cannot hold the {kind} prior of {name}: load it with priors={{{name!r}: ...}}.")
    return stored


def read_priors(stored: dict[str, Any], supplied: Mapping[str, Prior]) -> dict[str, Prior]:
    own = {name: prior["own"] for name, prior in stored.items() if isinstance(prior, dict) and "own" in prior}
    for name in supplied.keys() - own.keys():
        raise InputError(f"The file needs no prior for {name}: leave it out, and fit again to change a prior.")
    for name, kind in own.items():
        if type(supplied.get(name)).__name__ != kind:
            raise InputError(f"The file cannot hold the {kind} prior of {name}: pass it as priors={{{name!r}: ...}}.")
    return {name: supplied[name] if name in own else decode(prior) for name, prior in stored.items()}


def encode(prior: dist.Distribution) -> dict[str, Any] | None:
    """Plain JSON values, or None if they would not give the same distribution back."""
    try:
        encoded = _encode(prior)
        before, after = jax.tree.leaves(prior), jax.tree.leaves(decode(encoded))
        same = len(before) == len(after) and all(map(np.allclose, before, after))
    except (AttributeError, TypeError, ValueError, AssertionError):
        return None
    return encoded if same else None


def _encode(value: Any) -> Any:
    kind = type(value)
    for family, (module, base) in _FAMILIES.items():
        if isinstance(value, base):
            if getattr(module, kind.__name__, None) is not kind:
                raise TypeError(f"{kind.__name__} is not one of NumPyro's")
            return {family: kind.__name__, "arguments": _arguments(value)}
    if isinstance(value, list | tuple):
        return [_encode(item) for item in value]
    if value is None or isinstance(value, bool | int | float):
        return value
    if (array := np.asarray(value)).dtype.kind not in "biuf":
        raise TypeError(f"a {kind.__name__} is not a number")
    return {"array": array.tolist()} if array.ndim else array.item()


def _arguments(value: Any) -> dict[str, Any]:
    arguments = {}
    for name, parameter in list(inspect.signature(type(value).__init__).parameters.items())[1:]:
        if name != "validate_args" and parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            argument = getattr(value, _ATTRIBUTES.get(name, name))
            if not (isinstance(argument, constraints.Constraint) and argument is parameter.default):
                arguments[name] = _encode(argument)
    return arguments


def decode(value: Any) -> Any:
    if isinstance(value, list):
        items = [decode(item) for item in value]
        return items if any(isinstance(item, dict) for item in value) else tuple(items)
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return np.array(value["array"])
    (family,) = value.keys() & _FAMILIES.keys()
    module, base = _FAMILIES[family]
    kind = getattr(module, value[family])
    if not (isinstance(kind, type) and issubclass(kind, base)):
        raise TypeError(f"{value[family]} is not a NumPyro {family}")
    return kind(**{name: decode(argument) for name, argument in value["arguments"].items()})
