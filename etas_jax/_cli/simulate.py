"""`etas-jax simulate`: a synthetic catalogue from given parameters."""

import argparse
import sys

from etas_jax._base.errors import InputError
from etas_jax._cli import modelling

HELP = "Make a synthetic catalogue from given parameters, with each event's parent."


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--parameter", metavar="NAME=VALUE", nargs="+", action="extend", help="the value of each parameter (K=0.2)"
    )
    parser.add_argument("--start", metavar="TIME", required=True, help="the start of the catalogue")
    length = parser.add_mutually_exclusive_group(required=True)
    length.add_argument("--end", metavar="TIME", help="its end")
    length.add_argument("--duration", metavar="D", help="or its length, like 30d or 10y")
    parser.add_argument("--given", metavar="CATALOG", help="events that trigger too, before the start or after it")
    parser.add_argument(
        "--mainshock", nargs=3, type=float, metavar=("LON", "LAT", "M"), help="a given event at the start"
    )
    parser.add_argument("--max-events", type=int, metavar="N", help="stop a runaway catalogue here (default 2000000)")
    parser.add_argument("--out", metavar="FILE", help="the CSV file to write (default: standard output)")
    modelling.add_seed_option(parser)
    modelling.add_region_options(parser, required=True)
    modelling.add_model_options(parser)


def run(arguments: argparse.Namespace) -> None:
    if arguments.mc is None:
        raise InputError("A simulation needs its smallest magnitude: give --mc.")
    parameters = {}
    for name, text in modelling.assignments("--parameter", arguments.parameter).items():
        try:
            parameters[name] = float(text)
        except ValueError:
            raise InputError(f"--parameter {name} is {text!r}: give a number.") from None

    import numpy as np
    import pandas as pd

    from etas_jax import ETAS, read_catalog
    from etas_jax._base.clock import parse_duration, parse_time
    from etas_jax._base.files import atomic_path
    from etas_jax._base.progress import note
    from etas_jax._catalog.frame import COLUMNS
    from etas_jax._simulation.synthetic import simulate

    start = parse_time(arguments.start, "start")
    end = arguments.end if arguments.duration is None else start + parse_duration(arguments.duration)
    given = [] if arguments.given is None else [read_catalog(arguments.given)]
    if arguments.mainshock is not None:
        given.append(pd.DataFrame([(start, *arguments.mainshock)], columns=list(COLUMNS)))
    region = modelling.region_from(arguments)
    model = ETAS(region, arguments.mc, preset=arguments.preset, **modelling.model_keywords(arguments))
    options = {} if arguments.max_events is None else {"max_events": arguments.max_events}
    events = pd.concat(given, ignore_index=True) if given else None
    catalog = simulate(model, parameters, start=start, end=end, given=events, seed=arguments.seed, **options)

    times = np.datetime_as_string(catalog["time"].dt.tz_localize(None).to_numpy(), unit="us", timezone="UTC")
    table = catalog.assign(time=times).round(6)
    if arguments.out is None:
        table.to_csv(sys.stdout, index_label="event_id")
        return
    with atomic_path(arguments.out) as path:
        table.to_csv(path, index_label="event_id")
    note(f"Wrote {len(catalog):,} events to {arguments.out}.")
