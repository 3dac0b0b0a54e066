"""Each scale of intensity's own levels and words."""

from typing import NamedTuple

from etas_jax._report.language import Language

LEVELS = {"mmi": {"felt": 4, "strong": 6, "damaging": 7}, "jma": {"felt": 3, "strong": 5, "damaging": 6}}
DEGREES = {"mmi": (2, 3, 4, 5, 6, 7, 8, 9, 10), "jma": (1, 2, 3, 4, 5, 5.5, 6, 6.5, 7)}
"""Those that a map can show."""

_NUMERALS = ("I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII")


class Wording(NamedTuple):
    """`effects` are those of the three `LEVELS`, and `note` says what the table of them holds."""

    name: str
    effects: tuple[str, str, str]
    note: str


def wording(scale: str, say: Language) -> Wording:
    if scale == "jma":
        return Wording(
            say("JMA intensity (shindo)"),
            (say("3: most people feel it"), say("5 lower: things fall"), say("6 lower: weak houses harmed")),
            say("The chance of each JMA intensity (shindo) or more, at least once."),
        )
    return Wording(
        say("Modified Mercalli intensity"),
        (say("IV: noticed indoors"), say("VI: slight damage"), say("VII: weak buildings harmed")),
        say("The chance of each Modified Mercalli intensity or more, at least once."),
    )


def degree(intensity: float, scale: str, say: Language) -> str:
    """Such as VI, or the JMA's 5−."""
    if scale == "mmi" and intensity % 1 == 0:
        return _NUMERALS[int(intensity) - 1]
    if scale == "jma" and intensity in (5, 5.5, 6, 6.5):
        return say("{degree}+", degree=int(intensity)) if intensity % 1 else say("{degree}−", degree=int(intensity))
    return say.digits(f"{intensity:g}")


def chance_heading(intensity: float, scale: str, say: Language) -> str:
    if scale == "jma":
        return say("Chance of JMA intensity {intensity} or more", intensity=degree(intensity, scale, say))
    return say("Chance of shaking of intensity {intensity} or more", intensity=degree(intensity, scale, say))
