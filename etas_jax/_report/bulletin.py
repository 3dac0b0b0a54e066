"""A forecast as it is issued: its audience, its windows, its warnings and its plain-word message."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from etas_jax._base.clock import DAY, DurationLike, parse_duration
from etas_jax._base.errors import InputError, warn
from etas_jax._base.files import PathLike
from etas_jax._catalog.frame import as_catalog
from etas_jax._data.events import MAGNITUDE_TOLERANCE, select
from etas_jax._evaluation import Evaluation, evaluate
from etas_jax._evaluation.judge import coverage_warnings
from etas_jax._evaluation.scores import count_scores
from etas_jax._export.events import largest_event
from etas_jax._forecast import Forecast
from etas_jax._report import words
from etas_jax._report.language import ENGLISH, Language, load_language
from etas_jax._report.places import Place, read_places

DURATIONS = ("1d", "7d", "30d")
_MOST_WINDOWS = 24


@dataclass(frozen=True, eq=False)
class Audience:
    """Whom a page is for: their language and clock, and any sites that take the towns' place in the table."""

    say: Language = ENGLISH
    places: tuple[Place, ...] = ()

    @classmethod
    def of(
        cls,
        language: PathLike | None = None,
        local_time: str | None = None,
        places: PathLike | pd.DataFrame | None = None,
    ) -> "Audience":
        return cls(load_language(language, local_time), () if places is None else read_places(places))


def parse_durations(durations: Sequence[DurationLike] | DurationLike) -> list[pd.Timedelta]:
    """Shortest first, each once."""
    given = durations if isinstance(durations, list | tuple | np.ndarray) else [durations]
    lengths = sorted({parse_duration(duration) for duration in given})  # type: ignore[arg-type]
    if not 0 < len(lengths) <= _MOST_WINDOWS:
        raise InputError(f"{len(lengths)} durations were given: give from 1 to {_MOST_WINDOWS}.")
    return lengths


def windows_of(forecast: Forecast, durations: Sequence[DurationLike] | None = None) -> tuple[Forecast, ...]:
    """By default a day, a week and a month, as far as the forecast reaches, and its whole length."""
    whole = forecast.end - forecast.start
    if durations is None:
        durations = [*(length for length in parse_durations(DURATIONS) if length < whole), whole]
    return tuple(forecast.until(length) for length in parse_durations(durations))


