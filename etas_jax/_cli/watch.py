"""`etas-jax watch`."""

import argparse
import gc
import logging
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from etas_jax._base.command import Command
from etas_jax._base.errors import InputError, check_integer, check_number
from etas_jax._cli import modelling
from etas_jax._cli.publishing import FIT_FLAGS, add_forecast_options, pipeline_from
from etas_jax._cli.reading import add_format_options, kept, reading_options

if TYPE_CHECKING:
    import pandas as pd

    from etas_jax._operations.watch.feeds import Feed
    from etas_jax._operations.watch.forecaster import Forecaster
    from etas_jax._operations.watch.sequences import Rules
    from etas_jax._report.templating import Templates

HELP = "Follow a feed of earthquakes, issue forecasts as they fall due, and publish them as a static site."

_TRIGGER = 5.0
_FORECAST_FLAGS = (
    *(*FIT_FLAGS, "max_magnitude", "delta_m", "seed", "duration", "simulations", "method", "max_events"),
    *("language", "local_time", "places", "scale", "equation", "export", "cell_degrees"),
)


def configure(parser: argparse.ArgumentParser) -> None:
    """A flag that is left out is None, so that the settings file can stand in for it."""
    parser.set_defaults(**dict.fromkeys(vars(_add_flags(parser).parse_args([]))))


def _add_flags(parser: argparse.ArgumentParser) -> argparse.ArgumentParser:
    parser.add_argument(
        "source", metavar="SOURCE", help="an FDSN service by name or URL, a catalogue file that is rewritten, or demo"
    ).required = False
    parser.add_argument("--out", metavar="DIR", help="the folder of the site and the watcher's state")
    settings = "settings in TOML: any of these flags, which win over it, and [review], [alerts] and [agency]"
    parser.add_argument("--config", metavar="FILE", help=settings)
    parser.add_argument(
        "--min-magnitude",
        type=float,
        metavar="M",
        help=f"the magnitude that starts a sequence (default {_TRIGGER:g}); without it, a region is one swarm",
    )
    modelling.add_region_options(parser)
    group = parser.add_argument_group("the loop")
    group.add_argument("--once", action="store_true", help="run one cycle and exit, for cron")
    group.add_argument("--at", metavar="TIME", help="run one cycle at this time, and hide every event from then on")
    group.add_argument("--replay", nargs=2, metavar=("START", "END"), help="run the loop over a past period")
    group.add_argument("--serve", type=int, metavar="PORT", help="show the site on localhost until interrupted")
    group.add_argument("--poll", default="1min", metavar="D", help="the time between polls (default 1min)")
    group.add_argument(
        "--stale-after", default="1h", metavar="D", help="when an unchanged file or page is stale (default 1h)"
    )
    group.add_argument("--follow", default="1y", metavar="D", help="how long a sequence is followed (default 1y)")
    group.add_argument("--reissue", type=float, metavar="M", help="forecast again at once after an event this large")
    modelling.add_parallel_options(parser)
    modelling.add_seed_option(parser)
    modelling.add_model_options(parser)
    modelling.add_sampler_options(parser)
    add_forecast_options(parser, languages=True)
    add_format_options(parser)
    return parser


def run(arguments: argparse.Namespace) -> None:
    import sqlite3
    from dataclasses import replace

    import pandas as pd

    from etas_jax._base.clock import parse_duration, parse_time, parse_window
    from etas_jax._base.memory import share_heaps
    from etas_jax._cli.agency import agency_from, review_from
    from etas_jax._cli.settings import with_settings
    from etas_jax._operations.executors import open_workers
    from etas_jax._operations.watch.alerts import Alerts
    from etas_jax._operations.watch.loop import Watcher
    from etas_jax._operations.watch.server import serving
    from etas_jax._operations.watch.site import Site
    from etas_jax._operations.watch.state import log, open_state

    def clock() -> pd.Timestamp:
        return pd.Timestamp.now("UTC").floor("s").as_unit("us")

    arguments = with_settings(arguments, _add_flags(argparse.ArgumentParser()))
    for name, flag in (("source", "SOURCE"), ("out", "--out DIR")):
        if getattr(arguments, name) is None:
            raise InputError(f"The watcher has no {name}: give {flag}, or {name} in the file of --config.")
    if arguments.replay is not None and (arguments.once or arguments.at is not None):
        raise InputError("--replay sets the clock itself: drop --once and --at.")
    period = None if arguments.replay is None else parse_window(*arguments.replay)
    at = None if arguments.at is None else parse_time(arguments.at, "--at")
    poll = parse_duration(arguments.poll, "--poll").total_seconds()
    stale_after = parse_duration(arguments.stale_after, "--stale-after")
    if poll < 1:
        raise InputError(f"--poll is {arguments.poll}: give at least 1s.")
    if arguments.workers is not None:
        check_integer("--workers", arguments.workers, most=1024)
    if arguments.serve is not None:
        check_integer("--serve", arguments.serve, least=0, most=65_535)
    home = Path(arguments.config or "").expanduser().parent
    review, (agency, templates) = review_from(arguments.review), agency_from(arguments.agency, home)
    alerts = Alerts.of(arguments.alerts, home, Path(arguments.out))
    rules, assumed = _rules(arguments), arguments.feed is None
    feed = _feed(arguments, stale_after if at is None and period is None else None)
    if assumed and (period is None or _is_record(feed)):
        arguments.feed = "usgs" if arguments.source.lower() == "usgs" else "live"
    forecaster = _forecaster(arguments, rules, templates)
    first, *others = forecaster.pipeline.audience.languages
    site = Site(feed.name, rules.region, first, stale_after, (*others,), agency, templates, replay=period is not None)
    pool = partial(open_workers, arguments.workers, arguments.scheduler)

    # The other commands put off collecting garbage, which a process that runs for months cannot.
    gc.set_threshold(min(gc.get_threshold()[0] or 5000, 5000))
    share_heaps()
    with ExitStack() as stack:
        stack.enter_context(_logging(log))
        stack.enter_context(alerts)  # Its last attempts come once the folder is free for the next cycle.
        state = stack.enter_context(open_state(arguments.out))
        if arguments.serve is not None:
            log.info("Serving the site at %s", stack.enter_context(serving(state.folder, arguments.serve)))
        forecaster = replace(forecaster, scratch=state.scratch.absolute())
        watcher = Watcher(
            state, feed, rules, forecaster, site, pool=pool, poll_seconds=poll, review=review, alerts=alerts
        )
        stack.enter_context(watcher)
        wanted = "as one swarm" if rules.trigger is None else f"for earthquakes from M{rules.trigger:g}"
        if not arguments.once:
            log.info("Watching %s%s %s.", feed.name, "" if rules.region is None else f" in {rules.region}", wanted)
            if assumed:
                log.info("Taking the list to be of the kind %s; change it with --feed.", arguments.feed or "revised")
            if agency.advice and (lacking := [say.tag for say in (first, *others) if not agency.advises(say)]):
                log.warning("[agency] advice has nothing in %s, so those pages give none.", ", ".join(lacking))
        try:
            if period is not None:
                watcher.replay(*period)
            elif at is None and not arguments.once:
                watcher.run(clock)
            elif not watcher.once(at or clock()) and state.time("last_good_poll") is None:
                raise InputError(f"The feed has yet to answer. {state.fact('feed_problem')}")
        except (sqlite3.Error, OSError) as error:
            if isinstance(error, ConnectionError):
                raise
            raise OSError(
                f"Cannot write in {state.folder} ({error}). Nothing is lost: mend it and run again."
            ) from None
        if period is not None:
            print(f"Site: {state.folder / 'index.html'}", flush=True)
        while arguments.serve is not None:
            time.sleep(3600)


