"""The catalogue argument and the reader's options, which the commands share."""

import argparse
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("catalog", nargs="+", metavar="CATALOG", help="one or more catalogue files")


def read_from(arguments: argparse.Namespace) -> "pd.DataFrame":
    from etas_jax._catalog import read_catalog

    return read_catalog(arguments.catalog)