@dataclass(frozen=True, eq=False)
class Bulletin:
    """`windows` share their start and their simulations, shortest first.

    `choices` say how the settings were chosen, and `other_warnings` come from before the fit. `catalog` may hold events
    below `mc`. `evaluation` tests the `main` window against it.
    """

    windows: tuple[Forecast, ...]
    mainshock: pd.Series | None
    choices: tuple[str, ...] = ()
    other_warnings: tuple[str, ...] = ()
    catalog: pd.DataFrame | None = None
    evaluation: Evaluation | None = None
    audience: Audience = Audience()

    @classmethod
    def of(cls, forecast: Forecast, durations: Sequence[DurationLike] | None = None) -> "Bulletin":
        return cls(windows_of(forecast, durations), None if forecast.fit is None else largest_event(forecast.fit))

    @property
    def whole(self) -> Forecast:
        return self.windows[-1]

    @property
    def main_index(self) -> int:
        """The window that the message and the figures are about: the nearest to a week."""
        return int(np.argmin([abs(np.log((window.end - window.start) / (7 * DAY))) for window in self.windows]))

    @property
    def main(self) -> Forecast:
        return self.windows[self.main_index]

    @property
    def warnings(self) -> tuple[str, ...]:
        fit = self.whole.fit
        own = (*(fit.warnings if fit else ()), *self.whole.warnings)
        return tuple(
            dict.fromkeys((*self.other_warnings, *own, *(self.evaluation.warnings if self.evaluation else ())))
        )

    @property
    def mainshock_magnitude(self) -> float | None:
        """None where simulated magnitudes stop short of it, which says nothing of its chance."""
        if self.mainshock is None or not self.whole.mc <= self.mainshock["magnitude"] < self.whole.max_magnitude:
            return None
        return float(self.mainshock["magnitude"])

    @cached_property
    def tables(self) -> tuple[pd.DataFrame, ...]:
        """Each window's table, with a row for the mainshock's magnitude."""
        tables = [window.table() for window in self.windows]
        size = self.mainshock_magnitude
        if size is None or np.isclose(tables[0]["magnitude"], size, rtol=0, atol=MAGNITUDE_TOLERANCE).any():
            return tuple(tables)
        rows = (
            pd.concat([table, window.table(magnitudes=[size])])
            for table, window in zip(tables, self.windows, strict=True)
        )
        return tuple(table.sort_values("magnitude", ignore_index=True) for table in rows)

    def with_outcome(self, observed: pd.DataFrame) -> "Bulletin":
        """With what then happened. Only the main window is tested, as that takes seconds."""
        catalog, whole = as_catalog(observed), self.whole
        evaluation = evaluate(self.main, catalog)
        uncovered = (
            [] if evaluation.warnings != self.main.warnings else coverage_warnings(catalog, whole.start, whole.end)
        )
        for message in uncovered:
            warn(message)
        return replace(self, catalog=catalog, evaluation=evaluation, other_warnings=(*self.other_warnings, *uncovered))

    @cached_property
    def outcomes(self) -> list[dict[str, Any]]:
        """Each window's observed count and `largest` magnitude, against what it expected to be recorded."""
        if self.evaluation is None or self.catalog is None:
            return []
        outcomes = []
        for window in self.windows:
            seen = self.catalog["magnitude"][select(self.catalog, window.region, window.mc, window.start, window.end)]
            largest = seen.max() if len(seen) else None
            outcomes.append(count_scores(window.recorded().counts(), len(seen)) | {"largest": largest})
        return outcomes

    def is_mainshock(self, magnitude: float) -> bool:
        return self.mainshock_magnitude is not None and abs(magnitude - self.mainshock_magnitude) <= MAGNITUDE_TOLERANCE

    def chance(self, row: pd.Series) -> str:
        """A chance that the cap may have lowered is a lower bound, or unknown if it was near none."""
        text = words.chance(row["probability"], self.whole.simulations)
        if "probability" not in row["lower_bounds"].split() or text[0] == ">":
            return text
        return f"≥{text}" if text[0] != "<" else "unknown"

    def subject(self) -> str:
        if (shock := self.mainshock) is None:
            return f"For {self.whole.region}"
        place = f"{words.latitude(shock['latitude'], '.2f')} {words.longitude(shock['longitude'], '.2f')}"
        size = words.magnitude(shock["magnitude"])
        return f"After the magnitude {size} earthquake of {words.moment(shock['time'])}, at {place}"

    def headline(self) -> tuple[str, str, str]:
        """The main message, in three parts of which the middle one is the chance."""
        table = self.tables[self.main_index]
        # A size that does damage, and about a unit below the mainshock, where the chance is worth stating.
        wanted = 5 if self.mainshock is None else np.clip(np.floor(self.mainshock["magnitude"] - 0.7), 5, 7)
        row = table.iloc[(table["magnitude"] - wanted).abs().argmin()]
        opening = f"In the next {words.period(self.main.end - self.main.start)} there is "
        ending = f" of one or more earthquakes of magnitude {words.magnitude(row['magnitude'])} or above."
        return opening, f"{words.a_chance(self.chance(row))} chance", ending

    def points(self) -> list[str]:
        """What follows the headline, about the same window."""
        table, points = self.tables[self.main_index], []
        for _, row in table.iterrows():
            if self.is_mainshock(row["magnitude"]):
                points.append(
                    f"There is {words.a_chance(self.chance(row))} chance of one at least as large as the magnitude "
                    f"{words.magnitude(row['magnitude'])} mainshock."
                )
        row = table.iloc[0]
        small = f"of magnitude {words.magnitude(row['magnitude'])} or above"
        if row["p97.5"] == 0:
            return [*points, f"Most likely there will be no earthquake {small}."]
        about = f"Expect about {words.count(row['p50'])} earthquake{'' if row['p50'] == 1 else 's'} {small}"
        about = about if row["p50"] else f"Most likely there will be no earthquake {small}"
        return [*points, f"{about}; the number could well be anywhere from {count_range(row)}."]


def count_range(row: pd.Series, between: str = " to ") -> str:
    """The central 95% of the count, rounded outward. A plus marks an end that the cap may have lowered."""
    low, high = (
        words.count(row[name], rounding) + "+" * (name in row["lower_bounds"].split())
        for name, rounding in (("p2.5", math.floor), ("p97.5", math.ceil))
    )
    return low if low == high else f"{low}{between}{high}"
