"""A reader's language and clock: translated sentences, with local dates and numbers.

Sentences are written in English where they are used, as `say("From {time}", time=say.moment(start))`, and the object
is always named `say`, so that the tests find them. Their translations are the gettext files `locales/CODE/*.po`, which
are read as they stand. Babel gives the dates and the signs in numbers.
"""

import gettext
import io
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import cache
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd

from etas_jax._base.errors import InputError, warn
from etas_jax._base.files import PathLike
from etas_jax._base.sphere import wrap_longitude
from etas_jax._report import words

LOCALES = Path(__file__).with_name("locales")
_FIELD = re.compile(r"\{(\w+)\}")
_NUMBER = re.compile(r"\d(?:[\d.,]*\d)?")
_CONTEXT = "\x04"
_ENGLISH_PLURAL = "n != 1"


@dataclass(frozen=True, eq=False)
class Language:
    """`messages` gives each English sentence's translation, as its plural forms and the rule that picks one."""

    code: str = "en"
    zone: str = "UTC"
    messages: Mapping[str, tuple[tuple[str, ...], str]] = field(default_factory=dict)

    def __call__(self, message: str, /, **values: object) -> str:
        """The sentence as plain text, with each `{name}` filled in."""
        return "".join(map(str, self.parts(message, **values)))

    def parts(self, message: str, /, **values: object) -> list[object]:
        """The sentence in pieces, with the values as they were given: for a template's `join`, where one is markup."""
        return _filled(self.messages[message][0][0] if message in self.messages else message, values)

    def plural(self, one: str, many: str, amount: float, /, **values: object) -> str:
        """`{count}` is the amount, unless it is given."""
        forms, rule = self.messages.get(one, ((one, many), _ENGLISH_PLURAL))
        form = forms[min(_plural_rule(rule)(int(amount) if amount % 1 == 0 else 2), len(forms) - 1)]
        return "".join(map(str, _filled(form, {"count": self.digits(words.amount(amount)), **values})))

    def town(self, name: str, country: str) -> str | None:
        """The name that the files give a town, under the context "town" and its country's code."""
        forms = self.messages.get(f"town {country}{_CONTEXT}{name}")
        return forms[0][0] if forms else None

    @property
    def is_english(self) -> bool:
        return self.code.split("_")[0] == "en"

    @property
    def tag(self) -> str:
        """For HTML's and XML's `lang`."""
        return self.code.replace("_", "-")

    @property
    def direction(self) -> str:
        return "ltr" if self.code == "en" else _locale(self.code).text_direction

    def in_english(self) -> "Language":
        """On the same clock."""
        return Language(zone=self.zone)

    def sentences(self, *sentences: str | None) -> str:
        """Joined as the script does it: Chinese and Japanese put no space after a full stop."""
        return " ".join(filter(None, sentences)).replace("。 ", "。")

    def digits(self, text: str) -> str:
        """Text whose numbers are written as in English, with the language's own decimal, thousands and percent."""
        if self.code == "en":
            return text
        marks, percent = _number_marks(self.code)
        text = re.sub(f"({_NUMBER.pattern})%", lambda found: percent.replace("#", found[1]), text)
        return _NUMBER.sub(lambda found: found[0].translate(marks), text)

    def whole(self, number: float) -> str:
        """A count in full, with its thousands marked."""
        return self.digits(f"{number:,.0f}")

    def magnitude(self, threshold: float) -> str:
        """As in "magnitude 5 or above". For one earthquake's, see `size`."""
        return self.digits(words.magnitude(threshold))

    def size(self, magnitude: float) -> str:
        return self.digits(words.size(magnitude))

    def chance(self, probability: float, simulations: int) -> str:
        """A percentage such as 12% or <0.1%, for a table."""
        return self.digits(words.chance(probability, simulations))

    def a_chance(self, text: str) -> str:
        """The text of `words.chance` within a sentence: "an 8% chance", or "less than a 0.1% chance" for <0.1%."""
        say, percent = self, self.digits(text.lstrip("<>≥"))
        phrase = {
            "<": say("less than a {percent} chance", percent=percent),
            ">": say("more than a {percent} chance", percent=percent),
            "≥": say("at least a {percent} chance", percent=percent),
            "u": say("an unknown chance"),
        }.get(text[0], say("a {percent} chance", percent=percent))
        return re.sub(r"\ba (?=8|11%|18%)", "an ", phrase) if self.is_english else phrase

    def within(self, duration: pd.Timedelta) -> str:
        """The opening of a sentence, such as "In the next week". Each is whole, since words agree with the unit."""
        say, (amount, unit) = self, words.in_units(duration)
        return {
            "hour": say("In the next hour"),
            "day": say("In the next day"),
            "week": say("In the next week"),
            "month": say("In the next month"),
            "year": say("In the next year"),
        }.get(words.period(duration)) or {
            "second": say.plural("In the next {count} second", "In the next {count} seconds", amount),
            "minute": say.plural("In the next {count} minute", "In the next {count} minutes", amount),
            "hour": say.plural("In the next {count} hour", "In the next {count} hours", amount),
            "day": say.plural("In the next {count} day", "In the next {count} days", amount),
        }[unit]

    def next(self, duration: pd.Timedelta) -> str:
        """A heading, such as "Next week"."""
        say, (amount, unit) = self, words.in_units(duration)
        return {
            "hour": say("Next hour"),
            "day": say("Next day"),
            "week": say("Next week"),
            "month": say("Next month"),
            "year": say("Next year"),
        }.get(words.period(duration)) or {
            "second": say.plural("Next {count} second", "Next {count} seconds", amount),
            "minute": say.plural("Next {count} minute", "Next {count} minutes", amount),
            "hour": say.plural("Next {count} hour", "Next {count} hours", amount),
            "day": say.plural("Next {count} day", "Next {count} days", amount),
        }[unit]

    def moment(self, time: pd.Timestamp) -> str:
        """The date in full, the time and its zone, such as 6 Şubat 2023, 04:17 UTC+3."""
        return self._moment(time, "long")

    def short_moment(self, time: pd.Timestamp) -> str:
        """With the month abbreviated."""
        return self._moment(time, "medium")

    def zone_name(self, time: pd.Timestamp) -> str:
        """Its letters, or the offset where there are none or they stand for another offset too within a year."""
        local = time.tz_convert(ZoneInfo(self.zone))
        name, instant = local.tzname() or "", local.tz_convert("UTC").floor("s").to_pydatetime()
        around = ((instant + timedelta(weeks=weeks)).astimezone(local.tzinfo) for weeks in range(-54, 55, 3))
        if name.isalpha() and all(each.tzname() != name or each.utcoffset() == local.utcoffset() for each in around):
            return name
        hours, minutes = f"{local:%z}"[:3], f"{local:%z}"[3:5]
        return f"UTC{hours[0]}{int(hours[1:])}" + f":{minutes}" * (minutes != "00")

    def day(self, time: pd.Timestamp) -> str:
        """The local day and month, for an axis."""
        local = time.tz_convert(ZoneInfo(self.zone))
        if self.code == "en":
            return f"{local.day} {local.month_name()[:3]}"
        return self._date(local, _locale(self.code).datetime_skeletons["MMMd"].pattern)

    def longitude(self, degrees: float, form: str = "g") -> str:
        say, value = self, round(float(wrap_longitude(degrees)), 8)
        angle = self.digits(f"{abs(value):{form}}")
        sided = say("{angle}°E", angle=angle) if value > 0 else say("{angle}°W", angle=angle)
        return f"{angle}°" if abs(value) in (0, 180) else sided

    def latitude(self, degrees: float, form: str = "g") -> str:
        say, angle = self, self.digits(f"{abs(value := round(float(degrees), 8)):{form}}")
        return say("{angle}°N", angle=angle) if value > 0 else say("{angle}°S", angle=angle) if value else f"{angle}°"

    def position(self, longitude: float, latitude: float) -> str:
        return f"{self.latitude(latitude, '.2f')} {self.longitude(longitude, '.2f')}"

    def small_print(self) -> str:
        """What every page says of its clock and its translation. An agency that reviews one rewords the latter."""
        say = self
        notice = say("Translated from English. The translation is model-made and has not been reviewed.")
        return self.sentences(
            say("All times are UTC.") if self.zone == "UTC" else say("Local times are in {zone}.", zone=self.zone),
            None if notice.startswith("Translated from English. The") else notice,
        )

    def _date(self, local: pd.Timestamp, form: str) -> str:
        from babel.dates import format_date

        return format_date(local.date(), form, _locale(self.code))

    def _moment(self, time: pd.Timestamp, form: str) -> str:
        say, local = self, time.tz_convert(ZoneInfo(self.zone))
        month = local.month_name()[: None if form == "long" else 3]
        date = f"{local.day} {month} {local.year}" if self.code == "en" else self._date(local, form)
        text = say("{date}, {hours}:{minutes}", date=date, hours=f"{local:%H}", minutes=f"{local:%M}")
        return f"{text} {self.zone_name(time)}"


