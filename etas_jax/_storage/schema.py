"""The format of saved fits and forecasts, field by field. docs/file-formats.md describes it in words.

The keys here are the format, and never change. To store a new field, add its line with `added(codec, missing)`. If a
record's field is renamed, keep its key and give its codec the `attribute`. Any other change needs a new format version.
"""

from typing import Any

from etas_jax._base.errors import InputError, warn
from etas_jax._data.grid import Grid
from etas_jax._fitting.record import Fit
from etas_jax._forecast import Forecast
from etas_jax._inference import Diagnostics
from etas_jax._laws.background import Background
from etas_jax._laws.space import PowerLaw, SpatialKernel
from etas_jax._model.choices import Choices
from etas_jax._model.model import Model
from etas_jax._model.population import Expectation
from etas_jax._model.problem import Problem
from etas_jax._model.settle import Settled
from etas_jax._simulation.ensemble import Ensemble
from etas_jax._storage import codecs
from etas_jax._storage.codecs import FROZEN, PLAIN, REGION, TIME, Codec, added, array, optional, record, table
from etas_jax._storage.container import Contents
from etas_jax._storage.priors import read_priors, write_priors


def _write_kernel(kernel: str | SpatialKernel, _: Contents) -> Any:
    if isinstance(kernel, str) or type(kernel) is PowerLaw:
        return kernel if isinstance(kernel, str) else "magnitude"
    warn(f"A file cannot hold the code of the kernel {type(kernel).__name__}: load it with kernel=.")
    return {"own": type(kernel).__name__, "repr": repr(kernel)}


def _read_kernel(stored: str | dict[str, str], contents: Contents) -> str | SpatialKernel:
    supplied = contents.supplied["kernel"]
    if isinstance(stored, str):
        if supplied is not None:
            raise InputError("The file holds its kernel: leave out kernel=, and fit again to change it.")
        return stored
    if supplied is None or type(supplied).__name__ != stored["own"]:
        raise InputError(f"The file cannot hold the code of its kernel: pass {stored['repr']} as kernel=.")
    if repr(supplied) != stored["repr"]:
        warn(f"The fit was made with the kernel {stored['repr']}, but is loaded with {supplied!r}.")
    return supplied


def restored(kind: type[Model], state: dict[str, Any]) -> Model:
    """The model as it was resolved. Its constructor would fill any gap from the preset, which may have changed."""
    model = object.__new__(kind)
    model.__setstate__(state)
    return model


def _background(group: str) -> Codec:
    grid = record(Grid, region=REGION, cell_degrees=FROZEN, origin=FROZEN)
    return record(Background, grid=grid, shares=array(f"{group}/shares"))


