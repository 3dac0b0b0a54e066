"""A sequence's forecasts as the rows of tables and the lines of a chart."""

from typing import Any, NamedTuple

import pandas as pd

from etas_jax._base.clock import parse_time
from etas_jax._operations.watch.archive import Scored
from etas_jax._operations.watch.entries import main_end, main_row, soundness_of
from etas_jax._operations.watch.state import Issued
from etas_jax._report import words
from etas_jax._report.language import Language


class HistoryColumn(NamedTuple):
    """One period and one magnitude, so that the chances of several forecasts can be compared."""

    period: pd.Timedelta
    magnitude: float

    @classmethod
    def of(cls, issued: list[Issued]) -> "HistoryColumn":
        """Those of the latest headline, or else the nearest magnitude that more of the forecasts have."""
        last = issued[-1]
        period, middle = main_end(last) - last.issued_at, main_row(last)["magnitude"]
        columns = [cls(period, row["magnitude"]) for row in _rows(last, period)]
        return min(columns, key=lambda c: (sum(c.row(each) is None for each in issued), abs(c.magnitude - middle)))

    def row(self, issued: Issued) -> dict[str, Any] | None:
        size = words.magnitude(self.magnitude)
        return next((row for row in _rows(issued, self.period) if words.magnitude(row["magnitude"]) == size), None)

    def lines(self, issued: list[Issued], say: Language) -> dict[str, list[tuple[pd.Timestamp, float]]]:
        """With the magnitudes a unit to either side."""
        lines = {}
        for size in (self.magnitude - 1, self.magnitude, self.magnitude + 1):
            rows = ((each, HistoryColumn(self.period, size).row(each)) for each in issued)
            if points := [(each.issued_at, row["probability"]) for each, row in rows if row]:
                lines[f"M{say.magnitude(size)}+"] = points
        return lines


def _rows(issued: Issued, period: pd.Timedelta) -> list[dict[str, Any]]:
    windows = issued.record["windows"]
    return next((each["chances"] for each in windows if parse_time(each["end"]) - issued.issued_at == period), [])


def chance(row: dict[str, Any] | None, say: Language) -> str:
    return "–" if row is None else "?" if row["text"] == "unknown" else say.digits(row["text"])


def chances(issued: Issued, say: Language) -> tuple[list[str], list[list[str]]]:
    """One forecast's periods, and for each magnitude its chance in each."""
    windows = issued.record["windows"]
    shown = words.distinct(row["magnitude"] for row in windows[0]["chances"])
    rows = [
        [say.magnitude(row[0]["magnitude"]), *(chance(cell, say) for cell in row)]
        for row in zip(*(each["chances"] for each in windows), strict=True)
        if row[0]["magnitude"] in shown
    ]
    return [say.next(parse_time(each["end"]) - issued.issued_at) for each in windows], rows


def outcome(scored: Scored, issued: Issued, say: Language) -> dict[str, Any]:
    start, end, found = scored
    return {
        "issued": say.short_moment(start),
        "label": soundness_of(issued).label(say),
        "counted": f"{say.next(end - start)}, M{say.magnitude(issued.record['mc'])}+",
        "median": say.digits(f"{found['median']:,}"),
        "range": say.digits(f"{found['low_95']:,}–{found['high_95']:,}"),
        "observed": say.digits(f"{found['observed']:,}"),
        "covered": found["covered_95"],
        "largest": "" if found["largest"] is None else f"M{say.size(found['largest'])}",
    }
