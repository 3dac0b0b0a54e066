"""`etas-jax forecast`."""

import argparse
from pathlib import Path

from etas_jax._cli.publishing import add_fitting_options, add_forecast_options, pipeline_from, source_from

HELP = "Forecast the aftershocks in a catalogue: a table, a map and a report. It chooses any setting left out."


def configure(parser: argparse.ArgumentParser) -> None:
    add_fitting_options(parser, "etas-forecast")
    add_forecast_options(parser)


def run(arguments: argparse.Namespace) -> None:
    pipeline = pipeline_from(arguments)
    bulletin = pipeline.publish(source_from(arguments, pipeline), arguments.out)
    from etas_jax._report.terminal import forecast_text

    print(f"{forecast_text(bulletin)}\n\nReport: {Path(arguments.out, 'report.html')}")