CHOICES = record(
    Choices,
    time_law=PLAIN,
    kernel=Codec(_write_kernel, _read_kernel),
    productivity=PLAIN,
    spatial_integral=PLAIN,
    background=codecs.word_or_map("background"),
    early_incompleteness=PLAIN,
    rupture=FROZEN,
    mainshock_productivity=PLAIN,
    mainshock_decay=PLAIN,
    omori_share=PLAIN,
    drift=PLAIN,
    delta_m=PLAIN,
    likelihood=PLAIN,
    origin=PLAIN,
    parts=added(FROZEN, ()),
    population=added(PLAIN, "none"),
    sources=added(PLAIN, "all"),
)
MODEL = record(
    Model,
    dict,
    region=REGION,
    mc=PLAIN,
    preset=PLAIN,
    max_magnitude=PLAIN,
    choices=CHOICES,
    priors=Codec(lambda priors, _: write_priors(priors), lambda stored, c: read_priors(stored, c.supplied["priors"])),
)
EXPECTATION = record(
    Expectation,
    names=FROZEN,
    bounds=array("expectation/bounds"),
    mean=array("expectation/mean"),
    covariance=array("expectation/covariance"),
    weight=array("expectation/weight"),
    facts=PLAIN,
)
SETTLED = record(
    Settled,
    delta_m=PLAIN,
    min_magnitude=PLAIN,
    max_magnitude=PLAIN,
    mainshocks=codecs.tuple_of(TIME),
    background=_background("settled/background"),
    large=added(codecs.tuple_of(TIME), ()),
    epochs=added(codecs.tuple_of(TIME), ()),
    place_step=added(PLAIN, 0.0),
    since=added(optional(TIME), None),
    expectation=added(optional(EXPECTATION), None),
)
PROBLEM = record(
    Problem,
    model=Codec(MODEL.write, lambda stored, c: restored(c.supplied["kind"], MODEL.read(stored, c))),
    events=table("events"),
    start=TIME,
    end=TIME,
    settled=SETTLED,
    left_out=optional(array("left_out")),
    small=optional(table("small")),
)
DIAGNOSTICS = record(
    Diagnostics,
    divergences=PLAIN,
    min_ess=PLAIN,
    max_r_hat=PLAIN,
    ess_bulk=PLAIN,
    ess_tail=PLAIN,
    r_hat=PLAIN,
    warnings=FROZEN,
)
FIT = record(
    Fit,
    problem=PROBLEM,
    sampler=PLAIN,
    seed=PLAIN,
    draws=codecs.by_draw("posterior"),
    stats=codecs.by_draw("sample_stats"),
    diagnostics=DIAGNOSTICS,
    warnings=FROZEN,
    seconds=PLAIN,
    details=PLAIN,
)
CATALOGS = record(
    Ensemble,
    catalog=array("catalogs/catalog", "event"),
    time=array("catalogs/time", "event"),
    longitude=array("catalogs/longitude", "event"),
    latitude=array("catalogs/latitude", "event"),
    magnitude=array("catalogs/magnitude", "event"),
    whole_until=array("catalogs/whole_until", "simulation"),
    draw=array("catalogs/draw", "simulation"),
    beta=array("catalogs/beta", "simulation"),
)
FORECAST = record(
    Forecast,
    dict,
    ("fit", "source", "unthinned"),
    region=REGION,
    start=TIME,
    end=TIME,
    mc=PLAIN,
    min_magnitude=PLAIN,
    max_magnitude=PLAIN,
    delta_m=PLAIN,
    seed=PLAIN,
    method=PLAIN,
    max_events=PLAIN,
    seconds=PLAIN,
    catalogs=CATALOGS._replace(attribute="ensemble"),
)
MAP, MASK = _background("map"), array("mask")


def from_version_1(old: dict[str, Any]) -> dict[str, Any]:
    """The header of version 2. Version 1 tagged each value with its class, and its arrays lie where they still do."""
    header: dict[str, Any] = {name: _untagged(old[name]) for name in ("recorded", "mask", "map") if name in old}
    if "forecast" in old:
        columns = ("catalog", "time", "longitude", "latitude", "magnitude", "whole_until", "draw", "beta")
        header["forecast"] = _each(old["forecast"]) | {"catalogs": {name: f"catalogs/{name}" for name in columns}}
    if "model" in old:
        model = dict(old["model"])
        choices, priors = _each(model.pop("choices")) | {"kernel": model.pop("kernel")}, model.pop("priors")
        problem = _each(old["problem"]) | {"model": _each(model) | {"choices": choices, "priors": priors}}
        header["fit"] = _each(old["fit"]) | {"problem": problem, "draws": old["draws"], "stats": old["stats"]}
    return header


def _each(values: dict[str, Any]) -> dict[str, Any]:
    return {name: _untagged(value) for name, value in values.items()}


def _untagged(value: Any) -> Any:
    if not isinstance(value, dict):
        return [_untagged(item) for item in value] if isinstance(value, list) else value
    ((tag, inner),) = value.items()
    return (
        inner if tag in ("time", "region", "array", "table") else _untagged(inner) if tag == "tuple" else _each(inner)
    )
