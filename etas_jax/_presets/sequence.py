"""The default model, for aftershock sequences."""

import numpy as np
import numpyro.distributions as dist

from etas_jax._presets.choices import Choices, Preset, lognormal, subcritical

SEQUENCE = Preset(
    Choices(
        time_law="truncated",
        productivity="subcritical",
        early_incompleteness=True,
        rupture="aftershocks",
        mainshock_productivity=True,
        delta_m="auto",
    ),
    {
        "mu": lognormal(0.05, 2.0),
        "K": lognormal(0.1, 1.0),
        "branching_ratio": subcritical(0.5, 0.7),
        "alpha": lognormal(1.8, 0.2),
        "c": lognormal(0.005, 1.0),
        "p": lognormal(1.1, 0.1),
        "tau": lognormal(365.0, 1.5),
        "d": lognormal(0.1, 1.0),
        "q": lognormal(1.7, 0.25),
        "gamma": lognormal(0.5, 0.3),
        "beta": lognormal(np.log(10), 0.15),
        "G": dist.Normal(4.8, 0.5),
        "H": lognormal(0.75, 0.2),
        "K_main": lognormal(0.04, 1.0),
        "c_main": lognormal(0.02, 1.0),
        "p_main": lognormal(1.1, 0.1),
        "d_main": lognormal(1.0, 0.5),
        "q_main": lognormal(2.2, 0.25),
    },
)
