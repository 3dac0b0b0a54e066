"""`etas-jax demo`."""

import argparse

from etas_jax._cli import modelling
from etas_jax._cli.audience import add_audience_options, audience_from
from etas_jax._cli.forecast import add_export_options, check_before_fitting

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
    modelling.add_simulation_options(parser)
    add_audience_options(parser)
    add_export_options(parser)


def run(arguments: argparse.Namespace) -> None:
    from dataclasses import replace

    from etas_jax._base.progress import note
    from etas_jax._catalog.demo import demo_catalog
    from etas_jax._data.region import Region
    from etas_jax._fitting.etas import ETAS
    from etas_jax._report.bulletin import Bulletin
    from etas_jax._report.folder import check_folder
    from etas_jax._report.terminal import forecast_text
    from etas_jax._report.write import write_forecast

    model = ETAS(Region.box(**_BOX), mc=_MC)
    audience = audience_from(arguments)
    check_folder(arguments.out)
    check_before_fitting(arguments, model)
    source = "catalogue: Ridgecrest 2019, the USGS ComCat sample that pyCSEP ships, with its M7.1 mainshock added"
    note(f"{source}\nFitting the first day.")
    catalog = demo_catalog()
    fit = model.fit(catalog, end=_AT, seed=arguments.seed, **modelling.sampler_keywords(arguments))
    forecast = fit.forecast(_DURATIONS[-1], seed=arguments.seed, **modelling.simulation_keywords(arguments))
    bulletin = replace(Bulletin.of(forecast, _DURATIONS), choices=(source,), audience=audience)
    bulletin = bulletin.with_outcome(catalog)
    page = write_forecast(bulletin, arguments.out, arguments.export, cell_degrees=arguments.cell_degrees)
    print(f"{forecast_text(bulletin, fit)}\n\nReport: {page}")
