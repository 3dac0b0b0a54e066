"""What `etas-jax learn` gives, made up, with hostile text wherever a user's can reach."""

from pathlib import Path

import numpy as np
import pandas as pd

from etas_jax._evaluation.learning import MODELS, WINDOWS, Learning
from etas_jax._evaluation.scores import count_scores
from tests import samples


def learned(text=samples.HOSTILE, *, priors=True):
    random, rows = np.random.default_rng(0), []
    for day, window in enumerate([*WINDOWS, "days 1 to 7"]):
        for model in MODELS:
            row = {"time": samples.ORIGIN + pd.Timedelta(days=day), "magnitude": 7.1, "window": window, "model": model}
            row |= count_scores(random.negative_binomial(3, 0.03 ** (day % 3 + 1), 99), 90 * 30 ** (day % 3))
            rows.append(row | {"error": text * (day == 3), "rank": 0.5, "chance_large": 0.2, "had_large": False})
    about = {"sequences": 40, "first": "1990-01-01", "last": "2030-04-01"}
    typical = {"K_main": 0.05, "p_main": 1.1, "c_main": 0.01, "beta": 2.3, "mu": 0.05}
    delays = {
        "network": 2.5,
        "magnitude": 3.0,
        "events": 1200,
        "within": ["1 hour", "1 day"],
        "listed": 0.5,
        "law": 0.6,
    }
    details = dict.fromkeys(("about", "held_out_about", "shipped_about"), about)
    details |= {"choices": [text], "split": samples.ORIGIN, "reference": {"a": -2, "sd": 0.5, "p": 1}, "listed": 1200}
    details |= {"typical": {"shipped": typical, "learned": typical}, "delays": pd.DataFrame(delays)}
    sequences = pd.DataFrame({"time": samples.ORIGIN, "magnitude": 6.0, "role": "later", "error": ["", text]})
    population = Path("population.json") if priors else None
    return Learning(population, pd.DataFrame(rows), sequences, details, (text,), Path("feed.json"))
