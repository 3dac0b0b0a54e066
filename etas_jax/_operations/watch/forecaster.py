"""One forecast of a watched sequence: the set-up, the fit or its update, the simulations and the report."""

import hashlib
import tempfile
import threading
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from shapely.geometry import shape

from etas_jax import __version__
from etas_jax._base.clock import DAY, iso, parse_time
from etas_jax._base.errors import EtasWarning, InputError
from etas_jax._data.region import Region
from etas_jax._fitting.record import Fit
from etas_jax._forecast import forecast_from
from etas_jax._operations.watch.archive import EVENTS, Job, Product, window
from etas_jax._report import words
from etas_jax._report.bulletin import DURATIONS, Audience, Bulletin, parse_durations, windows_of
from etas_jax._report.write import write_forecast
from etas_jax._sequence import Setup, choose_setup
from etas_jax._sequence.boxes import enclose, surroundings
from etas_jax._storage import load_fit
from etas_jax._updating import update

# The last region and mc stand while the new choices stay this close, so that the fit can be updated.
_STEADY_KM = 10.0
_STEADY_MC = 0.25
_STEADY_START = 30 * DAY
_POINT_SAMPLERS = ("map", "mle")
# Warnings and Matplotlib belong to the whole process, and a Dask worker may have many threads.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Forecaster:
    """The dicts are keywords of `ETAS`, `ETAS.fit` and `Fit.forecast`. `flags` is any text that changes with them."""

    mc: float | None = None
    preset: str = "sequence"
    model: dict[str, Any] = field(default_factory=dict)
    fitting: dict[str, Any] = field(default_factory=dict)
    simulating: dict[str, Any] = field(default_factory=dict)
    durations: tuple[pd.Timedelta, ...] = tuple(parse_durations(DURATIONS))
    exports: tuple[str, ...] = ()
    cell_degrees: float | None = None
    seed: int = 0
    audience: Audience = field(default_factory=Audience)
    flags: str = ""
    scratch: Path | None = None

    def __call__(self, job: Job) -> Product:
        scratch = self.scratch if self.scratch is not None and self.scratch.is_dir() else None
        with (
            _ONE_AT_A_TIME,
            tempfile.TemporaryDirectory(dir=scratch) as folder,
            warnings.catch_warnings(record=True, action="always", category=EtasWarning) as caught,
        ):
            shock = pd.Series(job.mainshock._asdict()).drop(["key", "deleted"]).dropna()
            setup, choices = self._setup(job, shock)
            told = [str(each.message) for each in caught if each.category is EtasWarning]
            settings = self._settings(setup)
            fit, method = self._fit(job, setup, settings, Path(folder))
            forecast = forecast_from(fit, self.durations[-1], seed=self.seed, progress=False, **self.simulating)
            bulletin = Bulletin(
                windows_of(forecast, self.durations),
                shock,
                choices,
                tuple(dict.fromkeys(told)),
                job.events,
                audience=self.audience,
            )
            out = Path(folder, "out")
            usgs = {"next_forecast_time": job.next_at, "template": "Mainshock" if job.region is None else "Swarm"}
            write_forecast(bulletin, out, self.exports, cell_degrees=self.cell_degrees, **usgs)
            files = {path.name: path.read_bytes() for path in out.iterdir()}
            return Product(files, self._outlook(bulletin, fit) | {"fit": method, "settings": settings})

    def _setup(self, job: Job, shock: pd.Series) -> tuple[Setup, tuple[str, ...]]:
        """The automatic choices around the watcher's mainshock, and the lines that tell of them."""
        region, earlier = job.region or enclose(job.events, shock), job.earlier_record
        if job.region is None and earlier is not None and job.reason != "revision":
            before = Region(shape(earlier["region"]))
            region = before if surroundings(before, _STEADY_KM).geometry.covers(region.geometry) else region
        given = {name: self.model.get(name) for name in ("delta_m", "max_magnitude")} | {"at": job.at, "region": region}
        setup = choose_setup(job.events, mc=self.mc, **given)
        choices = {each.name: str(each) for each in setup.choices if not each.given and each.name != "mainshock"}
        if self.mc is None and earlier is not None and 0 < abs(setup.mc - earlier["mc"]) < _STEADY_MC:
            choices["mc"] = f"mc: {earlier['mc']:g} (as in the last forecast, since the estimate is {setup.mc:g})"
            with warnings.catch_warnings(action="ignore", category=EtasWarning):
                try:
                    setup = choose_setup(job.events, mc=earlier["mc"], **given)
                except InputError:  # A revision has left no event that large.
                    choices["mc"] = str(next(each for each in setup.choices if each.name == "mc"))
        return setup, tuple(choices.values())

    def _settings(self, setup: Setup) -> str:
        """A digest of all that must stay the same for a fit to be carried on."""
        settings = (__version__, self.flags, setup.region.geometry.wkt, setup.mc, setup.delta_m, setup.max_magnitude)
        return hashlib.sha256(repr(settings).encode()).hexdigest()[:16]

    def _fit(self, job: Job, setup: Setup, settings: str, folder: Path) -> tuple[Fit, str]:
        earlier = job.earlier_record or {}
        if (
            job.earlier is not None
            and job.reason != "revision"
            and earlier["settings"] == settings
            and earlier["soundness"] != "unsound"
            and abs(parse_time(earlier["start"]) - setup.start) < _STEADY_START
            and self.fitting.get("sampler") not in _POINT_SAMPLERS
        ):
            (saved := folder / "earlier.nc").write_bytes(job.earlier)
            # A seed of its own for each step, or the draws would be moved by the same noise every time.
            seed = (self.seed + int(job.at.timestamp())) % 2**31
            fit = load_fit(saved)
            return update(fit, setup.catalog, end=job.at, seed=seed, progress=False, **self.fitting), "update"
        model = setup.model(preset=self.preset, **self.model)
        new = model.fit(setup.catalog, start=setup.start, end=job.at, seed=self.seed, progress=False, **self.fitting)
        return new, "new"

    def _outlook(self, bulletin: Bulletin, fit: Fit) -> dict[str, Any]:
        whole, windows = bulletin.whole, []
        for forecast, table in zip(bulletin.windows, bulletin.tables, strict=True):
            chances = [(row["magnitude"], row["probability"], bulletin.chance(row)) for _, row in table.iterrows()]
            windows.append(window(forecast.end, chances, np.asarray(forecast.recorded().counts())))
        flags = "".join(f" --{name.replace('_', '-')} {value}" for name, value in self.simulating.items())
        durations = " ".join(map(words.code, self.durations))
        west, east, south, north = whole.region.bounds
        box = whole.region.geometry.equals(whole.region.geometry.envelope)
        where = (
            f"--box {west} {round(east - 360 * (east > 180 > east - west), 9)} {south} {north}"
            if box
            else "--region FILE"
        )
        return {
            "region": whole.region.__geo_interface__,
            "mc": whole.mc,
            "start": iso(fit.start),
            "simulations": whole.simulations,
            "warnings": list(bulletin.warnings),
            "windows": windows,
            "headline": [bulletin.main_index, int(bulletin.headline_row.name)],
            "soundness": bulletin.soundness.verdict,
            "reproduce": f"etas-jax forecast fit.nc --seed {self.seed} --duration {durations}{flags}",
            "refit": f"etas-jax forecast {EVENTS} --at {iso(fit.end)} --start {iso(fit.start)} {where} --mc {whole.mc}",
        }
