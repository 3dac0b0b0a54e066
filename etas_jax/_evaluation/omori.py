"""The fit behind the Omori reference forecast."""

import numpy as np

from etas_jax._data.events import at_least
from etas_jax._laws.single_omori import OmoriDraws, posterior
from etas_jax._setup import shadow


def fit(
    days: np.ndarray,
    magnitudes: np.ndarray,
    mainshock: float,
    mc: float,
    age: float,
    count: int,
    random: np.random.Generator,
) -> OmoriDraws:
    """From the aftershocks in the first `age` days that reach mc(t), with b = 1."""

    def recorded(days: np.ndarray) -> np.ndarray:
        return 10 ** -np.maximum(shadow.threshold(mainshock, days) - mc, 0)

    kept = days[at_least(magnitudes, shadow.threshold(mainshock, days))]
    return posterior(kept, recorded, age, mainshock - mc, count, random)
