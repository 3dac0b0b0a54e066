"""The flags that say whom a page is for."""

import argparse
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from etas_jax._report.bulletin import Audience


def add_audience_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the page")
    group.add_argument(
        "--language", metavar="CODE", help="en (default), es, id, it, ja or tr, or your own .po file or folder of them"
    )
    group.add_argument("--local-time", metavar="ZONE", help="show times in a zone such as Asia/Tokyo (default UTC)")
    group.add_argument(
        "--places", metavar="FILE", help="your own sites for the table of shaking: a CSV of name, longitude, latitude"
    )


def audience_from(arguments: argparse.Namespace) -> "Audience":
    """Call it before the fit, since it checks the flags."""
    from etas_jax._report.bulletin import Audience

    return Audience.of(arguments.language, arguments.local_time, arguments.places)
