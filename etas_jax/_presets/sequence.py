"""The default model, for aftershock sequences."""

from collections.abc import Mapping

import numpy as np
import numpyro.distributions as dist

from etas_jax._presets.choices import Choices, Preset, Prior, lognormal, subcritical
from etas_jax._presets.pooled import POOLED

Table = Mapping[str, tuple[float, float]]
"""Medians, with standard deviations: of the value for G, of the logit for the branching ratio, and else of the log."""

GENERIC: Table = {
    "mu": (0.05, 2.0),
    "K": (0.2, 1.0),
    "branching_ratio": (2 / 3, 1.0),
    "alpha": (1.6, 0.3),
    "c": (0.01, 1.2),
    "p": (1.1, 0.15),
    "tau": (365.0, 1.5),
    "d": (0.2, 1.0),
    "q": (1.8, 0.3),
    "gamma": (0.5, 0.3),
    "beta": (float(np.log(10)), 0.15),
    "G": (4.8, 0.5),
    "H": (0.75, 0.2),
    "K_main": (0.04, 1.0),
    "K_second": (0.04, 1.0),
    "c_main": (0.01, 1.2),
    "p_main": (1.1, 0.15),
    "d_main": (1.0, 0.5),
    "q_main": (2.2, 0.3),
}
"""Broad priors around textbook values, from which the pooling starts."""


def priors_from(table: Table) -> dict[str, Prior]:
    families = {"G": dist.Normal, "branching_ratio": subcritical}
    return {name: families.get(name, lognormal)(*numbers) for name, numbers in table.items()}


SEQUENCE = Preset(
    Choices(
        time_law="truncated",
        productivity="subcritical",
        background="smoothed",
        early_incompleteness=True,
        rupture="aftershocks",
        mainshock_productivity=True,
        mainshock_decay=True,
        omori_share=0.5,
        drift=0.25,
        delta_m="auto",
    ),
    priors_from({**GENERIC, **POOLED}),
)
