"""From flags to the pipeline, and from a catalogue file to the sequence that goes through it."""

import argparse
from typing import TYPE_CHECKING, Any

from etas_jax._base.command import RUNNING
from etas_jax._base.errors import InputError, warn
from etas_jax._cli import modelling
from etas_jax._cli.reading import add_reading_options, read_from

if TYPE_CHECKING:
    from etas_jax._fitting.record import Fit
    from etas_jax._operations.pipeline import Pipeline
    from etas_jax._sequence import Sequence

_SEQUENCE_FLAGS = ("at", "start", "mainshock", "mc", "max_magnitude", "delta_m")
FIT_FLAGS = (
    *("preset", "prior", "option", "rupture", "background", "population", "feed"),
    *("sampler", "chains", "draws", "warmup", "thinning"),
)


def add_fitting_options(parser: argparse.ArgumentParser, folder: str) -> None:
    parser.add_argument("--at", metavar="TIME", help="the issue time: only earlier events are used")
    parser.add_argument("--start", metavar="TIME", help="fit the events from this time on; earlier ones only trigger")
    parser.add_argument("--mainshock", metavar="TIME", help="the origin time of the earthquake to forecast after")
    parser.add_argument("--out", default=folder, metavar="DIR", help=f"the folder for the results (default {folder})")
    modelling.add_seed_option(parser)
    modelling.add_region_options(parser)
    modelling.add_model_options(parser)
    modelling.add_sampler_options(parser)
    add_reading_options(parser)
    parser.set_defaults(preset=None)


def add_forecast_options(parser: argparse.ArgumentParser, *, durations: bool = True, languages: bool = False) -> None:
    many: dict[str, Any] = {"nargs": "+", "action": "extend"}
    if durations:
        parser.add_argument("--duration", metavar="D", help="window lengths, like 9h or 7d (default 1d 7d 30d)", **many)
    modelling.add_simulation_options(parser)
    group = parser.add_argument_group("the page")
    codes = "en (default), es, id, it, ja or tr, or your own .po file or folder of them"
    group.add_argument("--language", metavar="CODE", help=codes + "; several with commas, like it,en" * languages)
    group.add_argument("--local-time", metavar="ZONE", help="show times in a zone such as Asia/Tokyo (default UTC)")
    group.add_argument(
        "--places", metavar="FILE", help="your own sites: a CSV of name, longitude, latitude and perhaps increment"
    )
    group.add_argument(
        "--scale", choices=("mmi", "jma"), help="of intensity: Modified Mercalli, or shindo (the default in Japanese)"
    )
    group.add_argument(
        "--equation", metavar="FILE[:NAME]", help="a Python file or module with your own subclass of IntensityEquation"
    )
    group = parser.add_argument_group("further results")
    group.add_argument(
        "--export",
        default=[],
        choices=("forecast", "csep-catalogs", "csep-grid", "netcdf", "geotiff", "shaking"),
        metavar="FORMAT",
        help="also write: forecast (every simulation, to reload), csep-catalogs, csep-grid, netcdf, geotiff, shaking",
        **many,
    )
    group.add_argument("--cell-degrees", type=float, metavar="SIZE", help="the cell size of the map and the exports")


def pipeline_from(arguments: argparse.Namespace, **settings: Any) -> "Pipeline":
    """From whichever groups of flags the command has. All are checked now, before any wait."""
    from etas_jax._forecast.equation_files import load_equation
    from etas_jax._operations.pipeline import Pipeline
    from etas_jax._report.audience import Audience
    from etas_jax._report.bulletin import DURATIONS, parse_durations

    if "preset" in arguments:
        settings["preset"] = "sequence" if arguments.preset is None else arguments.preset
        settings["model"] = modelling.model_keywords(arguments)
    if "export" in arguments:
        equation = None if arguments.equation is None else load_equation(arguments.equation)
        settings |= {
            "durations": tuple(parse_durations(settings.get("durations") or arguments.duration or DURATIONS)),
            "simulating": modelling.simulation_keywords(arguments),
            "audience": Audience.of(
                arguments.language, arguments.local_time, arguments.places, arguments.scale, equation
            ),
            "exports": tuple(arguments.export),
            "cell_degrees": arguments.cell_degrees,
        }
    return Pipeline(fitting=modelling.sampler_keywords(arguments), seed=arguments.seed, **settings)


def source_from(arguments: argparse.Namespace, pipeline: "Pipeline") -> "Sequence | Fit":
    """The catalogue's sequence, whose choices join the running command, or the saved fit that stands in its place."""
    from etas_jax._base.clock import parse_time
    from etas_jax._report.folder import check_folder
    from etas_jax._sequence.record import pinned
    from etas_jax._storage import load_fit
    from etas_jax._storage.container import is_netcdf

    check_folder(arguments.out)
    if len(arguments.catalog) == 1 and is_netcdf(arguments.catalog[0]):
        fit = load_fit(arguments.catalog[0])
        for name in (*_SEQUENCE_FLAGS, "box", "region", *FIT_FLAGS):
            if getattr(arguments, name) is not None:
                flag = "--" + name.replace("_", "-")
                raise InputError(f"{flag} cannot change a saved fit: leave it out, or give the catalogue to fit again.")
        for message in fit.warnings:
            warn(message)
        return fit
    region, given = modelling.region_from(arguments), {name: getattr(arguments, name) for name in _SEQUENCE_FLAGS}
    at = None if arguments.at is None else parse_time(arguments.at, "The issue time")
    sequence = pipeline.choose(read_from(arguments, at), region=region, **given)
    if (command := RUNNING.get()) is not None:
        RUNNING.set(command.given(**pinned(sequence)))
    return sequence
