"""From a catalogue file and flags to a fit: the first half of `forecast`, and most of `fit`."""

import argparse
import sys
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

from etas_jax._base.errors import EtasWarning, InputError, check_choice, check_integer, warn
from etas_jax._cli import modelling
from etas_jax._cli.reading import add_reading_options, read_from

if TYPE_CHECKING:
    import pandas as pd

    from etas_jax._fitting.record import Fit
    from etas_jax._model.model import Model
    from etas_jax._model.problem import Problem

_FITTING_FLAGS = (
    *("at", "start", "box", "region", "mc", "max_magnitude", "delta_m", "preset", "prior", "option", "rupture"),
    *("background", "population", "sampler", "chains", "draws", "warmup", "thinning"),
)


class Run(NamedTuple):
    """A fit, with how its settings were chosen and every warning on the way to it."""

    fit: "Fit"
    catalog: "pd.DataFrame"
    mainshock: "pd.Series"
    choices: tuple[str, ...]
    warnings: tuple[str, ...]


def add_fitting_options(parser: argparse.ArgumentParser, folder: str) -> None:
    parser.add_argument("--at", metavar="TIME", help="the issue time: only earlier events are used")
    parser.add_argument("--start", metavar="TIME", help="fit the events from this time on; earlier ones only trigger")
    parser.add_argument("--out", default=folder, metavar="DIR", help=f"the folder for the results (default {folder})")
    modelling.add_seed_option(parser)
    modelling.add_region_options(parser)
    modelling.add_model_options(parser)
    modelling.add_sampler_options(parser)
    add_reading_options(parser)
    parser.set_defaults(preset=None)


def fit_from(
    arguments: argparse.Namespace, *, check: Callable[["Model"], None] = lambda model: None, forecasting: bool = False
) -> Run:
    """A saved fit may stand in the catalogue's place. `check` is called once the model is known."""
    from etas_jax._base.progress import note
    from etas_jax._fitting.run import fit_problem
    from etas_jax._inference import check_settings
    from etas_jax._model.presets import PRESETS
    from etas_jax._model.problem import Problem
    from etas_jax._report.folder import check_folder
    from etas_jax._sequence import choose_setup
    from etas_jax._storage.container import is_netcdf

    check_folder(arguments.out)
    check_integer("seed", arguments.seed, least=0)
    if len(arguments.catalog) == 1 and is_netcdf(arguments.catalog[0]):
        saved = _saved_fit(arguments)
        check(saved.fit.model)
        return saved
    preset = check_choice("preset", "sequence" if arguments.preset is None else arguments.preset, PRESETS)
    region, keywords = modelling.region_from(arguments), modelling.model_keywords(arguments)
    sampler: dict[str, Any] = {"sampler": "nuts", **modelling.sampler_keywords(arguments)}
    check_settings(**sampler)
    catalog = read_from(arguments)  # Its warnings come back with the fit's.
    with _kept_warnings() as messages:
        given = {name: getattr(arguments, name) for name in ("at", "mc", "start", "delta_m", "max_magnitude")}
        # A background is learned from years of a whole region, not from one sequence.
        regional = str(PRESETS[preset].choices.background) == "learned"
        setup = choose_setup(catalog, region=region, regional=regional, **given)
        model = setup.model(preset=preset, **keywords)
        check(model)
        choices = setup.announce(model)
        note(f"Fitting {setup.events:,} event{'s' * (setup.events != 1)}.")
        problem = Problem.build(model, setup.catalog, setup.start, setup.at)
        with getting_ready(problem, forecasting=forecasting):
            fit = fit_problem(problem, seed=arguments.seed, **sampler)
    return Run(fit, catalog, setup.mainshock, choices, tuple(dict.fromkeys([*messages, *fit.warnings])))


@contextmanager
def getting_ready(problem: "Problem", *, forecasting: bool) -> Iterator[None]:
    """While the block compiles and samples, outside Python, load the report and the programs of a forecast."""
    from etas_jax._base.programs import COMPILING

    def prepare(module: str) -> None:
        COMPILING.wait()
        import_module(module).rehearse(problem)

    interval = sys.getswitchinterval()
    sys.setswitchinterval(2e-4)  # The sampler would else wait 5 ms for its turn after every call.
    try:
        # An error is left in the future: the real work will meet it again, and report it.
        with ThreadPoolExecutor(2) as pool:
            pool.submit(prepare, "etas_jax._report.write")
            if forecasting:
                pool.submit(prepare, "etas_jax._forecast.issue")
            try:
                yield
            finally:
                COMPILING.set()
    finally:
        sys.setswitchinterval(interval)


def _saved_fit(arguments: argparse.Namespace) -> Run:
    from etas_jax._export.events import largest_event
    from etas_jax._storage import load_fit

    fit = load_fit(arguments.catalog[0])
    for name in _FITTING_FLAGS:
        if getattr(arguments, name) is not None:
            flag = "--" + name.replace("_", "-")
            raise InputError(f"{flag} cannot change a saved fit: leave it out, or give the catalogue to fit again.")
    for message in fit.warnings:
        warn(message)
    return Run(fit, fit.events, largest_event(fit), (), fit.warnings)


@contextmanager
def _kept_warnings() -> Iterator[list[str]]:
    """Our warnings within the block, which are shown as usual too."""
    messages: list[str] = []
    show = warnings.showwarning

    def keep(message: Warning | str, category: type[Warning], *rest: Any) -> None:
        if issubclass(category, EtasWarning):
            messages.append(str(message))
        show(message, category, *rest)

    with warnings.catch_warnings():
        warnings.showwarning = keep  # type: ignore[assignment]
        yield messages
