"""What the warnings mean for the public, in the reader's language.

A warning is an English sentence for the seismologist, and saved fits and archives keep nothing else of it. So its kind
is told from its words. tests/report/test_notices.py provokes each one, and fails if a rewording changes its kind. When
you reword one, keep its old words here too.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

from etas_jax._report.language import ENGLISH, Language
from etas_jax._report.soundness import Soundness

OTHER = "other"
# The gravest come first, since a printed sheet has room for few.
_WORDS = {
    "large_unread": r"may be a large earthquake, and a forecast",
    "larger": r"^The feed has revised the mainshock to",
    "outside": r"^The region that an analyst set leaves out",
    "stale": r"^The catalogue holds nothing in the",
    "missing": r"^Events may be missing from|does not end with STOP|^The catalogue now has \S+ events where the fit"
    r"|^An analyst has said that the catalogue is behind",
    "steep": r"^These magnitudes fall off steeply",
    "size_limit": r"but simulated events stop at",
    "capped": r"were stopped at the cap",
    "other_depth": r"lies at another depth",
    "times": r"a blank hour or minute|were read as Gregorian|has no times of day|are at one instant"
    r"|^The catalogue dates .* in the future",
    "unread": r"could not be read and|fewer fields than the header",
    "twice": r"^The catalogue may list earthquakes twice|holds several catalogues",
    "no_aftershocks": r"^No aftershock of the",
    "no_mainshock": r"^No large earthquake is under way",
    "short_past": r"^The feed did not give the area's events",
    "rupture": r"^The rupture that was given",
    "rough": r"^Some draws of|draws diverged|too few to tell whether|got stuck at one point|^The chains disagree"
    r"|independent ones|\(Pareto k|^The estimate (lies on a boundary|of \S+ collapsed)|^The search for the maximum"
    r"|^The sparse likelihood differs|^The background map still moved|to go on longer, give draws",
    "outcome": r"^The catalogue (is empty, so the forecast is judged|(ends|starts) at \S+ (before|after) the window)",
    # Another sampler stood in. If that one fell short too, it has a warning of its own.
    "method": r"^(NUTS did not pass|The sparse likelihood stayed).* so this fit is by sampler 'laplace'",
}
LIST_FALLS_SHORT = frozenset(("large_unread", "stale", "missing"))
"""The kinds under which a sequence may look quieter than it is."""


class Notice(NamedTuple):
    """`kind` is that of a warning, or the verdict on a fit that is not sound."""

    kind: str
    text: str


def kind_of(warning: str) -> str:
    return next((kind for kind, words in _WORDS.items() if re.search(words, warning)), OTHER)


def notices(warnings: Iterable[str], say: Language = ENGLISH, verdict: str = "sound") -> list[Notice]:
    """One for each kind that matters to the public. The alarm of a fit that is not sound speaks for its checks."""
    kinds = set(map(kind_of, warnings)) - {"method"} - ({"rough"} if verdict != "sound" else set())
    texts = _texts(say) if kinds else {}
    return [Notice(kind, texts[kind]) for kind in (*_WORDS, OTHER) if kind in kinds]


def with_alarm(warnings: Iterable[str], say: Language = ENGLISH, verdict: str = "sound") -> list[Notice]:
    """For where numbers go without a page: the fit's alarm, if any, and then the notices."""
    found = Soundness(verdict, (), ())
    alarm = say.sentences(found.label(say), found.sentence(say))
    return [*[Notice(verdict, alarm)] * bool(alarm), *notices(warnings, say, verdict)]


def described(warnings: Iterable[str], say: Language, verdict: str = "sound") -> list[dict[str, str]]:
    """For JSON, in English and in the page's language."""
    given = list(warnings)
    pairs = zip(with_alarm(given, ENGLISH, verdict), with_alarm(given, say, verdict), strict=True)
    return [english._asdict() | {"text_local": local.text} for english, local in pairs]


def _texts(say: Language) -> dict[str, str]:
    return {
        "large_unread": say(
            "An entry in the list of earthquakes could not be read, and it may be a large one. If so, the true chances "
            "are far higher."
        ),
        "larger": say("The earthquake may be larger than this forecast assumes. If so, the true chances are higher."),
        "outside": say(
            "Many aftershocks lie outside the area of this forecast and are not counted, so the true chances are "
            "higher."
        ),
        "stale": say("The list of earthquakes may be out of date. If so, the true chances are higher."),
        "missing": say("Some earthquakes may be missing from the list, so the true chances may be higher."),
        "steep": say(
            "The listed magnitudes may understate the larger earthquakes, so the true chances of large ones may be far "
            "higher."
        ),
        "size_limit": say(
            "The forecast leaves out earthquakes as large as one that has already struck here. They can happen again."
        ),
        "capped": say(
            "Some simulations grew so active that they were stopped early, so the true numbers may be higher than "
            "those shown."
        ),
        "other_depth": say(
            "Another earthquake struck at a very different depth. Its aftershocks are not counted here, and come on "
            "top of these chances."
        ),
        "times": say("Some times in the list of earthquakes seem wrong, so the true chances may be higher or lower."),
        "unread": say(
            "Some entries in the list of earthquakes could not be read, so the true chances may be a little higher."
        ),
        "twice": say("Some earthquakes may be listed more than once, so the true chances may be lower."),
        "no_aftershocks": say(
            "No aftershock has been counted yet, so these are the chances for a typical sequence. This one may be more "
            "active or less."
        ),
        "no_mainshock": say("The area was chosen automatically. The forecast says nothing of earthquakes outside it."),
        "short_past": say("Part of the area's earthquake history was not available, so the chances are less certain."),
        "rupture": say("The map of the fault could not be used, so earthquakes may strike elsewhere than shown."),
        "rough": say("The earthquakes so far do not settle the model well, so the chances are rough."),
        "outcome": say("The list does not cover the whole period, so more may have happened than is shown."),
        OTHER: say(
            "This forecast carries a technical warning that may affect its numbers. Ask a seismologist before you "
            "rely on them."
        ),
    }
