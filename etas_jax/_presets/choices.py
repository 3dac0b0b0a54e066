"""What a preset is: a choice of laws, and priors."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import numpyro.distributions as dist
import xarray as xr

from etas_jax._laws.space import SpatialKernel

Prior: TypeAlias = dist.Distribution | float | str
"""A distribution, a fixed value, or the name of another parameter to equal."""


@dataclass(frozen=True, eq=False)
class Choices:
    """The keywords of `ETAS` that a preset fills in. The defaults are the papers' model."""

    time_law: str = "omori"
    kernel: str | SpatialKernel = "magnitude"
    productivity: str = "derived"
    spatial_integral: str = "region"
    background: str | xr.DataArray = "uniform"
    early_incompleteness: bool = False
    rupture: Any = "point"
    mainshock_productivity: bool = False
    mainshock_decay: bool = False
    omori_share: float = 0.0
    drift: float = 0.0
    delta_m: float | str = 0.0
    likelihood: str = "auto"
    origin: str | None = None


@dataclass(frozen=True, eq=False)
class Preset:
    """`max_magnitude` None leaves it to the data. `also_report` gives the parameters' draws in other forms."""

    choices: Choices
    priors: Mapping[str, Prior] = field(default_factory=dict)
    max_magnitude: float | None = None
    also_report: Callable[[Mapping[str, Any]], dict[str, np.ndarray]] | None = None


def lognormal(median: float, log_sd: float) -> dist.Distribution:
    return dist.LogNormal(float(np.log(median)), log_sd)


def subcritical(median: float, logit_sd: float) -> dist.Distribution:
    """A branching ratio n whose n/(1 - n), the size of a cascade, is lognormal."""
    normal = dist.Normal(float(np.log(median / (1 - median))), logit_sd)
    return dist.TransformedDistribution(normal, dist.transforms.SigmoidTransform())
