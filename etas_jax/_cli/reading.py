"""The catalogue argument and the reader's options, which the commands share."""

import argparse
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "catalog", nargs="+", metavar="CATALOG", help="one or more catalogue files, of any known format"
    )
    add_format_options(parser)


def add_format_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading the catalogue (rarely needed)")
    group.add_argument(
        "--columns",
        action="append",
        metavar="NAMES",
        help="all columns in order (latitude,longitude,magnitude,time), or some by header (magnitude=Mw)",
    )
    group.add_argument("--origin", metavar="TIME", help="the moment from which numeric times count days")
    group.add_argument(
        "--timezone", metavar="ZONE", help="zone of local times, like Europe/Rome or UTC+3 (default: UTC)"
    )
    group.add_argument("--date-order", choices=("dmy", "mdy", "ymd"), help="for dates like 01/02/2020")
    group.add_argument("--encoding", metavar="NAME", help="code page of a file that is not UTF-8 or UTF-16")
    group.add_argument("--sheet", metavar="NAME", help="sheet of an Excel workbook")
    add_keep_option(group)


def add_keep_option(parser: "argparse._ActionsContainer") -> None:
    parser.add_argument(
        "--keep",
        action="append",
        metavar="KINDS",
        help="rows to keep that are otherwise left out: non-earthquakes, deleted, duplicates, fillers or all",
    )


def kept(arguments: argparse.Namespace) -> str | tuple[()]:
    return ",".join(arguments.keep) if arguments.keep else ()


def reading_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `read_catalog` that say how a file is written."""
    options = {name: getattr(arguments, name) for name in ("origin", "timezone", "date_order", "encoding", "sheet")}
    return options | {"columns": ",".join(arguments.columns) if arguments.columns else None}


def read_from(arguments: argparse.Namespace, at: "pd.Timestamp | None" = None) -> "pd.DataFrame":
    from etas_jax._catalog import read_catalog

    return read_catalog(arguments.catalog, keep=kept(arguments), at=at, **reading_options(arguments))
