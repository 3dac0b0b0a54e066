"""Finished windows on disk, a file each, with what they were computed from."""

import hashlib
import json
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import xarray as xr

from etas_jax import __version__
from etas_jax._base.errors import InputError, warn
from etas_jax._base.files import atomic_path
from etas_jax._operations.replay import Job, Outcome
from etas_jax._storage.priors import encode

_DRAW = "draw_"


@dataclass(frozen=True)
class Store:
    folder: Path

    def path(self, job: Job) -> Path:
        # The model's name is the user's text, so only its digest goes into a file name.
        start, end, _ = job.span
        return self.folder / "windows" / f"{start:%Y%m%dT%H%M%S}-{_digest(f'{job.name} {start} {end}'.encode())}.npz"

    def save(self, job: Job, before: list[Job], outcome: Outcome) -> None:
        fields = outcome._asdict()
        draws = {_DRAW + name: values for name, values in fields.pop("draws").items()}
        record = {
            "settings": _settings(job, before),
            "events": _events(job),
            "covered": _covered(job),
            "outcome": fields,
        }
        with atomic_path(self.path(job)) as temporary:
            np.savez(temporary, record=np.frombuffer(json.dumps(record).encode(), np.uint8), **draws)

    def load(self, job: Job, before: list[Job]) -> Outcome | None:
        """The window's outcome, or None if it has yet to be run. One from other settings or events is refused."""
        path = self.path(job)
        if not path.exists():
            return None
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                record = json.loads(arrays["record"].tobytes())
                draws = {name.removeprefix(_DRAW): arrays[name] for name in arrays if name.startswith(_DRAW)}
            outcome, saved = Outcome(**record["outcome"], draws=draws), dict(record["settings"])
            events, covered = record["events"], record["covered"]
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
            warn(f"{path} is damaged, so its window is run again.")
            return None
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


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _events(job: Job) -> str:
    """Only those before the window's end count, so a backtest can go on as its catalogue grows."""
    known = job.catalog[job.catalog["time"] < job.span.end]
    return _digest(pd.util.hash_pandas_object(known, index=False).to_numpy().tobytes())


def _covered(job: Job) -> bool:
    return bool((job.catalog["time"] >= job.span.end).any())


def _settings(job: Job, before: list[Job]) -> dict[str, Any]:
    """`before` are the windows whose posterior this one inherits."""
    model, shared = job.model, job.settings._asdict()
    values = {"version": __version__, "region": _digest(model.region.geometry.wkb), **vars(model.choices)}
    values |= {name: getattr(model, name) for name in ("mc", "preset", "max_magnitude")}
    values |= {
        "priors": dict(model.priors),
        "earlier windows": _digest(str([each.span.start for each in before]).encode()),
    }
    values |= shared.pop("fitting") | shared.pop("simulating") | shared.pop("judging") | shared
    return json.loads(json.dumps(values, default=_describe))


def _describe(value: object) -> Any:
    if isinstance(value, dist.Distribution):
        return encode(value) or [type(value).__name__, *(np.asarray(leaf).tolist() for leaf in jax.tree.leaves(value))]
    if isinstance(value, xr.DataArray):
        return [
            _digest(np.asarray(each, np.float64).tobytes()) for each in (value, *(value[dim] for dim in value.dims))
        ]
    return value.item() if isinstance(value, np.generic) else repr(value)
