"""The models of the three papers."""

import numpy as np

from etas_jax._presets.choices import Choices, Preset, lognormal

EBRAHIMIAN2022 = Preset(
    Choices(),
    {
        "mu": 0.0,
        "K": lognormal(5.0, 1.0),
        "alpha": lognormal(np.log(10), 0.5),
        "c": lognormal(10**-1.53, 0.5),
        "p": lognormal(1.1, 0.5),
        "d": lognormal(1.0, 0.5),
        "q": lognormal(1.5, 0.5),
        "gamma": lognormal(0.2, 0.5),
        "beta": lognormal(np.log(10), 0.5),
    },
    max_magnitude=7.5,
)

SCHEMES = {
    "proposed": {"productivity": "derived", "spatial_integral": "region"},
    "semi-fast": {"productivity": "derived", "spatial_integral": "plane"},
    "fast": {"productivity": "sampled", "spatial_integral": "plane"},
}

PAPERS = {"ebrahimian2022": EBRAHIMIAN2022}
