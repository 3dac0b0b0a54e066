"""Columns whose heading is a phrase, like "Depth of hypocentre below sea level", known by a word and their values."""

import re

import numpy as np

from etas_jax._catalog.header import mentions, missing_roles, role_of, words_of
from etas_jax._catalog.sample import Draft, Look

# Words that make a heading speak of something other than the quantity that it names.
_ASIDE = re.compile(
    r"\w*(error|station|count)s?|err(o|ore|eur)?s?|\w*(un|in)cert\w*|unc|\w*fehler|hata\w*|sd|std\w*|sigma|dev(iation)?|residual|rms|"
    r"accuracy|precision|resolution|n(st|ph|obs)\w*|no|num(ber)?|phases?|flag|fix\w*|code|qual\w*|"
    r"min\w*|max\w*|sec(onds?)?|upper|lower|top|bottom|diff\w*|range|class|bin|water|moho|slab|well|mainshock|"
    r"creat\w*|modif\w*|updat\w*|revis\w*"
)
_RANGES = {"mc": (-3, 10), "depth": (-10_000, 800_000), "magnitude": (-3, 10), "latitude": (-90, 90)}
_RANGES |= {"longitude": (-360, 360)}


def find_described(draft: Draft) -> None:
    """Fill the roles that no short name gave. Of several depths, one from sea level or the first does."""
    # The values alone find a time, unless its heading has a word that makes it pass for something else.
    timeless = "time" in missing_roles(draft.columns) and not any(draft.look(at).kind for at in draft.free())
    for role in (*("date", "time") * timeless, "event_type", "event_id", *_RANGES):
        found = described(draft, role) if role not in draft.columns else []
        if role == "depth":
            found = sorted(found, key=lambda at: not {"msl", "sea"} & set(draft.column(at).words))[:1]
        if len(found) == 1:
            draft.assume(role, found[0])


def described(draft: Draft, role: str) -> list[int]:
    """The unused columns whose heading mentions the role, and whose values could be its own."""
    return [
        position
        for position, name in enumerate(draft.names[:200])
        if draft.is_unused(position) and not role_of(name) and mentions(name, role)
        if role.startswith("event") or not any(map(_ASIDE.fullmatch, words_of(name)))
        if _could_be(draft.look(position), role)
    ]


def _could_be(look: Look, role: str) -> bool:
    if role in ("date", "time"):
        return look.kind in (("date",) if role == "date" else ("stamp", "clock"))
    if role == "event_type":
        return any(re.search("(?i)quake|blast|explosion", cell) for cell in look.cells)
    if role == "event_id":
        return len(set(look.cells)) > 0.9 * len(look.cells) and look.like(r"(?=.*\d)[!-~]+")
    values, (low, high) = look.numbers(role), _RANGES[role]
    return bool(len(values) and low <= np.median(values) <= high)
