"""From a sequence to a published forecast. Every command that issues one goes this way."""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

import pandas as pd

from etas_jax._base.errors import check_choice, check_integer
from etas_jax._base.files import PathLike
from etas_jax._base.programs import COMPILING, READY
from etas_jax._base.progress import note
from etas_jax._base.threads import taking_turns
from etas_jax._data.grid import Grid
from etas_jax._data.magnitudes import default_max_magnitude
from etas_jax._export.formats import check_export
from etas_jax._fitting.record import Fit
from etas_jax._fitting.run import fit_problem
from etas_jax._forecast import forecast_from
from etas_jax._forecast.issue import rehearse
from etas_jax._inference import check_settings
from etas_jax._model.choices import is_regional
from etas_jax._model.model import Model
from etas_jax._model.presets import PRESETS
from etas_jax._model.problem import Problem
from etas_jax._report.audience import Audience
from etas_jax._report.bulletin import Bulletin, windows_of
from etas_jax._sequence import Sequence, choose_setup
from etas_jax._simulation.run import check_simulation
from etas_jax._updating.update import carried_on


@dataclass(frozen=True)
class Pipeline:
    """The dicts are keywords of `ETAS`, `ETAS.fit` and `Fit.forecast`. Without `durations` it can only fit."""

    preset: str = "sequence"
    model: dict[str, Any] = field(default_factory=dict)
    fitting: dict[str, Any] = field(default_factory=dict)
    simulating: dict[str, Any] = field(default_factory=dict)
    durations: tuple[pd.Timedelta, ...] = ()
    exports: tuple[str, ...] = ()
    cell_degrees: float | None = None
    seed: int = 0
    audience: Audience = field(default_factory=Audience)
    progress: bool = True

    def __post_init__(self) -> None:
        check_integer("--seed", self.seed, least=0)
        check_choice("preset", self.preset, PRESETS)
        check_settings(**self.fitting)
        check_simulation(**self.simulating)

    def choose(self, catalog: pd.DataFrame, **given: Any) -> Sequence:
        """`choose_setup`, with what the model's own keywords settle."""
        own = {name: self.model.get(name) for name in ("delta_m", "max_magnitude", "mainshock")}
        own["feed"] = self.model.get("feed") or PRESETS[self.preset].choices.feed
        regional = is_regional(PRESETS[self.preset].choices)
        given = {name: value for name, value in given.items() if value is not None}
        return choose_setup(catalog, regional=regional, **own | given)

    def publish(
        self,
        source: Sequence | Fit,
        out: PathLike,
        *,
        observed: pd.DataFrame | None = None,
        next_at: pd.Timestamp | str | None = None,
    ) -> Bulletin:
        """Fit, simulate, word and write. `observed` is what then happened, and `next_at` as in the USGS's file."""
        fit = self.fit(source)
        settings = {"simulations": None, "seed": self.seed, "progress": self.progress} | self.simulating
        forecast = forecast_from(fit, self.durations[-1], **settings)
        bulletin = Bulletin(windows_of(forecast, self.durations), audience=self.audience)
        bulletin = bulletin if observed is None else bulletin.with_outcome(observed)
        from etas_jax._report.write import write_forecast  # It was loaded while the fit ran.

        write_forecast(bulletin, out, self.exports, cell_degrees=self.cell_degrees, next_at=next_at)
        return bulletin

    def fit(self, source: Sequence | Fit, earlier: Fit | None = None) -> Fit:
        """A new fit, or the update of an `earlier` one with the same start. A fit is only checked."""
        if isinstance(source, Fit):
            self.check(source.model)
            return source
        self.check(model := source.model(preset=self.preset, **self.model))
        if self.progress:
            source.announce(model)
            note(f"Fitting {source.events:,} event{'s' * (source.events != 1)}.")
        problem, settings = Problem.of(model, source), {"progress": self.progress, **self.fitting}
        if earlier is not None:
            # A seed of its own for each step, or the draws would be moved by the same noise every time.
            seed = (self.seed + int(source.at.timestamp())) % 2**31
            return carried_on(earlier, problem, "exact", seed=seed, **settings)
        with _getting_ready(problem, self.audience, forecasting=bool(self.durations)):
            return fit_problem(problem, seed=self.seed, **settings)

    def check(self, model: Model) -> None:
        """Refuse now the cells that would otherwise fail after the wait for the fit."""
        if self.cell_degrees is not None:
            Grid(model.region, self.cell_degrees)
        highest = default_max_magnitude(model.mc) if model.max_magnitude is None else model.max_magnitude
        for name in self.exports:
            check_export(name, model.region, highest - model.mc, self.cell_degrees)


@contextmanager
def _getting_ready(problem: Problem, audience: Audience, *, forecasting: bool) -> Iterator[None]:
    """While the block compiles and samples, outside Python, load the report and the programs of a forecast."""

    def came(event: threading.Event) -> bool:
        """Wait for it, or for the end of the block."""
        while not (done.is_set() or event.wait(0.01)):
            pass
        return not done.is_set()

    def report() -> None:
        came(READY)
        import_module("etas_jax._report.write").rehearse(problem, maps=forecasting, templates=audience.templates)

    def programs() -> None:
        if came(COMPILING):  # Else the fit's programs were loaded ahead, and so were these.
            rehearse(problem)

    done = threading.Event()
    # An error is left in the future: the real work will meet it again, and report it.
    with taking_turns(), ThreadPoolExecutor(2) as pool:
        pool.submit(report)
        if forecasting:
            pool.submit(programs)
        try:
            yield
        finally:
            done.set()
