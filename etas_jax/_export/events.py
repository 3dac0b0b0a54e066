"""The events that a report of a fit speaks of."""

from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from etas_jax._fitting.record import Fit


def fitted_events(fit: "Fit") -> pd.DataFrame:
    """Those in the region and the fit's window."""
    return fit._problem.events.iloc[fit._problem.in_window]


def largest_event(fit: "Fit") -> pd.Series:
    """The largest of the fitted events, or failing those of the earlier ones in the region."""
    events = fitted_events(fit) if fit.events_used else fit._problem.events[fit._problem.history.inside]
    return events.iloc[events["magnitude"].to_numpy().argmax()]
