"""The format of saved fits and forecasts, field by field. docs/file-formats.md describes it in words.

The keys here are the format, and never change. To store a new field, add its line with `added(codec, missing)`. If a
record's field is renamed, keep its key and give its codec the `attribute`. Any other change needs a new format version.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from etas_jax._base.errors import InputError, warn
from etas_jax._data.fault import Fault
from etas_jax._data.feed import REVISED, Delays
from etas_jax._data.grid import Grid
from etas_jax._fitting.etas import ETAS
from etas_jax._fitting.record import Fit
from etas_jax._forecast import Forecast
from etas_jax._inference import Diagnostics
from etas_jax._laws.background import Background
from etas_jax._laws.seismicity import map_rules
from etas_jax._laws.space import PowerLaw, SpatialKernel
from etas_jax._model.choices import Choices, is_regional
from etas_jax._model.conditioning import Conditioning
from etas_jax._model.model import Model
from etas_jax._model.population import SequencePrior
from etas_jax._model.problem import Problem
from etas_jax._sequence import Choice, Sequence, sequence_of
from etas_jax._sequence.record import cut_down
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


FAULT = record(Fault, **dict.fromkeys(Fault._fields, FROZEN))


def _write_rupture(rupture: Any, contents: Contents) -> Any:
    return FAULT.write(rupture, contents) if isinstance(rupture, Fault) else rupture


def _read_rupture(stored: Any, contents: Contents) -> Any:
    return (FAULT if isinstance(stored, dict) else FROZEN).read(stored, contents)


def restored(state: dict[str, Any]) -> Model:
    """The model as it was resolved. Its constructor would fill any gap from the preset, which may have changed."""
    model = object.__new__(ETAS)
    model.__setstate__(state)
    return model


def _with_sequence(**fields: Any) -> Problem:
    """A file from before version 0.3 has no sequence. It is made from the events, around the learned prior's own."""
    if (problem := Problem(**fields)).sequence is not None:
        return problem
    model, found = problem.model, problem.conditioning
    sequence = sequence_of(
        problem.events,
        problem.end,
        region=model.region,
        mc=model.mc,
        start=problem.start,
        mainshock=found.mainshocks[0] if found.prior else None,
        delta_m=found.delta_m,
        max_magnitude=found.max_magnitude,
        regional=is_regional(model.choices),
        every_event=True,
        feed=REVISED,
    )
    return replace(problem, sequence=cut_down(sequence))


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
    rupture=Codec(_write_rupture, _read_rupture),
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
    rupture_fades=added(PLAIN, False),
    mainshock=added(PLAIN, None),
    feed=added(PLAIN, REVISED),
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
SEQUENCE_PRIOR = record(
    SequencePrior,
    names=FROZEN,
    bounds=array("expectation/bounds"),
    mean=array("expectation/mean"),
    covariance=array("expectation/covariance"),
    weight=array("expectation/weight"),
    facts=PLAIN,
)
CONDITIONING = record(
    Conditioning,
    delta_m=PLAIN,
    min_magnitude=PLAIN,
    max_magnitude=PLAIN,
    mainshocks=codecs.tuple_of(TIME),
    background=_background("settled/background"),
    large=added(codecs.tuple_of(TIME), ()),
    epochs=added(codecs.tuple_of(TIME), ()),
    place_step=added(PLAIN, 0.0),
    since=added(optional(TIME), None),
    expectation=added(optional(SEQUENCE_PRIOR), None)._replace(attribute="prior"),
    map_rules=added(PLAIN, map_rules(Path(__file__).with_name("first_map_rules.json"))),
    top_magnitude=added(PLAIN, 0.0),
    network_level=added(PLAIN, 0.0),
    delays=added(optional(record(Delays, **dict.fromkeys(Delays._fields, PLAIN))), None),
    ruptured=added(optional(codecs.tuple_of(optional(TIME))), None),
)
_ROW = table("sequence/mainshock")
SEQUENCE = record(
    Sequence,
    catalog=table("sequence/catalog"),
    mainshock=Codec(
        lambda row, c: _ROW.write(pd.DataFrame([row]).reset_index(drop=True), c), lambda *s: _ROW.read(*s).iloc[0]
    ),
    region=REGION,
    mc=PLAIN,
    delta_m=PLAIN,
    max_magnitude=PLAIN,
    start=TIME,
    at=TIME,
    choices=codecs.tuple_of(record(Choice, name=PLAIN, value=PLAIN, reason=PLAIN, flag=PLAIN)),
    kind=PLAIN,
    feed=added(PLAIN, REVISED),
)
PROBLEM = record(
    Problem,
    _with_sequence,
    model=Codec(MODEL.write, lambda stored, c: restored(MODEL.read(stored, c))),
    events=table("events"),
    start=TIME,
    end=TIME,
    settled=CONDITIONING._replace(attribute="conditioning"),
    left_out=optional(array("left_out")),
    small=optional(table("small")),
    sequence=added(SEQUENCE, None),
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
    problem=PROBLEM._replace(attribute="_problem"),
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
    weight=added(optional(array("catalogs/weight", "event")), None),
)
FORECAST = record(
    Forecast,
    dict,
    ("fit", "_source", "_unthinned", "_simulated_as"),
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
    catalogs=CATALOGS._replace(attribute="_ensemble"),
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
