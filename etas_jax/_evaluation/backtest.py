"""What a backtest found."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from etas_jax._base.files import PathLike, write_file
from etas_jax._catalog import catalog_csv
from etas_jax._evaluation.consistency import VERDICT_TESTS

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """`table` has a row for each model and window, and `parameters` one for each parameter in each of those."""

    table: pd.DataFrame
    parameters: pd.DataFrame
    significance: float

    def summary(self) -> pd.DataFrame:
        """A row for each model. Scores leave out failed windows, and reissued ones, whose events would count twice."""
        rows = []
        for name, every in self.table.groupby("model", sort=False):
            done = every[(every["status"] == "ok") & ~every["reissued"]]
            head = {"model": name, "windows": len(every), "failed": int((every["status"] != "ok").sum())}
            rows.append(head | (self._scores(done) if len(done) else {}))
        return pd.DataFrame(rows)

    def _scores(self, done: pd.DataFrame) -> dict[str, Any]:
        observed = done["observed"].to_numpy(float)
        scores = {name: float(done[name].mean()) for name in ("covered_50", "covered_95", "crps_log")}
        scores["median_ratio"] = float(np.exp(np.mean(np.log1p(done["median"].to_numpy(float)) - np.log1p(observed))))
        scores |= {f"passed_{name}": float((done[f"p_{name}"] >= self.significance).mean()) for name in VERDICT_TESTS}
        # A window with no events holds the gain of the whole window, and a spatial score of 0.
        for name in ("spatial_score", *(name for name in done if name.startswith("gain_"))):
            totals = (done[name] * np.maximum(observed, 1)).dropna()
            scores[name] = -np.inf if (totals == -np.inf).any() else float(totals.sum() / max(observed.sum(), 1))
        return scores

    def plot(self) -> "Figure":
        """Each window's forecast beside the observed count."""
        from etas_jax._report.backtest import plot_backtest

        return plot_backtest(self)

    def write(self, folder: PathLike) -> None:
        """Write backtest.csv, parameters.csv and the page backtest.html."""
        from etas_jax._report.backtest import backtest_page

        write_file(Path(folder, "backtest.csv"), catalog_csv(self.table))
        write_file(Path(folder, "parameters.csv"), catalog_csv(self.parameters))
        write_file(Path(folder, "backtest.html"), backtest_page(self))

    def __repr__(self) -> str:
        by_model = (
            self.summary().set_index("model").map(lambda value: f"{value:.0f}" if value >= 1000 else f"{value:.3g}")
        )
        return by_model.T.rename_axis(columns=None).to_string()

    def __str__(self) -> str:
        """The windows in brief, then the summary."""
        rows = []
        for row in self.table.to_dict("records"):
            line = {"model": row["model"], "issued": f"{row['start']:%Y-%m-%d %H:%M}" + " (again)" * row["reissued"]}
            if row["status"] == "ok":
                failed = [name for name in VERDICT_TESTS if row[f"p_{name}"] < self.significance]
                line |= {"observed": f"{row['observed']:,}", "median": f"{row['median']:,}"}
                line |= {
                    "95% range": f"{row['low_95']:,} to {row['high_95']:,}",
                    "tests failed": " ".join(failed) or "none",
                }
            rows.append(line if row["status"] == "ok" else line | {"observed": "no forecast"})
        return f"{pd.DataFrame(rows).to_string(index=False, na_rep='')}\n\n{self!r}"
