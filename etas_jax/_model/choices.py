"""A model's options, their checks, and the laws that they call for."""

import os
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from etas_jax._base.clock import iso, parse_time
from etas_jax._base.errors import InputError, check_choice, check_number, warn
from etas_jax._data.fault import Fault, as_rupture
from etas_jax._data.feed import REVISED, check_feed
from etas_jax._laws.detection import Floor, Masking
from etas_jax._laws.listing import Behind, Final
from etas_jax._laws.mainshock import MainshockLaw
from etas_jax._laws.parts import OPTIONAL
from etas_jax._laws.rupture import SHAPES
from etas_jax._laws.sources import Laws
from etas_jax._laws.space import PowerLaw, SpatialKernel, Widths, declared_by
from etas_jax._laws.time import TIME_LAWS
from etas_jax._sequence.completeness import check_step


@dataclass(frozen=True, eq=False)
class Choices:
    """The keywords of `ETAS` that a preset fills in. The defaults are the papers' model."""

    time_law: str = "omori"
    kernel: str | SpatialKernel = "magnitude"
    productivity: str = "derived"
    spatial_integral: str = "region"
    background: str | xr.DataArray = "uniform"
    early_incompleteness: bool = False
    rupture: Any = "point"
    mainshock_productivity: bool = False
    mainshock_decay: bool = False
    omori_share: float = 0.0
    drift: float = 0.0
    delta_m: float | str = 0.0
    likelihood: str = "auto"
    origin: str | None = None
    parts: tuple[str, ...] = ()
    population: str = "none"
    sources: str = "all"
    mainshock: str | None = None
    feed: str = REVISED
    rupture_fades: bool = False


SCHEMES = {
    "proposed": {"productivity": "derived", "spatial_integral": "region"},
    "semi-fast": {"productivity": "derived", "spatial_integral": "plane"},
    "fast": {"productivity": "sampled", "spatial_integral": "plane"},
}
_WORDS = {
    "time_law": tuple(TIME_LAWS),
    "productivity": ("derived", "sampled", "subcritical"),
    "spatial_integral": ("region", "plane"),
    "likelihood": ("auto", "exact", "sparse"),
    "sources": ("all", "near"),
}
_SWITCHES = ("early_incompleteness", "mainshock_productivity", "mainshock_decay", "rupture_fades")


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
    if choices.delta_m != "auto":
        check_step(choices.delta_m)
    for name in ("omori_share", "drift"):
        if not 0 <= check_number(name, getattr(choices, name)) <= 1:
            raise InputError(f"{name} is {getattr(choices, name)}: give a number from 0 to 1.")
        if not choices.mainshock_productivity or (name == "omori_share" and choices.time_law != "truncated"):
            if options.get(name):
                raise InputError(f"{name} needs mainshock_productivity=True and time_law='truncated': set them too.")
            choices = replace(choices, **{name: 0.0})  # type: ignore[arg-type]
    times: dict[str, Any] = {name: getattr(choices, name) for name in ("origin", "mainshock")}
    times = {name: None if time is None else iso(parse_time(time, name)) for name, time in times.items()}
    if not isinstance(choices.population, str | os.PathLike):
        raise InputError(f"population is {choices.population!r}: give 'world', 'none' or a file from etas-jax learn.")
    population, parts = os.fspath(choices.population), _parts(choices.parts)
    if not choices.mainshock_productivity:
        # Both are about a mainshock's own productivity.
        needy = [name for name in parts if any(p.of_mainshock for p in OPTIONAL[name]().declared)]
        if ("parts" in options and needy) or ("population" in options and population != "none"):
            raise InputError(f"{(*needy, 'population')[0]} needs mainshock_productivity=True: set that too.")
        population, parts = "none", tuple(name for name in parts if name not in needy)
    if not choices.early_incompleteness and "swamping" in parts:
        if "parts" in options and parts != preset.parts:
            raise InputError("swamping needs early_incompleteness=True: set that too.")
        parts = tuple(name for name in parts if name != "swamping")
    feed = "auto" if isinstance(choices.feed, str) and choices.feed == "auto" else check_feed(choices.feed)
    rupture = _rupture(choices.rupture, preset.rupture)
    return replace(choices, rupture=rupture, parts=parts, population=population, feed=feed, **times)


def is_regional(choices: Choices) -> bool:
    """A background map is learned from years of a whole region, and not from one sequence."""
    return isinstance(choices.background, str) and choices.background == "learned"


def _parts(value: Any) -> tuple[str, ...]:
    if isinstance(value, str):
        value = [] if value == "none" else [name.strip() for name in value.split(",")]
    if not isinstance(value, list | tuple):
        raise InputError(f"parts is {value!r}: give a list of names from {', '.join(OPTIONAL)}.")
    slots = [OPTIONAL[check_choice("part", name, OPTIONAL)].slot for name in value]
    if len(set(slots)) < len(slots):
        raise InputError(f"Two of the parts {', '.join(value)} stand for the same law: keep one of them.")
    return tuple(value)


def _rupture(value: Any, otherwise: Any) -> Any:
    if isinstance(value, str) and not (os.path.splitext(value)[1] or os.sep in value):
        return check_choice("rupture", value, ("point", *SHAPES, "seismicity"))
    if isinstance(rupture := as_rupture(value), Fault) and not rupture.segments:
        warn("The rupture file holds only a point, so it is not used: give it again once it has the fault's extent.")
        return otherwise
    return rupture


@lru_cache(maxsize=64)
def laws_of(choices: Choices) -> Laws:
    time = TIME_LAWS[choices.time_law]
    kernel = choices.kernel if isinstance(choices.kernel, SpatialKernel) else PowerLaw()
    decay = time.declared[:2] * bool(choices.mainshock_decay)
    shape = (Widths().declared[0], *declared_by(kernel)) * (choices.rupture != "point")
    parts: dict[str, Any] = {
        "time": time,
        "space": kernel,
        "detection": Masking() if choices.early_incompleteness else Floor(),
        "mainshock": MainshockLaw(bool(choices.mainshock_productivity), (*decay, *shape)),
        "feed": Final() if choices.feed == REVISED else Behind(),
    }
    parts |= {OPTIONAL[name].slot: OPTIONAL[name]() for name in choices.parts}
    return Laws(**parts)
