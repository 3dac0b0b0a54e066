"""`etas-jax completeness`."""

import argparse
from pathlib import Path

from etas_jax._cli.modelling import add_feed_option, add_region_options, region_from
from etas_jax._cli.reading import add_reading_options, read_from

HELP = "estimate a catalogue's magnitude of completeness and its b-value"


def configure(parser: argparse.ArgumentParser) -> None:
    add_reading_options(parser)
    add_region_options(parser)
    parser.add_argument("--start", metavar="TIME", help="use the events from this time on")
    parser.add_argument("--end", metavar="TIME", help="use the events before this time")
    parser.add_argument("--delta-m", type=float, metavar="STEP", help="the step of the magnitudes; 0 if continuous")
    add_feed_option(parser)
    parser.add_argument("--out", metavar="DIR", help="write a page, a figure and the table by threshold here")


def run(arguments: argparse.Namespace) -> None:
    from etas_jax._sequence import completeness

    options = {
        name: getattr(arguments, name)
        for name in ("start", "end", "delta_m", "feed")
        if getattr(arguments, name) is not None
    }
    result = completeness(read_from(arguments), region=region_from(arguments), **options)
    print(result)
    if arguments.out is not None:
        from etas_jax._base.files import write_file
        from etas_jax._base.progress import note
        from etas_jax._report.completeness import completeness_page
        from etas_jax._report.drawing import png

        write_file(Path(arguments.out, "completeness.csv"), result.thresholds.to_csv(index=False))
        write_file(Path(arguments.out, "completeness.html"), completeness_page(result))
        write_file(Path(arguments.out, "completeness.png"), png(result.plot()))
        note(f"Wrote {Path(arguments.out, 'completeness.html')}")
