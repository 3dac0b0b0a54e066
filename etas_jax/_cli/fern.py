"""`etas-jax fern`."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from etas_jax._base.errors import InputError
from etas_jax._cli.modelling import add_region_options, region_from
from etas_jax._cli.reading import add_reading_options, read_from

if TYPE_CHECKING:
    from etas_jax.fern import FERN

HELP = "Train the neural forecaster FERN, score it on a later period, and forecast 24 hours."
_FIT_OPTIONS = ("start", "validation_start", "end", "penalties", "steps", "seed")


def configure(parser: argparse.ArgumentParser) -> None:
    add_reading_options(parser)
    add_region_options(parser)
    add = parser.add_argument_group("training").add_argument
    add("--mc", type=float, metavar="M", help="forecast events at or above this magnitude")
    add("--input-mc", type=float, metavar="M", help="also read events down to this magnitude (FERN+)")
    add("--start", metavar="TIME", help="start of training (default: the first event)")
    add("--validation-start", metavar="TIME", help="start of validation (default: the last quarter of the events)")
    add("--end", metavar="TIME", help="end of validation; training reads nothing later")
    add("--penalties", nargs="+", type=float, metavar="X", help="weight penalties to search (default: 20 6 2)")
    add("--steps", type=int, metavar="N", help="the most steps for each penalty (default: 1500)")
    add("--seed", type=int, metavar="N", help="default: 0")
    add = parser.add_argument_group("results").add_argument
    add("--model", metavar="FILE", help="use the model.npz of an earlier run instead of training")
    add("--test-end", metavar="TIME", help="score the events from the end of validation to this time")
    add("--at", metavar="TIME", help="forecast the 24 hours from this time (default: --test-end, or else --end)")
    add("--out", type=Path, default=Path("etas-fern"), metavar="DIR", help="default: etas-fern; a rerun resumes there")


def _model(arguments: argparse.Namespace) -> "FERN":
    from etas_jax.fern import FERN

    region = region_from(arguments)
    if region is None or arguments.mc is None or arguments.end is None:
        raise InputError("Training needs --box or --region, --mc and --end: give them, or --model.")
    return FERN(region, mc=arguments.mc, input_mc=arguments.input_mc)


def run(arguments: argparse.Namespace) -> None:
    from etas_jax._base.clock import DAY, iso, parse_time, parse_window
    from etas_jax._base.files import write_file
    from etas_jax.fern import FERNFit

    options = {name: value for name in _FIT_OPTIONS if (value := getattr(arguments, name)) is not None}
    if arguments.model:
        if options or any(getattr(arguments, name) is not None for name in ("box", "region", "mc", "input_mc")):
            raise InputError("--model is already trained: leave out the region and the training options.")
        fit = FERNFit.load(arguments.model)
        end = fit.end
    else:
        model, end = _model(arguments), parse_time(arguments.end, "--end")
    # Checked now, so that a slip does not surface after minutes of training.
    test_end = parse_window(end, parse_time(arguments.test_end, "--test-end"))[1] if arguments.test_end else None
    at = parse_time(arguments.at, "--at") if arguments.at else test_end or end
    if at < end:
        raise InputError(f"--at is before the end of training ({iso(end)}), so FERN has seen that day: move one.")

    catalog = read_from(arguments)
    if not arguments.model:
        fit = model.fit(catalog, checkpoints=arguments.out / "checkpoints", **options)
        fit.save(arguments.out / "model.npz")
    print(fit.search.to_string(index=False, float_format="{:.4g}".format))
    if test_end is not None:
        score = fit.score(catalog, start=end, end=test_end)
        print(
            f"\nLog-likelihood per event of {score.events} events to {iso(test_end)}: {score.total:.3f} "
            f"(temporal {score.temporal:.3f}, spatial {score.spatial:.3f})"
        )
    counts = fit.daily_counts(catalog, start=at, end=at + DAY).isel(time=0, drop=True)
    write_file(arguments.out / "counts.csv", counts.to_dataframe().to_csv())
    print(f"\nExpected events at or above M {fit.model.mc:g} in the 24 hours from {iso(at)}: {float(counts.sum()):.3g}")
    print(f"By cell: {arguments.out / 'counts.csv'}")
