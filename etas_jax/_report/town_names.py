"""What a town is called in a reader's language, and what else a reader may type for it.

GeoNames' other names come here without their languages, and mixed with old names and those of other places.
"""

import re
import unicodedata
from functools import cache
from pathlib import Path

from etas_jax._report.gazetteer import CITY, Entry, namesakes
from etas_jax._report.language import Language

_JAPANESE = re.compile("(?=.*[一-鿿])[一-鿿々ぁ-ヺ]+")
_KATAKANA = re.compile("[ァ-ー]+")
_HIRAGANA = re.compile("[ぁ-ゖ]+")
# The letters of a language, or else of its script, by CLDR's codes.
_LETTERS = {
    "ar": "ء-ي",
    "fa": "ء-بت-غف-قل-وپچژکگی",
    "ru": "А-яЁё",
    "uk": "А-ЩЬЮЯа-щьюяЄєІіЇїҐґ’'",
    "Arab": "ء-ۿ",
    "Armn": "Ա-և",
    "Beng": "\u0980-\u09ff",
    "Cyrl": "Ѐ-ӿ",
    "Deva": "\u0900-\u097f",
    "Ethi": "\u1200-\u137f",
    "Geor": "ა-ჿ",
    "Grek": "Ά-ώ",
    "Hans": "一-鿿",
    "Hant": "一-鿿",
    "Hebr": "א-ת'",
    "Khmr": "\u1780-\u17ff",
    "Kore": "가-힣",
    "Laoo": "\u0e80-\u0eff",
    "Mymr": "\u1000-\u109f",
    "Sinh": "\u0d80-\u0dff",
    "Thai": "\u0e00-\u0e7f",
}
# Nobody types the vowel marks of Arabic and Hebrew, or marks of direction.
_UNTYPED = dict.fromkeys([*range(0x591, 0x5C8), *range(0x64B, 0x653), 0x200E, 0x200F]) | {0x5BE: " ", 0x200C: " "}
_PERSIAN_KEYS = _UNTYPED | str.maketrans("يىك", "ییک")
# Hepburn's spellings as Unicode names the kana, with capitals for the small ones. In this order.
_SPELLINGS = (
    (r"[- ](shi|town|city|village)$|,.*", ""),
    (r"\bō", "oo"),
    (r"[ōó]|oh\b", "ou"),
    ("ū", "uu"),
    ("ī", "ii"),
    (r"m(?=[bmp])|\Bn(?=y)", "n'"),
    (r"t(?=ch)|([kstp])(?=\1)", "TU"),
    (r"sh(?=i)", "s"),
    (r"ch(?=i)|ts(?=u)", "t"),
    (r"j(?=i)", "z"),
    (r"f(?=u)", "h"),
    ("sh", "sy"),
    ("ch", "ty"),
    ("j", "zy"),
    (r"(?<=[kgsztnhbpmr])y", "iY"),
)


def shown_name(entry: Entry, say: Language) -> str:
    """The reader's own files come first. A town of a country that speaks the reader's language has its own name."""
    if say.messages and (given := _given_name(entry, say)):
        return given
    language = say.code.partition("_")[0]
    if language == "ja":
        found = _japanese_name(entry) if entry["countrycode"] == "JP" else _only_name(entry, _KATAKANA)
        return found or entry["name"]
    own = _table().get(entry["geonameid"])
    return own[0] if own and language != "en" and _tongue(entry["countrycode"])[0] == language else entry["name"]


def spellings(entry: Entry) -> list[str]:
    """GeoNames' name, the table's, and the likeliest few in the country's script. Some may repeat."""
    names = [entry["name"], *_table().get(entry["geonameid"], ())]
    if entry["countrycode"] == "JP":
        return [*names, _japanese_name(entry), _reading(entry, names)]
    return names + _in_own_script(entry)[: 6 if entry["population"] >= CITY else 3]


