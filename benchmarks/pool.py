"""Pool the default preset's priors over past sequences, and write them into the package.

Each sequence's first month is fitted under broad priors. For each parameter, the sequences' values are then taken as
draws from one normal distribution (of the log, say), whose mean and spread are found by expectation-maximisation.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit, softmax

import etas_jax as ej
from benchmarks import sequences
from benchmarks.common import report
from etas_jax._presets import pooled
from etas_jax._presets.sequence import GENERIC, Table, priors_from

DAYS = 30
# The background rate belongs to the region and to mc. gamma trades off against d, so pooling both would be too tight.
UNPOOLED = ("mu", "gamma")
# The broad spread counts as this many sequences, so that a dozen alike cannot make a prior sure of itself.
DOUBT = 2.0
SCALES = {"G": (np.asarray, np.asarray), "branching_ratio": (logit, expit)}

Draws = dict[str, np.ndarray]


def model(sequence: sequences.Sequence, table: Table, **options: Any) -> ej.ETAS:
    """The default model with the priors of `table`."""
    plain, priors = ej.ETAS(sequence.region, sequence.mc, **options), priors_from({**GENERIC, **table})
    return plain.replace(priors={name: priors[name] for name in plain.priors})


def broad_draws(sequence: sequences.Sequence, **options: Any) -> Draws:
    broad = model(sequence, {}, **options)
    fit = sequences.laplace_fit(broad, sequence.catalog, start=sequence.start, end=sequence.day(DAYS))
    return {name: fit.draws[name].ravel() for name in fit._problem.cut_priors if name not in UNPOOLED}


def pool(fits: list[Draws]) -> Table:
    table = {}
    for name in dict.fromkeys(name for fit in fits for name in fit):
        forward, back = SCALES.get(name, (np.log, np.exp))
        values = forward(np.stack([fit[name] for fit in fits if name in fit]))
        centre, broad_sd, count = forward(GENERIC[name][0]), GENERIC[name][1], len(values)
        mean, sd = centre, broad_sd
        for _ in range(20):
            weights = softmax((((values - centre) / broad_sd) ** 2 - ((values - mean) / sd) ** 2) / 2, axis=1)
            mean = (np.sum(weights * values) + centre) / (count + 1)
            sd = np.sqrt((np.sum(weights * (values - mean) ** 2) + DOUBT * broad_sd**2) / (count + DOUBT))
        table[name] = (float(f"{back(mean):.3g}"), float(f"{sd * np.sqrt(1 + 1 / count):.2g}"))
    return table


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    table = pool([broad_draws(sequence) for sequence in sequences.load()])
    lines = "".join(f'    "{name}": {numbers},\n' for name, numbers in table.items())
    header = '"""Priors pooled over twelve sequences, as `sequence.Table`. Written by `python -m benchmarks.pool`."""'
    Path(pooled.__file__).write_text(f"{header}\n\nPOOLED = {{\n{lines}}}\n")
    report(
        "pool", pd.DataFrame([(name, *numbers) for name, numbers in table.items()], columns=["name", "median", "sd"])
    )


if __name__ == "__main__":
    main()
