"""A forecast as it is issued: its windows, its warnings and its plain-word message."""

import math
from collections import abc
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from etas_jax._base.clock import DAY, DurationLike, parse_duration
from etas_jax._base.command import Command
from etas_jax._base.errors import InputError, warn
from etas_jax._catalog.frame import as_catalog
from etas_jax._data.events import MAGNITUDE_TOLERANCE, select
from etas_jax._evaluation import Evaluation, evaluate
from etas_jax._evaluation.judge import coverage_warnings
from etas_jax._evaluation.scores import count_scores
from etas_jax._forecast import Forecast
from etas_jax._report import outlook, words
from etas_jax._report.audience import Audience
from etas_jax._report.language import ENGLISH, Language
from etas_jax._report.notices import LIST_FALLS_SHORT, Notice, kind_of, notices
from etas_jax._report.shaking import ShakingForecast
from etas_jax._report.soundness import Soundness, soundness
from etas_jax._report.towns import whereabouts
from etas_jax._sequence import Sequence
from etas_jax._sequence.kind import DAMAGING
from etas_jax._sequence.record import most_telling

DURATIONS = ("1d", "7d", "30d")
_MOST_WINDOWS = 24
_UNLIKELY, _WORTH_RECALLING = 1 / 3, 0.05


def parse_durations(durations: abc.Sequence[DurationLike] | DurationLike) -> list[pd.Timedelta]:
    """Shortest first, each once."""
    given = durations if isinstance(durations, list | tuple | np.ndarray) else [durations]
    lengths = sorted({parse_duration(duration) for duration in given})  # type: ignore[arg-type]
    if not 0 < len(lengths) <= _MOST_WINDOWS:
        raise InputError(f"{len(lengths)} durations were given: give from 1 to {_MOST_WINDOWS}.")
    return lengths


def windows_of(forecast: Forecast, durations: abc.Sequence[DurationLike] | None = None) -> tuple[Forecast, ...]:
    """By default a day, a week and a month, as far as the forecast reaches, and its whole length."""
    whole = forecast.end - forecast.start
    if durations is None:
        durations = [*(length for length in parse_durations(DURATIONS) if length < whole), whole]
    return tuple(forecast.until(length) for length in parse_durations(durations))