def _rules(arguments: argparse.Namespace) -> "Rules":
    from etas_jax._base.clock import parse_duration
    from etas_jax._operations.watch.sequences import Rules

    region = modelling.region_from(arguments)
    trigger, reissue, mc = (
        None if (value := getattr(arguments, name)) is None else check_number(f"--{name.replace('_', '-')}", value)
        for name in ("min_magnitude", "reissue", "mc")
    )
    trigger = _TRIGGER if trigger is None and region is None else trigger
    return Rules(trigger, region, parse_duration(arguments.follow, "--follow"), reissue, mc)


def _forecaster(arguments: argparse.Namespace, rules: "Rules", templates: "Templates") -> "Forecaster":
    """Its flags are checked now, since the first forecast may be months away."""
    from dataclasses import replace

    from etas_jax._data.region import Region
    from etas_jax._fitting.etas import ETAS
    from etas_jax._operations.watch.forecaster import Forecaster
    from etas_jax._report.language import load_language

    if isinstance(named := arguments.language, str):
        named = [named] if os.path.exists(named) else [name.strip() for name in named.split(",")]
    arguments.language, *others = named or [None]
    pipeline, anywhere = pipeline_from(arguments, progress=False), Region.box(west=0, east=1, south=0, north=1)
    languages = (pipeline.audience.say, *(load_language(name, arguments.local_time) for name in others))
    if len(codes := [say.code for say in languages]) > len(set(codes)):
        raise InputError(f"The site's languages are {', '.join(codes)}: give each once.")
    pipeline = replace(pipeline, audience=replace(pipeline.audience, languages=languages, templates=templates))
    pipeline.check(ETAS(anywhere, 3.0 if rules.mc is None else rules.mc, preset=pipeline.preset, **pipeline.model))
    flags = {name: getattr(arguments, name) for name in (*_FORECAST_FLAGS, *["region"] * (rules.trigger is None))}
    return Forecaster(pipeline, Command("forecast", {}, {}).given(**flags).without_folders(), rules.mc)


def _feed(arguments: argparse.Namespace, stale_after: "pd.Timedelta | None") -> "Feed":
    from etas_jax._catalog.demo import demo_catalog
    from etas_jax._catalog.options import check_keep, check_options
    from etas_jax._catalog.service import SERVICES
    from etas_jax._operations.watch.feeds import FileFeed, ServiceFeed, TableFeed

    source, reading = arguments.source, reading_options(arguments)
    check_keep(kept(arguments))
    check_options(**reading)
    if not os.path.isfile(os.path.expanduser(source)):
        if source == "demo":
            return TableFeed("Ridgecrest 2019 (USGS ComCat)", demo_catalog())
        if "://" in source or source.lower() in SERVICES:
            return ServiceFeed(source, kept(arguments))
        # Once a watcher has begun, a missing file is a fault that may pass.
        if not os.path.exists(os.path.join(arguments.out, "index.json")):
            raise InputError(f"{source} is no file: give a catalogue, an http(s) address, or {', '.join(SERVICES)}.")
    return FileFeed(source, reading | {"keep": kept(arguments)}, stale_after)


def _is_record(feed: "Feed") -> bool:
    """A file that cannot be read is left for the first cycle to tell of."""
    from etas_jax._operations.watch.feeds import FeedFault, FileFeed

    if not isinstance(feed, FileFeed):
        return False
    with suppress(FeedFault):
        feed.read()
    return feed.is_record


@contextmanager
def _logging(log: logging.Logger) -> Iterator[None]:
    """A line on standard error for each thing done."""
    handler, formatter = logging.StreamHandler(), logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    formatter.converter = time.gmtime
    handler.setFormatter(formatter)
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
