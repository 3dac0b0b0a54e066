"""`etas-jax fit`."""

import argparse

from etas_jax._cli.fitting import add_fitting_options, fit_from

HELP = "Fit the model to a catalogue, and save the fit with a report. It chooses any setting left out."


def configure(parser: argparse.ArgumentParser) -> None:
    add_fitting_options(parser, "etas-fit")


def run(arguments: argparse.Namespace) -> None:
    from etas_jax._report.terminal import fit_text
    from etas_jax._report.write import write_fit

    run = fit_from(arguments)
    page = write_fit(run.fit, arguments.out, run.choices, run.warnings)
    print(f"{fit_text(run.fit)}\n\nReport: {page}\nSaved fit: {page.with_name('fit.nc')}")
