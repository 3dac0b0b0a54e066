"""Which column holds what, from the names in a header."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

# For each role, groups of names from the surest to the weakest, in lower case without accents or punctuation.
_NAMES = {
    "time": (
        "time origintime datetime timestring timestamp eventtime origindatetime dateandtime datetimestring otime "
        "isotime eventdatetime tempoorigine fechahora dataora datumzeit",
        "hhmmss hhmmssss hhmm hrmn hrmin hrmnsec timeofday "
        "oluszamani zaman saat hora ora heure uhrzeit zeit tiempo waktu",
        "decimalyear decyear yeardecimal decyr epoch epochtime unixtime unixtimestamp unix mjd datenum",
        "days elapsed elapsedtime origin ot t",
    ),
    "date": (
        "date origindate eventdate yyyymmdd yyymmdd yymmdd ddmmyy ddmmyyyy mmddyy mmddyyyy "
        "olustarihi tarih fecha data datum tanggal",
    ),
    "year": ("year yr yyyy anno ano annee jahr yil 年 년", "yy"),
    "month": ("month mon mo mese mes mois monat ay 月 월",),
    "day": ("day dy dd da giorno dia jour tag gun 日 일",),
    "day_of_year": ("dayofyear doy jday julianday julday yday",),
    "hour": ("hour hr hh ho stunde 時 时 시",),
    "minute": ("minute minutes min mi minuto dakika 分 분",),
    "second": ("second seconds sec secs ss se secondo segundo seconde sekunde saniye 秒 초",),
    "millisecond": ("millisecond milliseconds millisec millis msec",),
    "zone": ("timezone tz utcoffset gmtoffset tzoffset",),
    "longitude": (
        "longitude lon long lng longitudine longitud boylam lange laenge langengrad bujur evlo lengd lengdegrad "
        "lengte "
        "долгота μηκος 経度 經度 经度 東経 東經 东经 西経 西經 西经 경도",
    ),
    "latitude": (
        "latitude lat latitudine latitud enlem breite breitengrad lintang evla breidd breddegrad breedte "
        "широта πλατος 緯度 纬度 北緯 北纬 南緯 南纬 위도",
    ),
    "depth": (
        "depth dep profondita profundidad profundidade profondeur prof tiefe derinlik der kedalaman evdp dypi diepte "
        "глубина βαθος 深さ 深度 깊이",
    ),
    "magnitude": (
        "preferredmagnitude prefmag",
        "magnitude mag magn magnitudo magnitud buyukluk xm magnitudevalue магнитуда μεγεθος 規模 规模 震级 震級 "
        "マグニチュード 규모",
        "m",
        "mw ml mb ms md mj mjma mww mlv mlh mn mwp momentmagnitude localmagnitude",
    ),
    "event_id": ("eventid evid publicid eqid unid depremkodu quakeid cuspid idevento", "id"),
    "mc": ("mccurrent", "mc mcomp completeness completenessmagnitude magnitudeofcompleteness"),
    "event_type": ("eventtype evtype etype et", "type tip tipo"),
    "status": ("status evaluationstatus reviewstatus", "quality"),
    "updated": ("updated modificationtime lastupdate",),
    "catalog_id": ("catalogid",),
    "listed": ("listed",),
    "unlisted": ("unlisted",),
}
TYPED = len(_NAMES["magnitude"]) - 1
_UNITS = re.compile(
    r"(?:in)?(utc|gmt|z|locale?|lt|iso|iso8601|jst|days?|hours?|years?|seconds|sec|[mun]?s|epoch(?:ms|s)?|unix|"
    r"km|m|meters|metres|(?:deg|degrees?|dd)?[nsew]?|wgs84)"
)
_BRACKETS = r"[(（].*?[)）]|\[.*?\]"
_ANGLE_PART = re.compile(
    r"(?P<axis>\w+?)(?:(?P<degrees>d)|(?P<minutes>m|mn|mins?|minut[eo]s?)|(?P<seconds>secs?|seconds?)|"
    r"(?P<side>hem|hemi|hemisphere|dir|direction|side|sign|ref))"
)
# Words of the columns that often stand beside the ones wanted, with values that could pass for theirs.
_OTHER = re.compile(
    r"[xyz]|e[xyzh]|er[hzxy]|\w*err\w*|\w*uncert\w*|unc|sd|std|sigma|\w*rms|\w*gap|az\w*|d?min|dist\w*|"
    r"n(st|ph|obs)\w*|count|\w*type|intens\w*|mmi|cdi|sig|felt|strike|dip|rake|energy|moment|elev\w*|"
    r"(ea|we)sting|(nor|sou)thing|utm|dur\w*|q|qual\w*|fix\w*|cluster|weight|prob\w*|"
    r"creat\w*|modif\w*|updat\w*|revis\w*|lddate|publi\w*"
)
AXES = ("latitude", "longitude")
_MEASURED = ("time", "date", "longitude", "latitude", "depth")
# Turkish letters that have no accent to strip, as they are and as Windows-1252 shows them.
_PLAIN = str.maketrans("ıþýð", "isig")
# Names such as m and mm, whose meaning depends on the part of a date that comes before them.
_BY_PLACE = {
    (previous, name): role
    for previous, names, role in (
        ("year", "m mm", "month"),
        ("month", "d", "day"),
        ("day", "mm", "month"),
        ("day", "h hora ora heure saat", "hour"),
        ("hour", "m mm mn", "minute"),
        ("minute", "s", "second"),
        ("latitude_minutes", "s lats", "latitude_seconds"),
        ("longitude_minutes", "s lons longs", "longitude_seconds"),
    )
    for name in names.split()
}
TIME_ROLES = ("time", "date", "year")


@dataclass(frozen=True)
class Column:
    position: int
    name: str
    rank: int = 0

    @property
    def words(self) -> list[str]:
        """The name's words, units included."""
        return words_of(self.name)


