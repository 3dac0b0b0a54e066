"""`etas-jax backtest`."""

import argparse
from pathlib import Path

from etas_jax._base.errors import InputError, check_number
from etas_jax._cli import modelling
from etas_jax._cli.reading import add_reading_options, read_from

HELP = "replay a catalogue: forecast each window from the events before it, and test every forecast"


def configure(parser: argparse.ArgumentParser) -> None:
    add_reading_options(parser)
    group = parser.add_argument_group("schedule")
    group.add_argument("--at", metavar="TIME", help="the first issue time (default: an hour after the largest event)")
    group.add_argument("--end", metavar="TIME", help="when the last window is over (default: after 30 windows)")
    group.add_argument("--every", metavar="D", help="the time between forecasts (default 1d)")
    group.add_argument("--duration", metavar="D", help="the length of each window (default: that time)")
    group.add_argument(
        "--window", nargs=2, action="append", metavar=("START", "END"), help="one window, in place of those; repeatable"
    )
    group.add_argument("--start", metavar="TIME", help="where every fit begins")
    group.add_argument("--rule", default="refit", metavar="NAME", help="refit (the default), exact, mean-cv or mean")
    group.add_argument("--reissue", type=float, metavar="M", help="forecast again at once after an event this large")
    modelling.add_region_options(parser)
    modelling.add_model_options(parser, several=True)
    modelling.add_sampler_options(parser)
    modelling.add_simulation_options(parser)
    modelling.add_seed_option(parser)
    parser.add_argument("--cell-degrees", type=float, default=0.05, metavar="SIZE", help="cell size (default 0.05)")
    parser.add_argument("--significance", type=float, default=0.05, metavar="P", help="test level (default 0.05)")
    parser.add_argument(
        "--out", default="backtest", metavar="DIR", help="where to write, and resume from (default backtest)"
    )
    modelling.add_parallel_options(parser)


def run(arguments: argparse.Namespace) -> None:
    import pandas as pd

    from etas_jax._base.clock import parse_time
    from etas_jax._base.progress import note
    from etas_jax._data.feed import REVISED
    from etas_jax._fitting.etas import ETAS
    from etas_jax._operations import schedule
    from etas_jax._operations.backtest import backtest
    from etas_jax._operations.executors import open_workers
    from etas_jax._sequence.choose import events_before, sequence_of

    catalog, region, keywords = (
        read_from(arguments),
        modelling.region_from(arguments),
        modelling.model_keywords(arguments),
    )
    if arguments.window is None:
        every = "1d" if arguments.every is None else arguments.every
        span = schedule.default_span(catalog, region, arguments.at, arguments.end, every, arguments.duration)
        spans = schedule.regular(*span, every, arguments.duration)
    elif any(getattr(arguments, name) is not None for name in ("at", "end", "every", "duration")):
        raise InputError("--window lists the windows itself: drop --at, --end, --every and --duration.")
    else:
        spans = schedule.listed(arguments.window)
    # Settings that hold for every window may come only from the events before the first.
    presets, first = arguments.preset or ["sequence"], spans[0].start
    setup = sequence_of(
        events_before(catalog, first),
        first,
        region=region,
        mc=None if arguments.mc is None else check_number("mc", arguments.mc),
        start=None if arguments.start is None else parse_time(arguments.start, "start"),
        regional="regional" in presets,
        feed=REVISED,
        lasting=True,
    )
    models = [ETAS(setup.region, setup.mc, preset=preset, **keywords) for preset in presets]
    for choice in setup.choices:
        if not choice.given and choice.name not in ("delta_m", "max_magnitude"):
            note(str(choice))
    options = {
        name: getattr(arguments, name)
        for name in ("rule", "reissue", "cell_degrees", "significance", "seed", "out", "scheduler")
    }
    options |= modelling.sampler_keywords(arguments) | modelling.simulation_keywords(arguments)
    with open_workers(arguments.workers, None) as options["executor"]:
        events = pd.concat([setup.catalog, catalog[catalog["time"] >= first]])
        events.attrs = catalog.attrs
        result = backtest(models, events, windows=[span[:2] for span in spans], start=setup.start, **options)
    if (result.table["status"] != "ok").all():
        raise InputError(f"Every window failed. {result.table['error'].iloc[0]}")
    print(result)
    note(f"Wrote {Path(arguments.out, 'backtest.html')}")
