"""`etas-jax catalog`: show what was understood of catalogue files, and convert them."""

import argparse
import io
import os
import sys
from typing import TYPE_CHECKING

from etas_jax._base.errors import InputError
from etas_jax._cli.reading import add_reading_options, kept, reading_options

if TYPE_CHECKING:
    import pandas as pd

HELP = "Show what was understood of catalogue files, and convert them to one clean CSV file."


def configure(parser: argparse.ArgumentParser) -> None:
    add_reading_options(parser)
    parser.add_argument(
        "--out", metavar="FILE", help="write the events as CSV (.csv, .csv.gz, or - for standard output)"
    )


def run(arguments: argparse.Namespace) -> None:
    from etas_jax._catalog.options import check_keep, check_options
    from etas_jax._catalog.read import read_files
    from etas_jax._catalog.write import describe_file

    out = arguments.out
    options, keep = check_options(**reading_options(arguments)), check_keep(kept(arguments))
    if out and os.path.exists(out) and any(os.path.exists(p) and os.path.samefile(p, out) for p in arguments.catalog):
        raise InputError("--out names one of the catalogue files, whose other columns would be lost: give a new name.")
    files: list[str] = []
    deliver(read_files(arguments.catalog, options, keep, lambda table: files.append(describe_file(table))), out, files)


def deliver(catalog: "pd.DataFrame", out: str | None, heading: list[str]) -> None:
    """Write the catalogue and describe it. Where the events go to standard output, the description makes way."""
    from etas_jax._base.progress import note
    from etas_jax._catalog import catalog_csv, write_catalog
    from etas_jax._catalog.write import describe_events

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8" if out == "-" else None, errors="backslashreplace")
    if out == "-":
        sys.stdout.write(catalog_csv(catalog))
    elif out is not None:
        write_catalog(catalog, out)
        note(f"Wrote {out}.")
    print(*heading, describe_events(catalog), sep="\n", file=sys.stderr if out == "-" else sys.stdout)
