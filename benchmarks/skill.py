"""Replay twelve real sequences, and score forecasts of their aftershocks' number and place.

The shipped priors were learned without these twelve. Forecasts are compared, as the network would have recorded them,
with every event at or above mc in the box.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

import etas_jax as ej
from benchmarks import sequences
from benchmarks.common import report, result_path
from benchmarks.sequences import Sequence
from etas_jax._data.events import at_least, select
from etas_jax._evaluation.scores import count_scores
from etas_jax._laws.parts import lognormal
from etas_jax._model.presets import PRESETS

WINDOWS = {"main": [(0.25, 1), (1, 2), (3, 7)], "hour 1-6": [(1 / 24, 0.25)], "day 7-37": [(7, 37)]}
CELL_DEGREES = 0.05
DEFAULT_PARTS = PRESETS["sequence"].choices.parts
PARTS: dict[str, dict[str, Any]] = {
    "default": {},
    "no learned priors": {"population": "none"},
    **{
        f"no {part.replace('_', ' ')}": {"parts": [other for other in DEFAULT_PARTS if other != part]}
        for part in DEFAULT_PARTS
    },
    "no early incompleteness": {"early_incompleteness": False},
    "no own decay": {"mainshock_decay": False},
    "no mainshock of its own": {"mainshock_productivity": False},
    "with the hedge": {"omori_share": 0.5, "drift": 0.25},
    "rupture from aftershocks": {"rupture": "aftershocks"},
    "point source": {"rupture": "point"},
    "line": {"rupture": "line"},
    "ellipse": {"rupture": "ellipse"},
    "uniform background": {"background": "uniform"},
}

Forecaster = Callable[[Sequence, pd.Timestamp, pd.Timedelta], ej.Forecast]
load = cache(sequences.load)


def default(sequence: Sequence, **options: Any) -> ej.ETAS:
    return ej.ETAS(sequence.region, sequence.mc, **options)


def paper(sequence: Sequence) -> ej.ETAS:
    priors = {"mu": lognormal(0.05, 2.0)}
    return ej.ETAS(sequence.region, sequence.mc, preset="ebrahimian2022", productivity="sampled", priors=priors)


def etas(build: Callable[[Sequence], ej.ETAS], simulations: int, sampler: str) -> Forecaster:
    def forecast(sequence: Sequence, issued: pd.Timestamp, duration: pd.Timedelta) -> ej.Forecast:
        fit = build(sequence).fit(sequence.catalog, start=sequence.start, end=issued, sampler=sampler, progress=False)
        return fit.forecast(duration, simulations=simulations, progress=False)

    return forecast


def without_small_events(forecaster: Forecaster) -> Forecaster:
    def forecast(sequence: Sequence, issued: pd.Timestamp, duration: pd.Timedelta) -> ej.Forecast:
        catalog = sequence.catalog[at_least(sequence.catalog["magnitude"], sequence.mc)]
        return forecaster(sequence._replace(catalog=catalog), issued, duration)

    return forecast


def omori(simulations: int) -> Forecaster:
    def forecast(sequence: Sequence, issued: pd.Timestamp, duration: pd.Timedelta) -> ej.Forecast:
        setting = {"region": sequence.region, "mc": sequence.mc, "at": issued, "simulations": simulations}
        return ej.reference_forecast("omori", sequence.catalog, duration, **setting)

    return forecast


def judge(forecast: ej.Forecast, sequence: Sequence) -> dict[str, Any]:
    catalog, recorded = sequence.catalog, forecast.recorded()
    seen = catalog[select(catalog, sequence.region, sequence.mc, forecast.start, forecast.end)]
    rates = recorded.rate_map(cell_degrees=CELL_DEGREES).to_numpy().ravel()
    cells = ej.Grid(sequence.region, CELL_DEGREES).index(seen["longitude"], seen["latitude"])
    row = count_scores(recorded.counts(), len(seen)) | {
        "spatial": np.log(rates[cells] / rates.sum()).sum(),
        "chance_m5": recorded.probability(5.0),
        "had_m5": at_least(seen["magnitude"], 5.0).any(),
        "capped": forecast.capped.mean(),
    }
    if forecast.fit is not None and forecast.fit.diagnostics.r_hat:
        row |= {"diverged": forecast.fit.diagnostics.divergences > 0, "r_hat": forecast.fit.diagnostics.max_r_hat}
    return row


def replay(name: str, forecaster: Forecaster, groups: list[str]) -> pd.DataFrame:
    cases = [(group, sequence, *days) for group in groups for sequence in load() for days in WINDOWS[group]]
    rows = []
    for group, sequence, first, last in tqdm(cases, name, mininterval=30):
        forecast = forecaster(sequence, sequence.day(first), sequence.day(last) - sequence.day(first))
        case = {"model": name, "windows": group, "sequence": sequence.name, "day": first}
        rows.append(case | judge(forecast, sequence))
        pd.DataFrame(rows).to_csv(result_path(f"skill-windows-{name.replace(' ', '-')}.csv"), index=False)
    return pd.DataFrame(rows).reindex(columns=dict.fromkeys([*rows[0], "diverged", "r_hat"]))


def summarise(rows: pd.DataFrame) -> pd.DataFrame:
    def scores(part: pd.DataFrame) -> pd.Series:
        return pd.Series(
            {
                "crps_log": part["crps_log"].mean(),
                "covered_50": part["covered_50"].mean(),
                "covered_95": part["covered_95"].mean(),
                "median/observed": np.exp(np.log(part["median"].clip(0.5) / part["observed"].clip(0.5)).mean()),
                "spatial/event": part["spatial"].sum() / part["observed"].sum(),
                "chance_m5": part["chance_m5"].mean(),
                "had_m5": part["had_m5"].mean(),
                "brier_m5": ((part["chance_m5"] - part["had_m5"]) ** 2).mean(),
                "most_capped": part["capped"].max(),
                "fits_diverged": part["diverged"].astype(float).mean(),
                "most_r_hat": part["r_hat"].max(),
            }
        )

    return rows.groupby(["windows", "model"], sort=False).apply(scores).reset_index()


def reliability(rows: pd.DataFrame) -> pd.DataFrame:
    bins = pd.cut(rows["chance_m5"], [0, 0.25, 0.5, 0.75, 1], include_lowest=True).rename("bin")
    table = rows.groupby(["model", bins], observed=True)
    return table.agg(
        windows=("had_m5", "size"), forecast=("chance_m5", "mean"), happened=("had_m5", "mean")
    ).reset_index()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", action="store_true", help="what each part adds, with Laplace posteriors")
    parser.add_argument("--laplace", action="store_true", help="Laplace posteriors in place of NUTS")
    parser.add_argument("--models", nargs="+", help="only these rows")
    parser.add_argument("--windows", nargs="+", choices=list(WINDOWS))
    parser.add_argument("--simulations", type=int, default=2000)
    arguments = parser.parse_args()
    count, name = arguments.simulations, "skill-parts" if arguments.parts else "skill"
    warnings.simplefilter("ignore", ej.EtasWarning)
    if arguments.parts:
        models = {part: etas(partial(default, **options), count, "laplace") for part, options in PARTS.items()}
        models["no events below mc"] = without_small_events(models["default"])
    else:
        builders: dict[str, Callable[[Sequence], ej.ETAS]] = {"sequence": default, "ebrahimian2022": paper}
        sampler = "laplace" if arguments.laplace else "nuts"
        models = {model: etas(build, count, sampler) for model, build in builders.items()}
        models["omori"] = omori(count)
    groups = arguments.windows or (["main"] if arguments.parts else list(WINDOWS))
    rows = pd.concat([replay(model, models[model], groups) for model in arguments.models or models], ignore_index=True)
    report(name, summarise(rows))
    report(f"{name}-reliability", reliability(rows))


if __name__ == "__main__":
    main()
