"""How a forecast fared."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from etas_jax._base.clock import iso
from etas_jax._data.region import Region
from etas_jax._evaluation.consistency import Consistency
from etas_jax._evaluation.gridded import Curve, Gain


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """A forecast against the `events` that were recorded in its region and window, at or above `mc`.

    `counts` holds the scores of the total count, and `gains` the information gain over each reference.
    `spatial_score` is the mean log density of `expected_map`, per km², at the events, and 0 where there are none.
    """

    region: Region
    start: pd.Timestamp
    end: pd.Timestamp
    mc: float
    events: pd.DataFrame
    expected_map: xr.DataArray
    significance: float
    tests: dict[str, Consistency]
    counts: dict[str, float]
    spatial_score: float
    molchan: Curve
    roc: Curve
    gains: dict[str, Gain]
    warnings: tuple[str, ...]

    @property
    def observed(self) -> int:
        return len(self.events)

    def table(self) -> pd.DataFrame:
        """A row for each consistency test. It fails where its `p_value` is below `significance`."""
        rows = []
        for name, test in self.tests.items():
            result = "not testable" if not test.testable else "fail" if test.p_value < self.significance else "pass"
            figures = {field: getattr(test, field) for field in ("statistic", "at_least", "at_most", "p_value")}
            rows.append({"test": name, **figures, "result": result, "note": test.note})
        return pd.DataFrame(rows)

    def summary(self) -> dict[str, Any]:
        """Every score and p-value, flat."""
        return {
            **self.counts,
            **{f"p_{name}": test.p_value for name, test in self.tests.items()},
            "spatial_score": self.spatial_score,
            "area_skill": self.molchan.score,
            "auc": self.roc.score,
            **{f"gain_{name}": gain.gain for name, gain in self.gains.items()},
        }

    def __repr__(self) -> str:
        counts = self.counts
        scores = {"CRPS of the count": f"{counts['crps']:.3g} ({counts['crps_log']:.3g} for log(1 + count))"}
        if self.observed:
            scores["Molchan area skill score"] = f"{self.molchan.score:.3f}"
            scores["area under the ROC curve"] = f"{self.roc.score:.3f}"
        for name, (gain, low, high) in self.gains.items():
            interval = f"({100 * (1 - self.significance):g}%: {low:.2f} to {high:.2f})"
            scores[f"gain over {name}"] = f"{gain:.2f} nats " + (f"an event {interval}" if self.observed else "in all")
        table = self.table()
        table = table if table["note"].str.len().any() else table.drop(columns="note")
        lines = [
            f"M>={self.mc:g} from {iso(self.start)} to {iso(self.end)}: {self.observed:,} observed, "
            f"{counts['median']:,} forecast (95%: {counts['low_95']:,} to {counts['high_95']:,})",
            "",
            table.to_string(index=False, float_format="{:.3f}".format),
            "",
            *(f"{label:<26} {value}" for label, value in scores.items()),
        ]
        return "\n".join(lines)
