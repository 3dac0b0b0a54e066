"""Whether a forecast is about one earthquake's aftershocks, a swarm or a whole region."""

import numpy as np
import pandas as pd

from etas_jax._base.sphere import distance_km
from etas_jax._data.events import at_least
from etas_jax._data.region import Region
from etas_jax._sequence.mainshock import LARGE_BELOW_MAINSHOCK, MONTH, YEAR, Hypocentres, zone_km

DAMAGING, NEVER_A_SWARM = 5.0, 6.0
_WIDEST_IN_ZONES, _WIDEST_BEYOND_KM = 3.0, 100.0
_FEWEST_IN_SWARM, _ALIKE, _BUSIER = 10, 0.7, 2.0


def kind_of(events: pd.DataFrame, region: Region, mainshock: pd.Series, at: pd.Timestamp) -> tuple[str, str]:
    """With the reason, from the region's events at or above `mc`. It decides the words, and nothing in the model."""
    main, shocks = (Hypocentres.of(each, mainshock["time"]) for each in (mainshock, events))
    corners = region.edges[:, 0]
    reach = distance_km(corners[:, 0], corners[:, 1], main.longitude, main.latitude).max()
    if reach > _WIDEST_IN_ZONES * zone_km(main.magnitude) + _WIDEST_BEYOND_KM:
        return "region", "the region is far wider than its aftershock zone"
    if at - mainshock["time"] > YEAR:
        return "region", "it is over a year old"
    near = shocks.take(main.zone_holds(shocks) & (shocks.day > -YEAR.days))
    own = near.take(near.day > -MONTH.days)
    alike, large = (at_least(own.magnitude, main.magnitude - gap).sum() - 1 for gap in (_ALIKE, LARGE_BELOW_MAINSHOCK))
    built_up = large >= 1 and np.mean(own.day < 0) >= 1 / 3
    if main.magnitude < NEVER_A_SWARM and len(own.day) >= _FEWEST_IN_SWARM and (alike >= 2 or built_up):
        lately = np.sum(near.day > (at - MONTH - mainshock["time"]) / pd.Timedelta(days=1))
        usual = (len(near.day) - len(own.day)) / max(-near.day[0] / MONTH.days - 1, 1)
        if lately >= max(_FEWEST_IN_SWARM, _BUSIER * usual):
            return "swarm", "the area is unusually busy, and no event stands out"
        if main.magnitude < DAMAGING:
            return "region", "no event stands out, and the area is no busier than usual"
    return "aftershocks", ""
