"""What a simulation starts from."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from etas_jax._data.region import Region
from etas_jax._laws.background import Background
from etas_jax._laws.sources import Laws, Past


@dataclass(frozen=True, eq=False)
class Scenario:
    """A model with its parameter draws and its past, at the time `start`.

    `draws` holds every name of a `Theta`, constants too, as arrays of one length. `floor` is the catalogue's own
    threshold above `mc` at `start`. `mask_time` (days after `start`) and `mask_magnitude` list the past events that
    may still mask small ones.
    """

    region: Region
    start: pd.Timestamp
    laws: Laws
    draws: dict[str, np.ndarray]
    past: Past
    background: Background
    floor: float
    mask_time: np.ndarray
    mask_magnitude: np.ndarray
