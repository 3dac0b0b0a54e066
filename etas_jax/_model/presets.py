"""The presets: each is a choice of laws, with the priors in which it departs from its parts' own."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import numpyro.distributions as dist

from etas_jax._base.sphere import KM_PER_DEGREE
from etas_jax._laws.parts import Prior, lognormal
from etas_jax._model.choices import Choices


@dataclass(frozen=True, eq=False)
class Preset:
    """`max_magnitude` None leaves it to the data. `also_report` gives the parameters' draws in other forms."""

    choices: Choices
    priors: Mapping[str, Prior] = field(default_factory=dict)
    max_magnitude: float | None = None
    also_report: Callable[[Mapping[str, Any]], dict[str, np.ndarray]] | None = None


SEQUENCE = Preset(
    Choices(
        time_law="truncated",
        productivity="subcritical",
        background="seismicity",
        early_incompleteness=True,
        rupture="seismicity",
        mainshock_productivity=True,
        mainshock_decay=True,
        delta_m="auto",
        parts=("three_slopes", "own_productivity", "wandering_rates", "location_error", "swamping"),
        population="world",
        sources="near",
        feed="auto",
        drift=0.25,
        rupture_fades=True,
    )
)

# The data of a whole region are many, so its priors are broad.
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


def _darzi(**means: float) -> Preset:
    normals = {name: dist.Normal(mean, 0.3 * mean) for name, mean in means.items()}
    return Preset(Choices(kernel="simple"), {"mu": 0.0, "alpha": "beta", **normals})


def _base_ten(draws: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The paper writes productivity as K·10^(alpha10·(m - mc)), and w² in square degrees as d_deg2·10^(gamma10·m)."""
    return {
        "alpha10": draws["alpha"] / np.log(10),
        "gamma10": 2 * draws["gamma"] / np.log(10),
        "d_deg2": (draws["d"] / KM_PER_DEGREE) ** 2,
        "b": draws["beta"] / np.log(10),
    }


_FLAT_BOUNDS = {
    "mu": (0.0, 100.0),
    "K": (0.0, 10.0),
    "alpha": (0.0, 5.0),
    "c": (0.0, 1.0),
    "p": (1.0, 3.0),
    "d": (0.0, 20.0),
    "q": (1.0, 5.0),
    "gamma": (0.0, 2.0),
    "beta": (0.5, 5.0),
}

PRESETS = {
    "sequence": SEQUENCE,
    "regional": REGIONAL,
    "ebrahimian2022": EBRAHIMIAN2022,
    "darzi2023": _darzi(beta=1.25, c=0.005, p=1.5, d=1.0, q=1.5),
    "darzi2023-iceland": _darzi(beta=1.108, c=0.0046, p=1.2, d=0.765, q=1.588, K=0.51),
    "petrillo2024": Preset(
        Choices(productivity="sampled"),
        {name: dist.Uniform(low, high) for name, (low, high) in _FLAT_BOUNDS.items()},
        also_report=_base_ten,
    ),
}
