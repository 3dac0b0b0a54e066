"""Saving and loading a fit.

The file holds the model's resolved choices and priors and all that the data settled, so a later change to a preset
does not alter a saved fit.
"""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import numpyro.distributions as dist

from etas_jax._base.errors import InputError, warn
from etas_jax._base.files import PathLike
from etas_jax._fitting.record import Fit
from etas_jax._laws.space import PowerLaw, SpatialKernel
from etas_jax._model.model import Model
from etas_jax._model.problem import Problem
from etas_jax._presets.choices import Choices, Prior
from etas_jax._storage import container
from etas_jax._storage import priors as prior_codes
from etas_jax._storage.container import Contents
from etas_jax._storage.values import pack, unpack

# The groups that ArviZ looks for.
_GROUPS = {"draws": "posterior", "stats": "sample_stats"}


def save_fit(fit: Fit, path: PathLike) -> None:
    contents = Contents()
    pack_fit(fit, contents)
    container.write(path, "fit", contents)


def read_fit(
    path: PathLike, kind: type[Model], kernel: SpatialKernel | None, priors: Mapping[str, Prior] | None
) -> Fit:
    with container.reading(path, "fit", "forecast") as contents:
        if "model" not in contents.header:
            raise InputError(f"The forecast in {path} was not made from a fit: read it with load_forecast.")
        return unpack_fit(contents, kind, kernel, priors)


def pack_fit(fit: Fit, contents: Contents) -> None:
    contents.header["model"] = _pack_model(fit.model, contents)
    contents.header["problem"] = _pack_fields(fit.problem, contents, without=("model",))
    contents.header["fit"] = _pack_fields(fit, contents, without=("problem", *_GROUPS))
    for name, group in _GROUPS.items():
        contents.header[name] = {}
        for key, given in getattr(fit, name).items():
            values = np.asarray(given)
            dimensions = ("chain", "draw") if values.shape == np.shape(fit.draws["K"]) else None
            contents.header[name][key] = contents.add(f"{group}/{key}", values, dimensions)


def unpack_fit(
    contents: Contents, kind: type[Model], kernel: SpatialKernel | None, priors: Mapping[str, Prior] | None
) -> Fit:
    header = contents.header
    model = _unpack_model(contents, kind, kernel, priors or {})
    problem = Problem(model=model, **unpack({"mapping": header["problem"]}, contents))
    draws, stats = ({key: contents.arrays[path] for key, path in header[name].items()} for name in _GROUPS)
    return Fit(problem=problem, draws=draws, stats=stats, **unpack({"mapping": header["fit"]}, contents))


def _pack_fields(record: Any, contents: Contents, *, without: tuple[str, ...]) -> dict[str, Any]:
    names = [field.name for field in fields(record) if field.init and field.name not in without]
    return {name: pack(getattr(record, name), name, contents) for name in names}


def _pack_model(model: Model, contents: Contents) -> dict[str, Any]:
    packed = _pack_fields(model, contents, without=("priors", "choices"))
    packed["choices"] = _pack_fields(model.choices, contents, without=("kernel",))
    kernel = packed["kernel"] = model.choices.kernel
    if type(kernel) is PowerLaw:
        packed["kernel"] = "magnitude"
    elif not isinstance(kernel, str):
        packed["kernel"] = {"own": type(kernel).__name__, "repr": repr(kernel)}
        warn(f"A file cannot hold the code of the kernel {type(kernel).__name__}: load it with kernel=.")
    packed["priors"] = {name: _pack_prior(name, prior) for name, prior in model.priors.items()}
    return packed


def _pack_prior(name: str, prior: Prior) -> Any:
    if not isinstance(prior, dist.Distribution):
        return prior
    if (encoded := prior_codes.encode(prior)) is None:
        warn(f"A file cannot hold the {type(prior).__name__} prior of {name}: load it with priors={{{name!r}: ...}}.")
    return encoded or {"own": type(prior).__name__}


def _unpack_model(
    contents: Contents, kind: type[Model], kernel: SpatialKernel | None, supplied: Mapping[str, Prior]
) -> Model:
    packed = dict(contents.header["model"])
    stored, stored_kernel = packed.pop("priors"), packed.pop("kernel")
    own = {name: prior["own"] for name, prior in stored.items() if isinstance(prior, dict) and "own" in prior}
    for name in supplied.keys() - own.keys():
        raise InputError(f"The file needs no prior for {name}: leave it out, and fit again to change a prior.")
    for name, kind in own.items():
        if type(supplied.get(name)).__name__ != kind:
            raise InputError(f"The file cannot hold the {kind} prior of {name}: pass it as priors={{{name!r}: ...}}.")
    priors = {name: supplied[name] if name in own else prior_codes.decode(prior) for name, prior in stored.items()}
    # An option that is newer than the file takes its plain default, not the preset's.
    choices = Choices(kernel=_kernel(stored_kernel, kernel), **unpack({"mapping": packed.pop("choices")}, contents))
    return kind(**unpack({"mapping": packed}, contents), priors=priors, **vars(choices))


def _kernel(stored: str | dict[str, str], supplied: SpatialKernel | None) -> str | SpatialKernel:
    if isinstance(stored, str):
        if supplied is not None:
            raise InputError("The file holds its kernel: leave out kernel=, and fit again to change it.")
        return stored
    if supplied is None or type(supplied).__name__ != stored["own"]:
        raise InputError(f"The file cannot hold the code of its kernel: pass {stored['repr']} as kernel=.")
    if repr(supplied) != stored["repr"]:
        warn(f"The fit was made with the kernel {stored['repr']}, but is loaded with {supplied!r}.")
    return supplied
