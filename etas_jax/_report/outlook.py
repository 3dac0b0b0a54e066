"""What the numbers mean: the ways in which a window may go, an ordinary one beside it, and what was assumed."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from etas_jax._base.clock import DAY, days_since
from etas_jax._data.events import MAGNITUDE_TOLERANCE, at_least
from etas_jax._data.feed import MAY_BE_SATURATED
from etas_jax._forecast import Forecast
from etas_jax._report import words
from etas_jax._report.language import Language
from etas_jax._sequence.kind import DAMAGING

SIMILAR = 0.5
"""An earthquake is similar to the mainshock from this far below its magnitude."""

_FORESHOCK_DAYS = 30
_NOTABLE_RATIO, _NOTABLE_CHANCE = 1.5, 0.05
_UNSETTLED_SD = 0.08
_LEAST_PAST_DAYS, _MOST_PAST_DAYS = 90, 3652


class Way(NamedTuple):
    """The chance that the window's largest event is at least `low` and below `high`. None is an open end.

    `bound` is "lower" or "upper" where the cap on the simulations may have moved the chance.
    """

    name: str
    low: float | None
    high: float | None
    probability: float
    bound: str | None = None

    def words(self, simulations: int, say: Language) -> tuple[str, str, str]:
        """The chance, the name and the meaning."""
        # Where both lie on a half, the first card must round down, as the table's row rounds up.
        chance = words.chance(self.probability - 1e-9 * (self.low is None), simulations)
        if self.bound and chance[0] not in "<>":
            chance = f"{'≥' if self.bound == 'lower' else '≤'}{chance}"
        elif self.bound and (chance[0] == "<") == (self.bound == "lower"):
            chance = "?"
        low, high = (None if size is None else say.magnitude(size) for size in (self.low, self.high))
        if self.name == "uncounted":
            meaning = say("none of magnitude {high} or above, but smaller ones are not counted", high=high)
        elif self.low is None:
            meaning = say("they can do slight damage nearby, but none is of magnitude {high} or above", high=high)
        elif self.high is None:
            meaning = say("magnitude {low} or above", low=low)
        else:
            meaning = say("magnitude {low} or above, but below {high}", low=low, high=high)
        names = {
            "dies_down": say("Only small earthquakes"),
            "uncounted": say("Damage is still possible"),
            "damaging": say("Shocks that can do damage"),
            "similar": say("A similar shock follows"),
            "larger": say("A larger one follows"),
            "similar_or_larger": say("A similar or larger shock follows"),
        }
        return say.digits(chance), names[self.name], meaning


def ways(forecast: Forecast, mainshock: float) -> tuple[Way, ...]:
    """By the largest earthquake that people would live through. They exclude each other and add up to 1.

    The first is quiet only if it rules out every damaging size, and one like the mainshock. A way is left out where
    its range would read as empty, or the simulated sizes do not reach it.
    """
    if mainshock < forecast.mc - MAGNITUDE_TOLERANCE:
        return ()

    def counted(size: float) -> float:
        """`mc` takes the place of a size that is below it or reads as it does, as in the table."""
        return words.distinct([forecast.mc, max(size, forecast.mc)])[-1]

    larger = counted(words.as_large_as(mainshock))
    reading = float(words.magnitude(similar := round(larger - SIMILAR, 6)))
    similar = counted(reading if reading % 1 == 0 else similar)  # A whole magnitude has its own row in the table.
    damaging = min(counted(DAMAGING), similar)
    names = {words.magnitude(damaging): "damaging", words.magnitude(similar): "similar"}
    names.setdefault(words.magnitude(larger), "larger")
    edges = [edge for edge in words.distinct([damaging, similar, larger]) if edge < forecast.max_magnitude]
    if not edges:
        return ()
    reached = [1.0, *map(forecast.probability, edges), 0.0]
    first = "uncounted" if forecast.mc > DAMAGING + MAGNITUDE_TOLERANCE else "dies_down"
    named = [first, *(names[words.magnitude(edge)] for edge in edges)]
    if named[-1] == "similar":
        named[-1] = "similar_or_larger"

    def bound(kind: str, edge: float) -> str | None:
        """Stopped catalogues count only once they could move a whole percentage."""
        return kind if (forecast.counts(edge)[forecast.capped] == 0).sum() >= 0.005 * forecast.simulations else None

    bounds = [bound("upper", edges[0]), *[None] * (len(edges) - 1), bound("lower", edges[-1])]
    return tuple(map(Way, named, [None, *edges], [*edges, None], (-np.diff(reached) + 0.0).tolist(), bounds))


class Ordinary(NamedTuple):
    """The chance of `magnitude` or above in a window of ordinary times, and how many times that the forecast's is.

    `basis` is "catalogue" where `days` of it were read, or "model" where it begins too late.
    """

    magnitude: float
    probability: float
    ratio: float
    basis: str
    days: float

    @property
    def is_exceeded(self) -> bool:
        """Large chances can differ by much while their ratio stays near 1."""
        return self.ratio >= _NOTABLE_RATIO or (self.ratio - 1) * self.probability >= _NOTABLE_CHANCE

    def sentence(self, duration: pd.Timedelta, say: Language) -> str:
        """Against a chance that is too small to state, the ratio is only bounded."""
        values = {
            "ordinary": say("in an ordinary week here")
            if duration == 7 * DAY
            else say("in an ordinary period of the same length here"),
            "percent": say.digits(words.chance(self.probability)),
        }
        tiny = self.probability < words.FINEST
        ratio = self.ratio * min(self.probability / words.FINEST, 1)
        if not self.is_exceeded:
            text = say("That is no more than about the chance {ordinary} ({percent}).", **values)
        elif ratio < (2 if tiny else _NOTABLE_RATIO):
            text = say("That is higher than the chance {ordinary} ({percent}).", **values)
        elif tiny:
            step = 10 ** math.floor(math.log10(ratio))
            times = say.digits(words.times(ratio // step * step))
            text = say("That is more than {times} times the chance {ordinary} ({percent}).", times=times, **values)
        else:
            times = say.digits(words.times(ratio))
            text = say("That is about {times} times the chance {ordinary} ({percent}).", times=times, **values)
        assumed = say("The catalogue is too short to measure ordinary times, so the model's assumption stands in.")
        return say.sentences(text, assumed if self.basis == "model" else None)


def ordinary(forecast: Forecast, magnitude: float, onset: pd.Timestamp) -> Ordinary | None:
    """From up to ten years of the region's events, ending a month before `onset`.

    Those years are cut into windows as long as the forecast's, so that a past sequence counts as one busy spell. Each
    event reaches the magnitude with the chance that the fitted magnitude law gives.
    """
    if (fit := forecast.fit) is None:
        return None
    events, share = fit.sequence.catalog, float(forecast._shares(magnitude).mean())
    times, last = events["time"][at_least(events["magnitude"], fit.model.mc)], onset - _FORESHOCK_DAYS * DAY
    days = min((last - min(fit.start, times.min(), fit._problem.events["time"].min())) / DAY, _MOST_PAST_DAYS)
    if days >= max(_LEAST_PAST_DAYS, forecast._days):
        count = int(days // forecast._days)
        window = np.floor(-days_since(times, last) / forecast._days)
        held = np.unique(window[(window >= 0) & (window < count)], return_counts=True)[1]
        # Half an event more, since a quiet past does not make the chance nothing.
        chance, basis = float((1 - (1 - share) ** held).sum() + share / 2) / count, "catalogue"
    else:
        rate = float(np.median(fit.draws["mu"])) if "mu" in fit.draws else 0.0
        chance, basis, days = -math.expm1(-rate * forecast._days * share), "model", 0.0
    if not chance > 1e-12:
        return None
    # Where few simulations held such an event, the magnitude law may show that they were too few.
    now = forecast.probability(magnitude)
    now = now if now * forecast.simulations >= 10 else max(now, forecast.poisson_probability(magnitude))
    return Ordinary(magnitude, min(chance, 1.0), now / min(chance, 1.0), basis, days)


def assumed(expectation: Mapping[str, Any], say: Language, still: str | None = None) -> list[str]:
    """What the prior expected of the mainshock, and how the sequence compares, from `fit.details["expectation"]`.

    The sentence `still` follows anything that could reassure.
    """
    ratio, found = expectation.get("relative_to_typical"), expectation.get("observed_over_expected")
    setting, past, start = expectation.get("setting"), expectation.get("past_events"), []
    if deep := setting == "deep" and (ratio is None or ratio < 1):
        start.append(say("Deep earthquakes like this one have few aftershocks."))
    elif setting == "unknown depth":
        start.append(say("The earthquake's depth is not known, so the forecast allows for more possibilities."))
    if few := ratio is not None and ratio < 2 / 3:
        start.append(
            say(
                "The forecast began by expecting about {percent} of the aftershocks of a typical shallow earthquake "
                "of this size.",
                percent=say.digits(words.share(ratio or 0)),
            )
        )
    elif ratio is not None and ratio >= 1.5:
        start.append(
            say(
                "The forecast began by expecting about {times} times the aftershocks of a typical shallow earthquake "
                "of this size.",
                times=say.digits(words.times(ratio)),
            )
        )
    elif ratio is not None:
        start.append(
            say("The forecast began by expecting the aftershocks of a typical shallow earthquake of this size.")
        )
    if past:
        start.append(
            say.plural(
                "It drew on {count} earlier earthquake in the area.",
                "It drew on {count} earlier earthquakes in the area.",
                past,
            )
        )
    times = say.digits(words.times(found or 1, 2 if (found or 1) < 3 else 1))
    activity = {
        "more": say("So far this sequence is more active than expected: about {times} times as active.", times=times),
        "less": say(
            "So far this sequence is less active than expected: about {percent} as active.",
            percent=say.digits(words.share(found or 0)),
        ),
        "as expected": say("So far this sequence is about as active as expected."),
        "too early": say("It is too early to tell whether this sequence is more or less active than that."),
        "behind": say(
            "This soon after a large earthquake many aftershocks are missing from the list, so a short list does not "
            "mean a quiet sequence. Until the list can tell, the forecast leans on what usually follows."
        ),
    }.get(expectation.get("activity", ""))
    if expectation.get("activity") == "less" or ((deep or few) and expectation.get("activity") != "more"):
        activity = say.sentences(activity, still)
    live = []
    if "magnitude_sd" in expectation:
        live.append(say("The list is a live one, so the forecast allows for earthquakes that are not yet on it."))
        if expectation["magnitude_too_low"] >= MAY_BE_SATURATED:
            live.append(
                say(
                    "The first magnitude of a great earthquake is often too low, and the forecast allows for that. "
                    "If it is raised, the chances and the area will grow."
                )
            )
        elif expectation["magnitude_sd"] >= _UNSETTLED_SD:
            live.append(say("The magnitude is a first estimate, and the forecast allows for a revision."))
    return [text for text in (say.sentences(*start), activity, say.sentences(*live)) if text]