def words_of(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name[:200])
    plain = unicodedata.normalize("NFKD", spaced.replace("º", " ").lower().translate(_PLAIN))
    return re.findall(r"[^\W_]+", "".join(letter for letter in plain if not unicodedata.combining(letter)))


_RANKS = {
    "".join(words_of(name)): (role, rank)
    for role, groups in _NAMES.items()
    for rank, group in enumerate(groups)
    for name in group.split()
}
# These scripts write a qualifier before the noun with no space between: 震源深度 is a depth.
_ENDINGS = {name: found for name, found in _RANKS.items() if len(name) > 1 and name[0] >= "\u1100"}
_STEMS = ("depth", "tiefe")
# Within a phrase these are units or common words.
_NO_MENTIONS = ("m", "ms", "mn", "der", "et", "long")


def role_of(name: str) -> str:
    return (_meaning(name) or ("",))[0]


def mentions(name: str, role: str) -> bool:
    """Whether a phrase holds one of the role's names. A long name may be part of a word, as in Herdtiefe."""
    words = words_of(name)
    joined = "".join(words)
    known = (word for word, (meaning, _) in _RANKS.items() if meaning == role and word not in _NO_MENTIONS)
    return any(
        word in joined if len(word) > 5 or word in _ENDINGS or word in _STEMS else word in words for word in known
    )


def is_understood(name: str) -> bool:
    """Whether the name says what its column holds, so that the values must not be taken for something else."""
    return bool(role_of(name)) or any(map(_OTHER.fullmatch, words_of(re.sub(_BRACKETS, " ", name[:200]))))


def _meaning(name: str) -> tuple[str, int] | None:
    words = words_of(re.sub(rf"{_BRACKETS}|(?i:(?<=utc)|(?<=gmt))\s?[+-][\d:]+", " ", name[:200]))
    if words[:1] in (["properties"], ["epicenter"], ["epicentre"], ["epicentral"], ["hypocenter"], ["focal"]):
        words = words[1:]
    for spelling in (words_of(name), words):  # The part may be in brackets, or come before a unit that is.
        part = _ANGLE_PART.fullmatch("".join(spelling))
        if part and (axis := _RANKS.get(part["axis"], ("",))[0]) in AXES:
            return axis if part.lastgroup == "degrees" else f"{axis}_{part.lastgroup}", 0
    if found := _RANKS.get("".join(words)):
        return found
    if words and words[0][0] >= "\u1100":
        return next((found for ending, found in _ENDINGS.items() if words[0].endswith(ending)), None)
    if words[:1] in (["utc"], ["gmt"], ["local"]):
        words = [*words[1:], words[0]]
    for cut in range(len(words) - 1, 0, -1):
        found, rest = _RANKS.get("".join(words[:cut])), "".join(words[cut:])
        if found and found[0] in _MEASURED and _UNITS.fullmatch(rest):
            return found
        other = _RANKS.get(rest, ("",))[0]
        if found and found[0] == "magnitude" and (other == "magnitude" or rest.isdigit()):
            return "magnitude", TYPED
    return None


def candidates(names: Sequence[str], chosen: Mapping[str, str]) -> dict[str, list[Column]]:
    """For each role, the columns that could hold it, the surest first."""
    found: dict[str, list[Column]] = {}
    previous = ""
    for position, name in enumerate(names[:1000]):
        meaning, word = _meaning(name), "".join(words_of(name))
        if (previous, word) in _BY_PLACE:
            meaning = _BY_PLACE[previous, word], 0
        previous = meaning[0] if meaning else ""
        if meaning:
            found.setdefault(meaning[0], []).append(Column(position, name.strip(), meaning[1]))
    taken = {role: named(names, name) for role, name in chosen.items()}
    positions = {column.position for columns in taken.values() for column in columns}
    found = {
        role: [column for column in columns if column.position not in positions] for role, columns in found.items()
    }
    return {role: sorted(columns, key=preference) for role, columns in (found | taken).items() if columns}


def named(names: Sequence[str], wanted: str) -> list[Column]:
    exact = [Column(i, name.strip()) for i, name in enumerate(names) if name.strip() == wanted.strip()]
    return exact or [Column(i, name.strip()) for i, name in enumerate(names) if words_of(name) == words_of(wanted)]


def preference(column: Column) -> tuple[int, int]:
    words = set(column.words)
    return column.rank, bool(words & {"local", "locale", "lt", "jst"}) - bool(words & {"utc", "gmt"})


def missing_roles(found: Mapping[str, object]) -> list[str]:
    timed = [] if any(role in found for role in TIME_ROLES) else ["time"]
    return timed + [role for role in ("longitude", "latitude", "magnitude") if role not in found]
