"""`etas-jax demo`."""

import argparse
from pathlib import Path

from etas_jax._cli import modelling
from etas_jax._cli.publishing import add_forecast_options, pipeline_from

HELP = "Forecast the 2019 Ridgecrest aftershocks from their first day, offline, and show what then happened."

# The sample misses many events below magnitude 3.5 in its first hours, and ends 5.98 days after this time.
_MC = 3.5
_AT = "2019-07-07T03:20Z"
_DURATIONS = ("1d", "5d")
_BOX = {"west": -118.2, "east": -117.0, "south": 35.3, "north": 36.3}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", default="etas-demo", metavar="DIR", help="the folder for the results (default etas-demo)"
    )
    modelling.add_seed_option(parser)
    modelling.add_sampler_options(parser)
    add_forecast_options(parser, durations=False)


def run(arguments: argparse.Namespace) -> None:
    from etas_jax._base.progress import note
    from etas_jax._catalog.demo import demo_catalog
    from etas_jax._catalog.remarks import with_remarks
    from etas_jax._data.region import Region
    from etas_jax._report.folder import check_folder

    pipeline = pipeline_from(arguments, durations=_DURATIONS)
    check_folder(arguments.out)
    note(source := "Ridgecrest 2019: the USGS ComCat sample that pyCSEP ships, with its M7.1 mainshock added.")
    catalog = with_remarks(demo_catalog(), notes=[source])
    sequence = pipeline.choose(catalog, at=_AT, region=Region.box(**_BOX), mc=_MC)
    bulletin = pipeline.publish(sequence, arguments.out, observed=catalog)
    from etas_jax._report.terminal import forecast_text

    print(f"{forecast_text(bulletin)}\n\nReport: {Path(arguments.out, 'report.html')}")
