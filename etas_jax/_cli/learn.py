"""`etas-jax learn`."""

import argparse
from pathlib import Path

from etas_jax._cli import modelling
from etas_jax._cli.reading import add_reading_options, read_from

HELP = "learn priors for your region from its past sequences, and a feed's delays from when it listed events"


def configure(parser: argparse.ArgumentParser) -> None:
    add_reading_options(parser)
    group = parser.add_argument_group("sequences (chosen from the catalogue unless given)")
    group.add_argument("--mc", type=float, metavar="M", help="the magnitude from which the catalogue is complete")
    group.add_argument("--min-magnitude", type=float, metavar="M", help="the smallest mainshock")
    group.add_argument("--split", metavar="TIME", help="the sequences from this time on are scored")
    modelling.add_region_options(parser)
    group = parser.add_argument_group("track record")
    group.add_argument("--sampler", default="laplace", metavar="NAME", help="laplace (the default), or nuts")
    group.add_argument("--simulations", type=int, default=4000, metavar="N", help="for each forecast (default 4000)")
    modelling.add_seed_option(parser)
    parser.add_argument(
        "--out", default="learned", metavar="DIR", help="where to write, and resume from (default learned)"
    )
    modelling.add_parallel_options(parser)


def run(arguments: argparse.Namespace) -> None:
    from etas_jax._base.progress import note
    from etas_jax._operations.executors import open_workers
    from etas_jax._operations.learn import learn

    names = ("out", "mc", "min_magnitude", "split", "sampler", "simulations", "seed", "scheduler")
    options, region = {name: getattr(arguments, name) for name in names}, modelling.region_from(arguments)
    with open_workers(arguments.workers, None) as executor:
        watched = len(arguments.catalog) == 1 and Path(arguments.catalog[0]).is_dir()
        result = learn(
            arguments.catalog[0] if watched else read_from(arguments), region=region, executor=executor, **options
        )
    print(result)
    flags = [f"--{name} {path}" for name in ("population", "feed") if (path := getattr(result, name))]
    note(f"Wrote {Path(arguments.out, 'learn.html')}. To use what was learned, add {' '.join(flags)}")
