"""One forecast of a watched sequence: what stands from the last one, the pipeline, and the archive's record."""

import hashlib
import json
import tempfile
import threading
import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd
from shapely.geometry import shape

from etas_jax import __version__
from etas_jax._base.clock import DAY, iso, parse_time
from etas_jax._base.command import Command, running
from etas_jax._base.errors import EtasWarning, InputError
from etas_jax._base.memory import release
from etas_jax._catalog import catalog_csv
from etas_jax._data.events import at_least
from etas_jax._data.fault import read_rupture
from etas_jax._data.feed import behind
from etas_jax._data.region import Region
from etas_jax._fitting.record import Fit
from etas_jax._model.ruptures import as_fault, serves
from etas_jax._operations.pipeline import Pipeline
from etas_jax._operations.watch.archive import EVENTS, Job, Product, window
from etas_jax._operations.watch.overrides import region_of
from etas_jax._operations.watch.state import log
from etas_jax._report.bulletin import Bulletin
from etas_jax._report.soundness import VERDICTS, soundness
from etas_jax._sequence import Sequence
from etas_jax._sequence.boxes import enclose, surroundings
from etas_jax._sequence.record import pinned
from etas_jax._storage import load_fit

# The last region, mc and start stand while the new choices stay this close, so that the fit can be updated.
_STEADY_KM = 10.0
_STEADY_MC = 0.25
_STEADY_START = 30 * DAY
_AFRESH = ("revision", "review")
_SCORED_EVENTS, _FEWEST_SCORED = 1_000_000, 1000
_SAFER: dict[str, Any] = {"sampler": "nuts", "warmup": 200}
_SAMPLER_FLAGS = ("sampler", "chains", "draws", "warmup", "thinning")
# Warnings and Matplotlib belong to the whole process, and a Dask worker may have many threads.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Forecaster:
    """`command` is `etas-jax forecast` with the flags that make the same `pipeline`."""

    pipeline: Pipeline
    command: Command
    mc: float | None = None
    scratch: Path | None = None

    def __call__(self, job: Job) -> Product:
        scratch = self.scratch if self.scratch is not None and self.scratch.is_dir() else None
        try:
            with (
                _ONE_AT_A_TIME,
                tempfile.TemporaryDirectory(dir=scratch) as folder,
                warnings.catch_warnings(action="ignore", category=EtasWarning),
            ):
                (given := Path(folder, "given")).mkdir()
                files, outlook = self._overridden(job, given)._forecast(job, Path(folder))
                return Product({**files, **{path.name: path.read_bytes() for path in given.iterdir()}}, outlook)
        finally:
            release()

    def _overridden(self, job: Job, folder: Path) -> "Forecaster":
        """For this one sequence. The files that its command names are left in `folder`."""
        model, flags = dict(self.pipeline.model), dict[str, Any]()
        if "region" in job.overrides:
            flags["region"] = folder / "region.geojson"
            flags["region"].write_text(json.dumps(job.overrides["region"]))
        if job.rupture is not None:
            flags["rupture"] = folder / job.overrides["rupture"]
            flags["rupture"].write_bytes(job.rupture)
            model["rupture"] = read_rupture(flags["rupture"])
        if job.overrides.get("behind"):
            model["feed"] = flags["feed"] = behind(job.at - job.events["time"].max())
        command = self.command.given(**flags).without_folders()
        rupture = model.get("rupture", "")
        if not isinstance(rupture, str) and not serves(as_fault(rupture), job.mainshock._asdict()):
            if job.rupture is not None:
                raise InputError(
                    "The rupture that an analyst gave is far from the mainshock: set another, or reset it."
                )
            del model["rupture"]  # It is another sequence's.
            command = command._replace(options={k: v for k, v in command.options.items() if k != "rupture"})
        return Forecaster(replace(self.pipeline, model=model), command, job.overrides.get("mc", self.mc))

    def _forecast(self, job: Job, folder: Path) -> Product:
        sequence, out = self._sequence(job), folder / "out"
        settings = self._settings(sequence)
        earlier = self._earlier(job, sequence, settings, folder)
        if earlier is not None and earlier.start != sequence.start:
            sequence = _as_before(replace(sequence, start=earlier.start), "start", iso(earlier.start))
        fit, fitter = self.pipeline.fit(sequence, earlier), self
        if retried := soundness(fit).verdict != "sound":
            second = (safer := self._safer()).pipeline.fit(sequence)
            if VERDICTS.index(soundness(second).verdict) <= VERDICTS.index(soundness(fit).verdict):
                fit, fitter, earlier = second, safer, None
        refit = fitter._refit(job, sequence)
        # No command repeats an update, so its report names the one that repeats the forecast from its fit.
        with running(refit if earlier is None else None):
            bulletin = fitter.pipeline.publish(fit, out, next_at=job.next_at or "never")
        files = {path.name: path.read_bytes() for path in out.iterdir()}
        method = {"fit": "new" if earlier is None else "update", "settings": settings, "refit": str(refit)}
        return Product(files, _outlook(bulletin, sequence) | method | {"retried": retried})

    def _safer(self) -> "Forecaster":
        """NUTS from a fresh start and other random numbers, with a long warm-up, for as many draws as it needs."""
        seed = self.pipeline.seed + 1
        options = {name: value for name, value in self.command.options.items() if name not in _SAMPLER_FLAGS}
        pipeline = replace(self.pipeline, fitting=dict(_SAFER), seed=seed)
        return replace(
            self, pipeline=pipeline, command=self.command._replace(options=options | _SAFER | {"seed": seed})
        )

    def _sequence(self, job: Job) -> Sequence:
        """Around the watcher's mainshock. A region that is watched as a whole finds its own."""
        shock, earlier = pd.Series(job.mainshock._asdict()), job.earlier_record
        region = region_of(job.overrides) or job.region
        given: dict[str, Any] = {"at": job.at, "region": region or enclose(job.events, shock), "mc": self.mc}
        if job.region is None and (self.mc is None or at_least(shock["magnitude"], self.mc)):
            given["mainshock"] = shock["time"]
        if region is None and earlier is not None and job.reason not in _AFRESH:
            before = Region(shape(earlier["region"]))
            if surroundings(before, _STEADY_KM).geometry.covers(given["region"].geometry):
                given["region"] = before
        sequence = self.pipeline.choose(job.events, **given)
        earlier = None if job.reason == "review" else earlier
        if self.mc is None and earlier is not None and 0 < abs(sequence.mc - (mc := earlier["mc"])) < _STEADY_MC:
            with suppress(InputError):  # A revision may have left no event that large.
                return _as_before(self.pipeline.choose(job.events, **given | {"mc": mc}), "mc", f"{mc:g}")
        return sequence

    def _settings(self, sequence: Sequence) -> str:
        """A digest of all that must stay the same for a fit to be carried on."""
        chosen = (sequence.region.geometry.wkt, sequence.mc, sequence.delta_m, sequence.max_magnitude)
        return hashlib.sha256(repr((__version__, str(self.command), self.command.inputs, chosen)).encode()).hexdigest()

    def _earlier(self, job: Job, sequence: Sequence, settings: str, folder: Path) -> Fit | None:
        """The last fit, if it can be updated."""
        if job.earlier is None or (record := job.earlier_record) is None or job.reason in _AFRESH:
            return None
        if record["settings"] != settings or record["soundness"] == "unsound":
            return None
        point = self.pipeline.fitting.get("sampler") in ("map", "mle")
        if point or abs(parse_time(record["start"]) - sequence.start) >= _STEADY_START:
            return None
        (saved := folder / "earlier.nc").write_bytes(job.earlier)
        try:
            return load_fit(saved)
        except InputError:
            log.warning("%s: the last forecast's fit.nc is damaged, so this one is fitted afresh.", job.sequence)
            return None

    def _refit(self, job: Job, sequence: Sequence) -> Command:
        """The command that fits the archived events afresh."""
        flags = {"catalog": [EVENTS], **pinned(sequence, given=True), "mainshock": iso(sequence.mainshock["time"])}
        if "region" in self.command.options:
            del flags["box"]
        events = {EVENTS: hashlib.sha256(catalog_csv(job.events).encode()).hexdigest()}
        return Command("forecast", flags | self.command.options, events | self.command.inputs)


