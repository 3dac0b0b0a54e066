"""`etas-jax fit`."""

import argparse

from etas_jax._cli.publishing import add_fitting_options, pipeline_from, source_from

HELP = "Fit the model to a catalogue, and save the fit with a report. It chooses any setting left out."


def configure(parser: argparse.ArgumentParser) -> None:
    add_fitting_options(parser, "etas-fit")


def run(arguments: argparse.Namespace) -> None:
    pipeline = pipeline_from(arguments)
    fit = pipeline.fit(source_from(arguments, pipeline))
    from etas_jax._report.terminal import fit_text
    from etas_jax._report.write import write_fit

    page = write_fit(fit, arguments.out)
    print(f"{fit_text(fit)}\n\nReport: {page}\nSaved fit: {page.with_name('fit.nc')}")
