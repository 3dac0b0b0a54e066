"""Checking a model's options, and finding which parameters they call for."""

from dataclasses import fields, replace
from typing import Any

import numpy as np
import xarray as xr

from etas_jax._base.clock import iso, parse_time
from etas_jax._base.errors import InputError, check_choice, check_number
from etas_jax._laws.rupture import SHAPES
from etas_jax._laws.sources import MAIN, SECOND, Laws
from etas_jax._laws.space import PowerLaw, SpatialKernel
from etas_jax._laws.time import TIME_LAWS
from etas_jax._presets.choices import Choices
from etas_jax._presets.papers import SCHEMES

_WORDS = {
    "time_law": tuple(TIME_LAWS),
    "productivity": ("derived", "sampled", "subcritical"),
    "spatial_integral": ("region", "plane"),
    "likelihood": ("auto", "exact", "sparse"),
}
_SWITCHES = ("early_incompleteness", "mainshock_productivity", "mainshock_decay")


def resolve_choices(preset: Choices, options: dict[str, Any], prior_names: set[str]) -> Choices:
    """The preset's choices under the user's. A prior on K or on the branching ratio says which of them is sampled."""
    for name in options:
        check_choice("option", name, [*(field.name for field in fields(Choices)), "scheme"])
    options = {name: value for name, value in options.items() if value is not None}
    if "scheme" in options:
        options = SCHEMES[check_choice("scheme", str(options.pop("scheme")).lower(), SCHEMES)] | options
    if "K" in prior_names:
        options.setdefault("productivity", "sampled")
    if "branching_ratio" in prior_names:
        options.setdefault("productivity", "subcritical")
    choices = replace(preset, **options)
    for name, words in _WORDS.items():
        check_choice(name, getattr(choices, name), words)
    for name in _SWITCHES:
        if not isinstance(getattr(choices, name), bool | np.bool_):
            raise InputError(f"{name} is {getattr(choices, name)!r}: give True or False.")
    if not isinstance(choices.kernel, SpatialKernel):
        check_choice("kernel", choices.kernel, ("magnitude", "simple"))
    if not isinstance(choices.background, xr.DataArray):
        check_choice("background", choices.background, ("uniform", "smoothed", "seismicity", "learned"))
    if choices.delta_m != "auto" and not 0 <= check_number("delta_m", choices.delta_m) <= 1:
        raise InputError(f"delta_m is {choices.delta_m}: give a step up to 1, or 0 for continuous magnitudes.")
    for name in ("omori_share", "drift"):
        if not 0 <= check_number(name, getattr(choices, name)) <= 1:
            raise InputError(f"{name} is {getattr(choices, name)}: give a number from 0 to 1.")
        if not choices.mainshock_productivity or (name == "omori_share" and choices.time_law != "truncated"):
            if options.get(name):
                raise InputError(f"{name} needs mainshock_productivity=True and time_law='truncated': set them too.")
            choices = replace(choices, **{name: 0.0})  # type: ignore[arg-type]
    origin = None if choices.origin is None else iso(parse_time(choices.origin, "origin"))
    return replace(choices, rupture=_rupture(choices.rupture), origin=origin)


def _rupture(value: Any) -> str | tuple[tuple[float, float], ...]:
    if isinstance(value, str):
        return check_choice("rupture", value, ("point", *SHAPES, "seismicity"))
    try:
        trace = np.array(getattr(value, "coords", value), dtype=np.float64)
    except (TypeError, ValueError, NotImplementedError):
        trace = np.empty(0)
    if trace.ndim != 2 or trace.shape[1] != 2 or len(trace) < 2 or not np.isfinite(trace).all():
        raise InputError("A rupture trace needs two or more (longitude, latitude) pairs.")
    if (np.abs(trace[:, 1]) > 90).any():
        raise InputError("The rupture trace has a latitude beyond 90 degrees: longitude comes first.")
    return tuple((float(longitude), float(latitude)) for longitude, latitude in trace)


def laws_of(choices: Choices) -> Laws:
    return Laws(
        TIME_LAWS[choices.time_law], choices.kernel if isinstance(choices.kernel, SpatialKernel) else PowerLaw()
    )


def parameter_names(choices: Choices) -> tuple[str, ...]:
    """Every parameter of the likelihood."""
    laws = laws_of(choices)
    names = ["mu", "K", "alpha", *laws.time.parameters, "d", *laws.space.parameters, "gamma", "beta"]
    names += ["G", "H"] * choices.early_incompleteness
    own = ["K"] * choices.mainshock_productivity + ["c", "p"] * choices.mainshock_decay
    own += ["d", *laws.space.parameters] * (choices.rupture != "point")
    return (*names, *(name + MAIN for name in own), *["K" + SECOND] * choices.mainshock_productivity)