@dataclass(frozen=True, eq=False)
class Bulletin:
    """`windows` share their start and their simulations, shortest first.

    `catalog` is what then happened, with `other_warnings` about it, and `evaluation` tests the `main` window against
    it. Methods that take `say` give English without it, whatever the audience reads.
    """

    windows: tuple[Forecast, ...]
    audience: Audience = Audience()
    catalog: pd.DataFrame | None = None
    evaluation: Evaluation | None = None
    other_warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, forecast: Forecast, durations: abc.Sequence[DurationLike] | None = None) -> "Bulletin":
        return cls(windows_of(forecast, durations))

    @property
    def sequence(self) -> Sequence | None:
        return None if self.whole.fit is None else self.whole.fit.sequence

    @property
    def kind(self) -> str:
        return "region" if self.sequence is None else self.sequence.kind

    @property
    def mainshock(self) -> pd.Series | None:
        """None for a region, which no one earthquake stands for."""
        return None if self.sequence is None or self.kind == "region" else self.sequence.mainshock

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

    @cached_property
    def soundness(self) -> Soundness:
        return Soundness("sound", (), ()) if self.whole.fit is None else soundness(self.whole.fit)

    @property
    def warnings(self) -> tuple[str, ...]:
        fit = self.whole.fit
        own = (*self.soundness.warnings, *(fit.warnings if fit else ()), *self.whole.warnings)
        tested = self.evaluation.warnings if self.evaluation else ()
        return tuple(dict.fromkeys((*self.other_warnings, *own, *tested)))

    def notices(self, say: Language = ENGLISH) -> list[Notice]:
        """What the warnings mean for the public."""
        return notices(self.warnings, say, self.soundness.verdict)

    @property
    def mainshock_magnitude(self) -> float | None:
        """None where simulated magnitudes stop short of it, which says nothing of its chance."""
        if self.mainshock is None or self.kind != "aftershocks":
            return None
        size = float(self.mainshock["magnitude"])
        return size if self.whole.mc <= size < self.whole.max_magnitude else None

    @cached_property
    def full_tables(self) -> tuple[pd.DataFrame, ...]:
        """Each window's table, with rows for the mainshock's magnitude as it is and as it reads."""
        sizes = self.whole._thresholds(None)
        if (main := self.mainshock_magnitude) is not None:
            for size in (main, max(words.as_large_as(main), self.whole.mc)):
                sizes += [size] * (not np.isclose(sizes, size, rtol=0, atol=MAGNITUDE_TOLERANCE).any())
        return tuple(window.table(magnitudes=sorted(sizes)) for window in self.windows)

    @cached_property
    def tables(self) -> tuple[pd.DataFrame, ...]:
        """The rows that the public sees, no two of which read alike."""
        sizes, main = self.full_tables[0]["magnitude"].tolist(), self.mainshock_magnitude
        if main is not None and (shown := max(words.as_large_as(main), self.whole.mc)) < main - MAGNITUDE_TOLERANCE:
            sizes = [size for size in sizes if size != main] + [shown]
        kept = words.distinct(sizes)
        return tuple(table[table["magnitude"].isin(kept)].reset_index(drop=True) for table in self.full_tables)

    def with_outcome(self, observed: pd.DataFrame) -> "Bulletin":
        """With what then happened. Only the main window is tested, as that takes seconds."""
        catalog, whole = as_catalog(observed), self.whole
        evaluation = evaluate(self.main, catalog)
        uncovered = (
            [] if evaluation.warnings != self.main.warnings else coverage_warnings(catalog, whole.start, whole.end)
        )
        for message in uncovered:
            warn(message)
        return replace(self, catalog=catalog, evaluation=evaluation, other_warnings=tuple(uncovered))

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
        main = self.mainshock_magnitude
        return main is not None and words.magnitude(magnitude) == words.magnitude(words.as_large_as(main))

    def chance(self, row: pd.Series) -> str:
        """A chance that the cap may have lowered is a lower bound, or unknown if it was near none."""
        text = words.chance(row["probability"], self.whole.simulations)
        if "probability" not in row["lower_bounds"].split() or text[0] == ">":
            return text
        return f"≥{text}" if text[0] != "<" else "unknown"

    @cached_property
    def headline_row(self) -> pd.Series:
        """A size that does damage, and about a unit below the mainshock, where the chance is worth stating."""
        table = self.tables[self.main_index]
        wanted = 5 if self.sequence is None else np.clip(np.floor(self.sequence.mainshock["magnitude"] - 0.7), 5, 7)
        return table.iloc[(table["magnitude"] - wanted).abs().argmin()]

    @cached_property
    def ways(self) -> tuple[outlook.Way, ...]:
        return () if self.mainshock is None else outlook.ways(self.main, float(self.mainshock["magnitude"]))

    @cached_property
    def ordinary(self) -> outlook.Ordinary | None:
        onset = self.whole.start if self.mainshock is None else self.mainshock["time"]
        return outlook.ordinary(self.main, float(self.headline_row["magnitude"]), onset)

    @cached_property
    def shaking(self) -> ShakingForecast:
        return ShakingForecast.of(self.main, self.audience)

    def cautions(self, say: Language = ENGLISH) -> list[str]:
        """About the shaking."""
        return self.shaking.cautions(None if self.sequence is None else self.sequence.mainshock["magnitude"], say)

    def assumed(self, say: Language = ENGLISH) -> list[str]:
        fit = self.whole.fit
        expectation = dict((fit.details.get("expectation") if fit and self.kind != "region" else None) or {})
        if expectation.get("activity") == "less" and not LIST_FALLS_SHORT.isdisjoint(map(kind_of, self.warnings)):
            del expectation["activity"]
        table = self.tables[self.main_index]
        row = table.iloc[(table["magnitude"] - DAMAGING).abs().argmin()]
        still = say(
            "{within} there is still {chance} of one or more earthquakes of magnitude {magnitude} or above.",
            within=say.within(self.main.end - self.main.start),
            chance=say.a_chance(self.chance(row)),
            magnitude=say.magnitude(row["magnitude"]),
        )
        return outlook.assumed(expectation, say, still if self._at_most(row) >= _WORTH_RECALLING else None)

    def _at_most(self, row: pd.Series) -> float:
        """A row's chance in the main window, had every stopped catalogue gone on to such an event."""
        return float(((self.main.counts(row["magnitude"]) > 0) | self.main.capped).mean())

    def place(self, say: Language = ENGLISH) -> str | None:
        """The mainshock's, such as "30 km south of Elazığ"."""
        shock = self.mainshock
        return None if shock is None else whereabouts(shock["longitude"], shock["latitude"], say)

    def title(self, say: Language = ENGLISH) -> str:
        return say("Aftershock forecast") if self.kind == "aftershocks" else say("Earthquake forecast")

    def subject(self, say: Language = ENGLISH) -> str:
        if (shock := self.mainshock) is None:
            west, east, south, north = self.whole.region.bounds
            sides = {"west": say.longitude(west), "east": say.longitude(east)}
            sides |= {"south": say.latitude(south), "north": say.latitude(north)}
            return say("For the region between {west} and {east}, and between {south} and {north}", **sides)
        values = {
            "magnitude": say.size(shock["magnitude"]),
            "time": say.moment(shock["time"]),
            "position": say.position(shock["longitude"], shock["latitude"]),
        }
        if self.kind == "swarm":
            return say("During a swarm, with a magnitude {magnitude} earthquake on {time}, at {position}", **values)
        return say("After the magnitude {magnitude} earthquake of {time}, at {position}", **values)

    def large_shocks(self, say: Language = ENGLISH) -> str | None:
        if self.sequence is None or (large := self.sequence.large_shocks).empty:
            return None
        named = []
        for shock in most_telling(self.sequence).itertuples():
            facts = (say.short_moment(shock.time), whereabouts(shock.longitude, shock.latitude, say))
            named.append(f"M{say.size(shock.magnitude)} ({', '.join(filter(None, facts))})")
        listed = "; ".join([*named, *[say("{count} more", count=len(large) - len(named))] * (len(large) > len(named))])
        if self.kind == "region":
            return say("Large earthquakes of late in the region: {list}.", list=listed)
        return say("Other large earthquakes so far: {list}.", list=listed)

    def headline(self, say: Language = ENGLISH) -> tuple[str, str, str]:
        """The main message, in three parts of which the middle one is the chance."""
        row, mark = self.headline_row, "\0"
        values = {
            "within": say.within(self.main.end - self.main.start),
            "chance": mark,
            "magnitude": say.magnitude(row["magnitude"]),
        }
        if self.kind == "aftershocks" and (place := self.place(say)):
            text = say(
                "{within} there is {chance} of one or more earthquakes of magnitude {magnitude} or above in the region "
                "around the epicentre, {place}.",
                place=place,
                **values,
            )
        else:
            text = say(
                "{within} there is {chance} of one or more earthquakes of magnitude {magnitude} or above somewhere in "
                "the region.",
                **values,
            )
        opening, _, ending = say.sentences(self.soundness.label(say), text).partition(mark)
        return opening, say.a_chance(self.chance(row)), ending.replace(mark, "")

    def comparison(self, say: Language = ENGLISH) -> str | None:
        """What follows the headline. A chance that is only a lower bound cannot be called ordinary."""
        chance = self.chance(self.headline_row)
        if self.ordinary is None or chance == "unknown" or (chance[0] == "≥" and not self.ordinary.is_exceeded):
            return None
        return self.ordinary.sentence(self.main.end - self.main.start, say)

    def expected_number(self, say: Language = ENGLISH) -> str:
        row = self.tables[self.main_index].iloc[0]
        values = {"magnitude": say.magnitude(row["magnitude"]), "range": count_range(row, say)}
        if row["p50"] == 0 and self._at_most(row) > _UNLIKELY:
            return say(
                "The number of earthquakes of magnitude {magnitude} or above could well be anywhere from {range}.",
                **values,
            )
        if row["p97.5"] == 0:
            return say("Most likely there will be no earthquake of magnitude {magnitude} or above.", **values)
        if row["p50"] == 0:
            return say(
                "Most likely there will be no earthquake of magnitude {magnitude} or above; the number could well be "
                "anywhere from {range}.",
                **values,
            )
        return say.plural(
            "Expect about {count} earthquake of magnitude {magnitude} or above; the number could well be anywhere "
            "from {range}.",
            "Expect about {count} earthquakes of magnitude {magnitude} or above; the number could well be anywhere "
            "from {range}.",
            int(row["p50"]),
            count=say.digits(words.count(row["p50"])) + "+" * ("p50" in row["lower_bounds"].split()),
            **values,
        )

    def ways_heading(self, say: Language = ENGLISH) -> str | None:
        within = say.within(self.main.end - self.main.start)
        heading = say("{within} one of these will happen, going by the largest earthquake:", within=within)
        return heading if self.ways else None

    def points(self) -> list[str]:
        """What follows the headline in plain text, about the same window."""
        ways = (way.words(self.whole.simulations, ENGLISH) for way in self.ways)
        cards = [self.ways_heading(), *(f"{name} ({meaning}): {chance}." for chance, name, meaning in ways)]
        return list(filter(None, [self.comparison(), *cards, self.expected_number(), self.large_shocks()]))

    def from_saved_fit(self) -> Command:
        """The command that makes this forecast again from the fit.nc beside its report."""
        whole, flags = self.whole, self.audience.flags.without_folders()
        options = {name: getattr(whole, name) for name in ("seed", "simulations", "method", "max_events")}
        options |= {"catalog": ["fit.nc"], "duration": [words.code(each.end - each.start) for each in self.windows]}
        return flags._replace(options=options | flags.options)


def count_range(row: pd.Series, say: Language = ENGLISH) -> str:
    """The central 95% of the count, rounded outward. A plus marks an end that the cap may have lowered."""
    low, high = (
        say.digits(words.count(row[name], rounding)) + "+" * (name in row["lower_bounds"].split())
        for name, rounding in (("p2.5", math.floor), ("p97.5", math.ceil))
    )
    return low if low == high else say("{low} to {high}", low=low, high=high)