def _given_name(entry: Entry, say: Language) -> str | None:
    """An entry for a country renames all its towns of that name, unless the new name is known as another one's."""
    name, country = entry["name"], entry["countrycode"]
    if given := say.town(name, str(entry["geonameid"])):
        return given

    def has_it(town: Entry) -> bool:
        return given in town["alternatenames"] or given in spellings(town)

    given = say.town(name, country)
    return given if given and (has_it(entry) or not any(map(has_it, namesakes(name, country)))) else None


def _japanese_name(entry: Entry) -> str:
    """Where no characters can be trusted, the sound of the name: wrong ones would name another place."""
    own = _table().get(entry["geonameid"])
    return own[0] if own else _only_name(entry, _JAPANESE) or _kana(entry["name"], "KATAKANA")


def _reading(entry: Entry, names: list[str]) -> str:
    """A listed one if there is any, since Latin letters often leave long vowels out. Without the word for a city."""
    if listed := min(filter(_HIRAGANA.fullmatch, [*names, *entry["alternatenames"]]), key=len, default=""):
        return listed if re.search(r"\Bshi$", entry["name"]) or listed in names else listed.removesuffix("し")
    return _kana(entry["name"], "HIRAGANA")


def _only_name(entry: Entry, script: re.Pattern[str]) -> str | None:
    """The one name in that script, or else the one that is also listed with the word for a city, town or ward."""
    # Japan's own character set leaves out the simplified Chinese spellings.
    names = {
        name
        for name in filter(script.fullmatch, entry["alternatenames"])
        if name.encode("shift_jis", "ignore").decode("shift_jis") == name
    }
    if len(names) > 1:
        names &= {name[:-1] for name in names if name[-1] in "市町村区"}
    return names.pop() if len(names) == 1 else None


@cache
def _kana(name: str, script: str) -> str:
    """A name in Hepburn's letters as HIRAGANA or KATAKANA. Any other comes back as it is."""
    text = name.lower()
    for pattern, replacement in _SPELLINGS:
        text = re.sub(pattern, replacement, text)
    sounds = re.findall(r"TU|Y[auo]|[kgsztdnhbpmyrw]?[aiueo]|\w", text)
    try:
        return "".join(unicodedata.lookup(f"{script} LETTER {'SMALL ' * part[0].isupper()}{part}") for part in sounds)
    except KeyError:
        return name


def _in_own_script(entry: Entry) -> list[str]:
    """Likeliest first: the usual name tends to be the one that the rest vary or lengthen."""
    language, letters = _tongue(entry["countrycode"])
    if letters is None:
        return []
    keys = _PERSIAN_KEYS if language in ("fa", "ur") else _UNTYPED
    typed = (name.translate(keys) for name in entry["alternatenames"] if not name.isascii())
    names = list(dict.fromkeys(filter(letters.fullmatch, typed)))
    if len(names) <= 3:
        return names
    pairs = {name: set(zip(f" {name}", f"{name} ", strict=True)) for name in names}
    return sorted(names, key=lambda name: -sum(len(pairs[name] & other) for other in pairs.values()) / len(pairs[name]))


@cache
def _tongue(country: str) -> tuple[str, re.Pattern[str] | None]:
    """A country's main language, and a name in its letters unless they are Latin."""
    from babel.core import get_global

    language, script, _ = get_global("likely_subtags").get(f"und_{country}", "en_Latn_US").split("_")
    letters = _LETTERS.get(language) or _LETTERS.get(script)
    return language, re.compile(f"[{letters}][{letters} -]{{0,24}}") if letters else None


@cache
def _table() -> dict[int, list[str]]:
    """By GeoNames' number, a town's own name and then its other ones."""
    lines = Path(__file__).with_suffix(".tsv").read_text(encoding="utf-8").splitlines()
    rows = (line.split("\t") for line in lines if line[:1].isdigit())
    return {int(number): names for number, _, *names in rows}