ENGLISH = Language()


def shipped() -> list[str]:
    return ["en", *sorted(path.name for path in LOCALES.iterdir() if path.is_dir())]


def load_language(language: PathLike | None = None, local_time: str | None = None) -> Language:
    """`language` is a code such as "tr" or "es_MX", or a .po file or a folder of them.

    Files of one's own name their language in their header or their name, and take precedence over the shipped ones.
    """
    zone, name = _checked_zone("UTC" if local_time is None else local_time), "en" if language is None else language
    if name == "en":
        return replace(ENGLISH, zone=zone)
    own: dict[str, Any] = {}
    if isinstance(name, str) and re.fullmatch(r"[A-Za-z]{2,3}([_-]\w+)*", name) and name[:2].lower() in shipped():
        code = checked_code(name)
    elif name and Path(name).exists():
        code, own = _read_own(Path(name))
    else:
        code = ""
    folder = LOCALES / code.split("_")[0]
    if not own and folder.name not in shipped():
        raise InputError(
            f"Unknown language {str(name)!r}: choose from {', '.join(shipped())}, or give a .po file or a folder of "
            f"them. To add a language, translate a copy of {LOCALES / 'es'}."
        )
    found = Language(code, zone, {**_shipped_messages(folder), **own})
    if own and not found.is_english:
        wanted = [message for message in _shipped_messages(LOCALES / "es") if _CONTEXT not in message]
        if missing := [message for message in wanted if message not in found.messages]:
            warn(
                f"{len(missing)} of {len(wanted)} sentences have no translation in {name}, or one marked fuzzy, and "
                f"appear in English. The first is {missing[0]!r}."
            )
    return found


