"""Finished windows on disk, a file each, with what they were computed from."""

import hashlib
import json
import zipfile
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import xarray as xr

from etas_jax import __version__
from etas_jax._base.errors import InputError, warn
from etas_jax._base.files import atomic_path
from etas_jax._model.choices import Choices
from etas_jax._model.model import Model
from etas_jax._operations.replay import Outcome, WindowJob
from etas_jax._storage.container import FORMAT
from etas_jax._storage.priors import decode, encode
from etas_jax._storage.schema import restored

_DRAW = "draw_"


class Saved(NamedTuple):
    """A window's file. `current` says that this version wrote it."""

    outcome: Outcome
    settings: dict[str, Any]
    events: str
    covered: bool
    current: bool


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._read = cache(_read)

    def path(self, job: WindowJob) -> Path:
        # The model's name is the user's text, so only its digest goes into a file name.
        start, end, _ = job.span
        return self.folder / "windows" / f"{start:%Y%m%dT%H%M%S}-{_digest(f'{job.name} {start} {end}'.encode())}.npz"

    def save(self, job: WindowJob, before: list[WindowJob], outcome: Outcome) -> None:
        fields = outcome._asdict()
        draws = {_DRAW + name: values for name, values in fields.pop("draws").items()}
        record = {
            "format": FORMAT,
            "settings": _settings(job, before),
            "events": _events(job),
            "covered": _covered(job),
            "outcome": fields,
        }
        with atomic_path(self.path(job)) as temporary:
            np.savez(temporary, record=np.frombuffer(json.dumps(record).encode(), np.uint8), **draws)

    def as_begun(self, jobs: list[WindowJob]) -> list[WindowJob]:
        """One model's jobs, under the model that the folder holds if another version, with other presets, began it."""
        found = filter(None, (self._read(self.path(job)) for job in jobs))
        if (saved := next((each.settings for each in found if not each.current), None)) is None:
            return jobs
        asked, begun = jobs[0].model, _model_then(jobs[0].model, saved)
        now, then = _model_settings(asked), _model_settings(begun)
        if changed := [name for name in now if now[name] != then[name]]:
            warn(
                f"An earlier version began {self.folder}, and {jobs[0].name} goes on with the model stored there, "
                f"which differs in {', '.join(changed)}. For the present model, choose another folder."
            )
        return [replace(job, model=begun) for job in jobs] if changed else jobs

    def load(self, job: WindowJob, before: list[WindowJob]) -> Outcome | None:
        """The window's outcome, or None if it has yet to be run. One from other settings or events is refused."""
        if (found := self._read(self.path(job))) is None:
            return None
        outcome, saved, events, covered, _ = found
        # An option that is newer than the file had its plain value then.
        saved = _described(vars(Choices())) | saved | {"version": __version__}
        if changed := [name for name, value in _settings(job, before).items() if saved.get(name) != value]:
            raise InputError(
                f"{self.folder} holds a backtest with other settings ({', '.join(changed)}): restore them, or choose "
                "another folder."
            )
        if not covered and (events != _events(job) or _covered(job)):
            return None
        if events != _events(job):
            raise InputError(f"{self.folder} holds a backtest of other events: use its catalogue, or another folder.")
        return outcome


def _read(path: Path) -> Saved | None:
    if not path.exists():
        return None
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            record = json.loads(arrays["record"].tobytes())
            draws = {name.removeprefix(_DRAW): arrays[name] for name in arrays if name.startswith(_DRAW)}
        outcome, settings = Outcome(**record["outcome"], draws=draws), dict(record["settings"])
        current = (record.get("format", 1), settings["version"]) == (FORMAT, __version__)
        return Saved(outcome, settings, record["events"], record["covered"], current)
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        warn(f"{path} is damaged, so its window is run again.")
        return None


def _model_then(model: Model, saved: dict[str, Any]) -> Model:
    """The model with all that it takes from its preset as that was saved. What the user chose stays, to be compared."""
    plain = Model(model.region, model.mc, preset=model.preset)
    now, preset = _model_settings(model), _model_settings(plain)
    with suppress(InputError):  # the priors of a user's kernel are in no preset
        preset["priors"] = _model_settings(plain.replace(**vars(model.choices)))["priors"]
    if saved["preset"] != model.preset:
        return model

    def then(name: str, own: Any) -> Any:
        """A map or a kernel is only described in the file, so it cannot be taken from there."""
        if now[name] != preset[name] or name == "kernel":
            return own
        return saved[name] if not isinstance(saved[name], list) else tuple(saved[name]) if type(own) is tuple else own

    choices = Choices(**{name: then(name, own) for name, own in vars(model.choices).items() if name in saved})
    chosen = {name: own for name, own in model.priors.items() if now["priors"][name] != preset["priors"].get(name)}
    # Priors of the user's own class are lists. One for a parameter that did not exist then is kept, and so refused.
    priors = {name: decode(prior) for name, prior in saved["priors"].items() if not isinstance(prior, list)} | chosen
    state = {"choices": choices, "priors": priors, "max_magnitude": then("max_magnitude", model.max_magnitude)}
    return restored(model.__getstate__() | state)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _events(job: WindowJob) -> str:
    """Only those before the window's end count, so a backtest can go on as its catalogue grows."""
    known = job.catalog[job.catalog["time"] < job.span.end]
    if job.model.choices.population == "none":  # Only learned priors read depths.
        known = known.drop(columns="depth", errors="ignore")
    return _digest(pd.util.hash_pandas_object(known, index=False).to_numpy().tobytes())


def _covered(job: WindowJob) -> bool:
    return bool((job.catalog["time"] >= job.span.end).any())


def _settings(job: WindowJob, before: list[WindowJob]) -> dict[str, Any]:
    """`before` are the windows whose posterior this one inherits."""
    shared, earlier = job.settings._asdict(), _digest(str([each.span.start for each in before]).encode())
    values = shared.pop("fitting") | shared.pop("simulating") | shared.pop("judging") | shared
    return {"version": __version__, **_model_settings(job.model), "earlier windows": earlier, **_described(values)}


def _model_settings(model: Model) -> dict[str, Any]:
    values = {name: getattr(model, name) for name in ("mc", "preset", "max_magnitude")} | {"priors": dict(model.priors)}
    if model.choices.population not in ("none", "world"):
        values["population file"] = _digest(Path(model.choices.population).read_bytes())
    return _described({"region": _digest(model.region.geometry.wkb), **vars(model.choices), **values})


def _described(values: dict[str, Any]) -> dict[str, Any]:
    return json.loads(json.dumps(values, default=_describe))


def _describe(value: object) -> Any:
    if isinstance(value, dist.Distribution):
        return encode(value) or [type(value).__name__, *(np.asarray(leaf).tolist() for leaf in jax.tree.leaves(value))]
    if isinstance(value, xr.DataArray):
        return [
            _digest(np.asarray(each, np.float64).tobytes()) for each in (value, *(value[dim] for dim in value.dims))
        ]
    return value.item() if isinstance(value, np.generic) else repr(value)
