"""`etas-jax forecast`."""

import argparse
from functools import partial
from typing import TYPE_CHECKING

from etas_jax._cli import modelling
from etas_jax._cli.audience import add_audience_options, audience_from
from etas_jax._cli.fitting import add_fitting_options, fit_from

if TYPE_CHECKING:
    from etas_jax._model.model import Model

HELP = "Forecast the aftershocks in a catalogue: a table, a map and a report. It chooses any setting left out."


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--duration", nargs="+", action="extend", metavar="D", help="window lengths, like 9h or 7d (default 1d 7d 30d)"
    )
    add_fitting_options(parser, "etas-forecast")
    modelling.add_simulation_options(parser)
    add_audience_options(parser)
    add_export_options(parser)


def add_export_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("further results")
    group.add_argument(
        "--export",
        nargs="+",
        action="extend",
        default=[],
        choices=("forecast", "csep-catalogs", "csep-grid", "netcdf", "geotiff", "shaking"),
        metavar="FORMAT",
        help="also write: forecast (every simulation, to reload), csep-catalogs, csep-grid, netcdf, geotiff, shaking",
    )
    group.add_argument("--cell-degrees", type=float, metavar="SIZE", help="the cell size of the map and the exports")


def check_before_fitting(arguments: argparse.Namespace, model: "Model") -> None:
    """Flags that would otherwise fail only after the wait for the fit."""
    from etas_jax._data.grid import Grid
    from etas_jax._data.magnitudes import default_max_magnitude
    from etas_jax._export.formats import check_export
    from etas_jax._simulation.run import check_simulation

    check_simulation(**modelling.simulation_keywords(arguments))
    if arguments.cell_degrees is not None:
        Grid(model.region, arguments.cell_degrees)
    highest = default_max_magnitude(model.mc) if model.max_magnitude is None else model.max_magnitude
    for name in arguments.export:
        check_export(name, model.region, highest - model.mc, arguments.cell_degrees)


def run(arguments: argparse.Namespace) -> None:
    from etas_jax._forecast import forecast_from
    from etas_jax._report.bulletin import DURATIONS, Bulletin, parse_durations, windows_of

    durations, audience = parse_durations(arguments.duration or DURATIONS), audience_from(arguments)
    run = fit_from(arguments, check=partial(check_before_fitting, arguments), forecasting=True)
    from etas_jax._report.terminal import forecast_text
    from etas_jax._report.write import write_forecast

    forecast = forecast_from(run.fit, durations[-1], seed=arguments.seed, **modelling.simulation_keywords(arguments))
    bulletin = Bulletin(
        windows_of(forecast, durations), run.mainshock, run.choices, run.warnings, run.catalog, audience=audience
    )
    page = write_forecast(bulletin, arguments.out, arguments.export, cell_degrees=arguments.cell_degrees)
    print(f"{forecast_text(bulletin, run.fit)}\n\nReport: {page}")