def _filled(template: str, values: Mapping[str, object]) -> list[object]:
    """Not `str.format`, which would let a translation reach into the values."""
    return [values[piece] if index % 2 else piece for index, piece in enumerate(_FIELD.split(template))]


@cache
def _plural_rule(expression: str) -> Callable[[int], int]:
    return gettext.c2py(expression)


@cache
def _locale(code: str) -> Any:
    from babel import Locale

    return Locale.parse(code)


@cache
def _number_marks(code: str) -> tuple[dict[int, str], str]:
    """What stands for the English point and comma, and where the percent sign goes about a number "#"."""
    from babel import numbers

    locale = _locale(code)
    marks = {ord("."): numbers.get_decimal_symbol(locale), ord(","): numbers.get_group_symbol(locale)}
    return marks, numbers.format_percent(0.01, locale=locale).replace("1", "#")


def _checked_zone(zone: str) -> str:
    try:
        return ZoneInfo(zone).key
    except (LookupError, ValueError, OSError, TypeError):
        raise InputError(f"Unknown time zone {zone!r}: give a name such as Europe/Istanbul or Asia/Tokyo.") from None


def checked_code(code: str) -> str:
    from babel import UnknownLocaleError

    try:
        return str(_locale(code.replace("-", "_")))
    except (UnknownLocaleError, ValueError):
        raise InputError(
            f"Unknown language {code!r}: give a code such as tr or es_MX. A .po file states its own in the header's "
            "line Language."
        ) from None


@cache
def _shipped_messages(folder: Path) -> dict[str, Any]:
    return {key: value for path in sorted(folder.glob("*.po")) for key, value in _read(path)[1].items()}


def _read_own(place: Path) -> tuple[str, dict[str, Any]]:
    files = {path: _read(path) for path in (sorted(place.glob("*.po")) if place.is_dir() else [place])}
    messages = {key: value for _, found in files.values() for key, value in found.items()}
    if not messages:
        raise InputError(f"{place} holds no translation: give a .po file with some msgstr filled in, or its folder.")
    codes = {checked_code(code or path.stem) for path, (code, _) in files.items()}
    if len(codes) > 1:
        raise InputError(f"{place} holds several languages ({', '.join(sorted(codes))}): give one file of them.")
    return codes.pop(), messages


def _read(path: Path) -> tuple[str, dict[str, Any]]:
    """The language that a file's header names, and its finished translations."""
    from babel.messages.pofile import PoFileError, read_po

    try:
        text = path.read_text(encoding="utf-8-sig")
        catalog = read_po(io.StringIO(text), abort_invalid=True)
        _plural_rule(rule := catalog.plural_expr)
    except (PoFileError, ValueError, LookupError, OSError) as error:
        raise InputError(f"Cannot read {path} ({error}): give a gettext .po file, saved as UTF-8.") from None
    messages = {}
    for entry in catalog:
        english, forms = ((item,) if isinstance(item, str) else tuple(item or ()) for item in (entry.id, entry.string))
        if not english[0] or entry.fuzzy or not forms or not all(forms):
            continue
        # A plural form may leave its number out, as in "In the next second".
        fields, spare = set(_FIELD.findall(english[0])), {"count"} if entry.pluralizable else set()
        for form in forms:
            if set(_FIELD.findall(form)) | spare != fields | spare:
                kept = ", ".join(f"{{{name}}}" for name in sorted(fields)) or "no name in braces"
                raise InputError(
                    f"{path}, line {entry.lineno}: the translation of {english[0]!r} must hold {kept}, as the English "
                    "does."
                )
        messages[f"{entry.context}{_CONTEXT}{english[0]}" if entry.context else english[0]] = (forms, rule)
    named = re.search(r'^"Language: *([\w-]+)', text, re.MULTILINE)
    return named[1] if named else "", messages
