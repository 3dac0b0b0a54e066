"""What learning from a catalogue gave, and how its priors did on the later sequences."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

MODELS = ("learned", "shipped", "reference")
WINDOWS = {"30 minutes to 1 day": (1 / 48, 1.0), "days 1 to 7": (1.0, 7.0), "days 7 to 37": (7.0, 37.0)}
_RESAMPLES = 2000


@dataclass(frozen=True, eq=False, repr=False)
class Learning:
    """`population` is the file of priors from all the sequences, which `ETAS` takes under that keyword.

    `table` has a row for each later sequence, window and model, in which `learned` stands for priors from the earlier
    sequences alone. `sequences` lists every mainshock with its `role`, and the `error` if learning from it failed.

    `feed` is the file of the list's delays, where it had the times of listing, and `details["delays"]` sets them beside
    what was seen. A mere record of a feed gives nothing else: `population` is then None, and the tables are empty.
    """

    population: Path | None
    table: pd.DataFrame
    sequences: pd.DataFrame
    details: dict[str, Any]
    warnings: tuple[str, ...]
    feed: Path | None = None

    def summary(self) -> pd.DataFrame:
        """Scores by window and model, over the windows that every model forecast.

        `ratio` is the learned priors' CRPS over this model's. Its 95% interval comes from resampling whole sequences.
        """
        if self.table.empty:
            return pd.DataFrame()
        done = self.table[self.table["error"] == ""]
        parts = {"all": done, **{name: done[done["window"] == name] for name in WINDOWS}}
        rows = [{"window": name, **row} for name, part in parts.items() if len(part) for row in _scores(part)]
        return pd.DataFrame(rows)

    def __repr__(self) -> str:
        delays = f"The feed's delays, from {self.details['listed']:,} events: {self.feed}" if self.feed else ""
        if self.population is None:
            return delays
        summary = self.summary()
        scores = summary.to_string(index=False, float_format="{:.3f}".format) if len(summary) else "No forecast ran."
        priors = f"Priors from {self.details['about']['sequences']:,} sequences: {self.population}"
        return "\n".join(filter(None, [scores, priors, delays]))


def _scores(done: pd.DataFrame) -> list[dict[str, Any]]:
    crps = done.pivot_table("crps_log", "time", "model", "sum")
    picks = np.random.default_rng(0).integers(len(crps), size=(_RESAMPLES, len(crps)))
    totals, rows = {name: crps[name].to_numpy()[picks].sum(axis=1) + 1e-12 for name in MODELS}, []
    for name in MODELS:
        own = done[done["model"] == name]
        low, high = np.percentile(totals["learned"] / totals[name], [2.5, 97.5])
        ratio = (crps["learned"].sum() + 1e-12) / (crps[name].sum() + 1e-12)
        rows.append(
            {"model": name, "forecasts": len(own), "crps_log": own["crps_log"].mean()}
            | {"ratio": ratio, "ratio_low": low, "ratio_high": high}
            | {"below": (own["rank"] < 0.025).mean(), "above": (own["rank"] > 0.975).mean()}
            | {"chance_large": own["chance_large"].mean(), "had_large": own["had_large"].astype(float).mean()}
        )
    return rows
