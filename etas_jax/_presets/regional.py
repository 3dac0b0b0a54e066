"""The model for years of a whole region. The data are many, so the priors are broad."""

import numpy as np

from etas_jax._presets.choices import Choices, Preset, lognormal

REGIONAL = Preset(
    Choices(time_law="tapered", productivity="sampled", background="learned", delta_m="auto"),
    {
        "mu": lognormal(0.3, 3.0),
        "K": lognormal(0.3, 1.5),
        "alpha": lognormal(1.4, 0.5),
        "c": lognormal(0.003, 2.5),
        "p": lognormal(1.0, 0.25),
        "tau": lognormal(1000.0, 1.5),
        "d": lognormal(0.1, 2.0),
        "q": lognormal(1.6, 0.3),
        "gamma": lognormal(0.5, 0.5),
        "beta": lognormal(np.log(10), 0.3),
    },
)