def _as_before(sequence: Sequence, name: str, value: str) -> Sequence:
    kept = {"value": value, "reason": "as in the last forecast, since the new estimate is close to it"}
    return replace(sequence, choices=tuple(c._replace(**kept) if c.name == name else c for c in sequence.choices))


def _outlook(bulletin: Bulletin, sequence: Sequence) -> dict[str, Any]:
    whole, windows = bulletin.whole, []
    # Telling which events a network would miss takes longer than simulating them.
    count = max(_SCORED_EVENTS * whole.simulations // max(len(whole._ensemble.time), 1), _FEWEST_SCORED)
    recorded = replace(whole, _ensemble=whole._ensemble.first(count)).recorded()
    for forecast, table in zip(bulletin.windows, bulletin.tables, strict=True):
        chances = [(row["magnitude"], row["probability"], bulletin.chance(row)) for _, row in table.iterrows()]
        windows.append(window(forecast.end, chances, recorded.until(forecast.end - whole.start).counts()))
    return {
        "kind": sequence.kind,
        "languages": [say.code for say in bulletin.audience.languages or [bulletin.audience.say]],
        "region": whole.region.__geo_interface__,
        "mc": whole.mc,
        "start": iso(sequence.start),
        "simulations": whole.simulations,
        "warnings": list(bulletin.warnings),
        "windows": windows,
        "headline": [bulletin.main_index, int(bulletin.headline_row.name)],
        "soundness": bulletin.soundness.verdict,
        "reproduce": str(bulletin.from_saved_fit()),
    }
