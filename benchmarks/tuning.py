"""Judge the default's hand-set numbers by leaving each sequence out: choose them on eleven, and score the twelfth.

Each window is fitted once, with a Laplace posterior, and forecast under every candidate setting.
"""

import argparse
import warnings
from dataclasses import replace
from itertools import product
from unittest.mock import patch

import pandas as pd
from tqdm import tqdm

import etas_jax as ej
from benchmarks import sequences, skill
from benchmarks.common import report
from etas_jax._laws import rupture
from etas_jax._model import hedge

HEDGES = [{"omori_share": share, "drift": drift} for share, drift in product((0, 0.25, 0.5, 0.75), (0, 0.25, 0.5))]
SHAPES = [
    {"recency": recency, "outskirts": outskirts, "tail": tail}
    for recency, outskirts, tail in product((0, 1), (0, 0.25), (2.0, 2.7))
]


def with_options(fit: ej.Fit, **options: float) -> ej.Fit:
    """The same draws, with nothing cached."""
    return replace(fit, _problem=replace(fit._problem, model=fit.model.replace(**options)))


def try_settings(sequence: sequences.Sequence, first: float, last: float, simulations: int) -> list[dict]:
    issued = sequence.day(first)
    fit = sequences.laplace_fit(skill.left_out(sequence), sequence.catalog, start=sequence.start, end=issued)

    def row(tuned: str, setting: dict, fit: ej.Fit) -> dict:
        forecast = fit.forecast(sequence.day(last) - issued, simulations=simulations, progress=False)
        scores = skill.judge(forecast, sequence)
        loss = scores["crps_log"] if tuned == "hedge" else -scores["spatial"]
        label = " ".join(f"{name}={value:g}" for name, value in setting.items())
        return {"model": tuned, "setting": label, "sequence": sequence.name, "loss": loss} | scores

    rows = [row("hedge", setting, with_options(fit, **setting)) for setting in HEDGES]
    for setting in SHAPES:
        weights = patch.multiple(rupture, _RECENCY=setting["recency"], _OUTSKIRTS=setting["outskirts"])
        with weights, patch.object(hedge, "_TAIL", setting["tail"]):
            rows.append(row("shape", setting, with_options(fit)))
    return rows


def left_out(rows: pd.DataFrame) -> pd.DataFrame:
    """Each sequence's rows under the setting that did best on the others."""
    parts = []
    for (tuned, name), own in rows.groupby(["model", "sequence"]):
        others = rows[(rows["model"] == tuned) & (rows["sequence"] != name)]
        parts.append(own[own["setting"] == others.groupby("setting")["loss"].sum().idxmin()])
    return pd.concat(parts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--simulations", type=int, default=1000)
    simulations = parser.parse_args().simulations
    warnings.simplefilter("ignore", ej.EtasWarning)
    cases = tqdm(list(product(skill.load(), skill.WINDOWS["main"])), "Tuning", mininterval=30)
    rows = pd.DataFrame([row for sequence, days in cases for row in try_settings(sequence, *days, simulations)])
    rows = rows.assign(windows="main", diverged=None, r_hat=None)
    chosen = left_out(rows)
    report("tuning-settings", skill.summarise(rows.assign(model=rows["setting"])))
    report("tuning-choices", chosen.groupby(["model", "setting"])["sequence"].nunique().reset_index())
    report("tuning", skill.summarise(chosen))


if __name__ == "__main__":
    main()
