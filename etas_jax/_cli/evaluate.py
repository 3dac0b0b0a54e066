"""`etas-jax evaluate`."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from etas_jax._cli.modelling import add_seed_option
from etas_jax._cli.reading import add_reading_options, read_from

if TYPE_CHECKING:
    from etas_jax._evaluation import Evaluation
    from etas_jax._fitting.record import Fit
    from etas_jax._forecast import Forecast

HELP = "test a forecast against the events that followed"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("forecast", metavar="FORECAST", help="a folder that `forecast` wrote, or a saved forecast")
    add_reading_options(parser)
    parser.add_argument("--duration", metavar="D", help="judge only the start of the forecast's window, such as 1d")
    parser.add_argument(
        "--reference",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="uniform, smoothed, omori (by default all three), or the path of another forecast",
    )
    parser.add_argument("--cell-degrees", type=float, default=0.05, metavar="SIZE", help="cell size (default 0.05)")
    parser.add_argument("--magnitude-bin", type=float, default=0.1, metavar="WIDTH", help="bin width (default 0.1)")
    parser.add_argument("--significance", type=float, default=0.05, metavar="P", help="test level (default 0.05)")
    add_seed_option(parser)
    parser.add_argument("--out", metavar="DIR", help="write a page, the tests, the scores and the declustering here")


def run(arguments: argparse.Namespace) -> None:
    from etas_jax._base.progress import note
    from etas_jax._evaluation.references import KINDS
    from etas_jax._storage import load_forecast

    def load(path: str) -> "Forecast":
        forecast = load_forecast(path)
        return forecast if arguments.duration is None else forecast.until(arguments.duration)

    catalog, forecast = read_from(arguments), load(arguments.forecast)
    references = arguments.reference and {
        name: load(name) if name not in KINDS and Path(name).exists() else name for name in arguments.reference
    }
    options = {name: getattr(arguments, name) for name in ("cell_degrees", "magnitude_bin", "significance", "seed")}
    evaluation = forecast.evaluate(catalog, references=references, **options)
    print(evaluation)
    if arguments.out is not None:
        _write(evaluation, forecast.fit, arguments.out)
        note(f"Wrote {Path(arguments.out, 'evaluation.html')}")


def _write(evaluation: "Evaluation", fit: "Fit | None", out: str) -> None:
    import pandas as pd

    from etas_jax._base.files import write_file
    from etas_jax._catalog import catalog_csv
    from etas_jax._evaluation import decluster, residuals
    from etas_jax._report.evaluation import evaluation_page

    files = {
        "evaluation.html": evaluation_page(evaluation, None if fit is None else residuals(fit)),
        "tests.csv": catalog_csv(evaluation.table()),
        "scores.csv": catalog_csv(pd.DataFrame([evaluation.summary()])),
    }
    if fit is not None:
        files["declustered.csv"] = catalog_csv(decluster(fit).reset_index(names="row", allow_duplicates=True))
    for name, text in files.items():
        write_file(Path(out, name), text)
