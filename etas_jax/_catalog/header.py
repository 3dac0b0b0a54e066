"""Which column holds what, from the names in a header."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from etas_jax._base.errors import InputError
from etas_jax._catalog.remarks import note
from etas_jax._catalog.text import quoted

# For each role, groups of names from the surest to the weakest, in lower case without accents or punctuation.
_NAMES = {
    "time": (
        "time origintime datetime timestring timestamp eventtime origindatetime dateandtime datetimestring otime "
        "isotime eventdatetime tempoorigine fechahora dataora datumzeit",
        "hhmmss hhmmssss timeofday oluszamani zaman saat hora ora heure uhrzeit zeit tiempo waktu",
        "decimalyear decyear yeardecimal decyr epoch epochtime unixtime unixtimestamp unix mjd datenum",
        "days elapsed elapsedtime origin ot t",
    ),
    "date": ("date origindate eventdate yyyymmdd yyymmdd olustarihi tarih fecha data datum tanggal",),
    "year": ("year yr yyyy anno ano annee jahr yil", "yy"),
    "month": ("month mon mo mese mes mois monat ay",),
    "day": ("day dy dd da giorno dia jour tag gun",),
    "hour": ("hour hr hh ho stunde",),
    "minute": ("minute minutes min mi minuto dakika",),
    "second": ("second seconds sec secs ss se secondo segundo seconde sekunde saniye",),
    "longitude": ("longitude lon long lng longitudine longitud boylam lange laenge langengrad bujur evlo",),
    "latitude": ("latitude lat latitudine latitud enlem breite breitengrad lintang evla",),
    "depth": ("depth dep profondita profundidad profundidade profondeur prof tiefe derinlik der kedalaman evdp",),
    "magnitude": (
        "preferredmagnitude prefmag",
        "magnitude mag magn magnitudo magnitud buyukluk xm magnitudevalue",
        "m",
        "mw ml mb ms md mj mjma mww mlv mlh mn mwp momentmagnitude localmagnitude",
    ),
    "event_id": ("eventid evid publicid eqid unid depremkodu quakeid cuspid idevento", "id"),
    "mc": ("mccurrent", "mc mcomp completeness completenessmagnitude magnitudeofcompleteness"),
    "event_type": ("eventtype evtype etype et", "type tip tipo"),
    "status": ("status evaluationstatus reviewstatus", "quality"),
    "updated": ("updated modificationtime lastupdate",),
    "catalog_id": ("catalogid",),
}
_RANKS = {
    name: (role, rank) for role, groups in _NAMES.items() for rank, group in enumerate(groups) for name in group.split()
}
_TYPED = len(_NAMES["magnitude"]) - 1
_UNITS = re.compile(
    r"(?:in)?(utc|gmt|z|locale?|lt|iso|iso8601|jst|days?|hours?|years?|seconds|sec|[mun]?s|epoch(?:ms|s)?|unix|"
    r"km|m|meters|metres|(?:deg|degrees?|dd)?[nsew]?|wgs84)"
)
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
        return _words(self.name)


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name[:200])
    plain = unicodedata.normalize("NFKD", spaced.replace("º", " ").lower().translate(_PLAIN))
    return re.findall(r"[^\W_]+", "".join(letter for letter in plain if not unicodedata.combining(letter)))


def _meaning(name: str) -> tuple[str, int] | None:
    words = _words(re.sub(r"\(.*?\)|\[.*?\]|(?i:(?<=utc)|(?<=gmt))\s?[+-][\d:]+", " ", name[:200]))
    if words[:1] in (["properties"], ["epicenter"], ["epicentre"], ["epicentral"], ["hypocenter"], ["focal"]):
        words = words[1:]
    if found := _RANKS.get("".join(words)):
        return found
    if words[:1] in (["utc"], ["gmt"], ["local"]):
        words = [*words[1:], words[0]]
    for cut in range(len(words) - 1, 0, -1):
        found, rest = _RANKS.get("".join(words[:cut])), "".join(words[cut:])
        if found and found[0] in _MEASURED and _UNITS.fullmatch(rest):
            return found
        other = _RANKS.get(rest, ("",))[0]
        if found and found[0] == "magnitude" and (other == "magnitude" or rest.isdigit()):
            return "magnitude", _TYPED
    return None


def candidates(names: Sequence[str], chosen: Mapping[str, str]) -> dict[str, list[Column]]:
    """For each role, the columns that could hold it, the surest first."""
    found: dict[str, list[Column]] = {}
    previous = ""
    for position, name in enumerate(names[:1000]):
        meaning, word = _meaning(name), "".join(_words(name))
        if (previous, word) in _BY_PLACE:
            meaning = _BY_PLACE[previous, word], 0
        previous = meaning[0] if meaning else ""
        if meaning:
            found.setdefault(meaning[0], []).append(Column(position, name.strip(), meaning[1]))
    taken = {role: _named(names, name) for role, name in chosen.items()}
    positions = {column.position for columns in taken.values() for column in columns}
    found = {
        role: [column for column in columns if column.position not in positions] for role, columns in found.items()
    }
    return {role: sorted(columns, key=_preference) for role, columns in (found | taken).items() if columns}


def _named(names: Sequence[str], wanted: str) -> list[Column]:
    exact = [Column(i, name.strip()) for i, name in enumerate(names) if name.strip() == wanted.strip()]
    return exact or [Column(i, name.strip()) for i, name in enumerate(names) if _words(name) == _words(wanted)]


def _preference(column: Column) -> tuple[int, int]:
    words = set(column.words)
    return column.rank, bool(words & {"local", "locale", "lt", "jst"}) - bool(words & {"utc", "gmt"})


def missing_roles(found: Mapping[str, object]) -> list[str]:
    timed = [] if any(role in found for role in TIME_ROLES) else ["time"]
    return timed + [role for role in ("longitude", "latitude", "magnitude") if role not in found]


def choose_columns(names: Sequence[str], chosen: Mapping[str, str], source: str) -> dict[str, Column]:
    """One column for each role that the header has."""
    found = candidates(names, chosen)
    listed = ", ".join(quoted(name, 30) for name in names[:30])
    for role, name in chosen.items():
        if role not in found:
            raise InputError(f"{source} has no column {quoted(name)}: give columns= (--columns) one of {listed}.")
    if missing := missing_roles(found):
        raise InputError(
            f"{source} has no column for {' or '.join(missing)} among {listed}: name it with "
            f"columns={{'{missing[0]}': NAME}} (--columns {missing[0]}=NAME)."
        )
    for role in (*_MEASURED, "magnitude"):
        columns = found.get(role, [])
        rivals = [column for column in columns if _preference(column) == _preference(columns[0])]
        if len(rivals) > 1:
            raise InputError(
                f"{source} has {len(rivals)} {role} columns ({', '.join(quoted(rival.name) for rival in rivals[:9])}): "
                f"choose one with columns={{'{role}': NAME}} (--columns {role}=NAME)."
            )
    best, *others = found["magnitude"]
    if others := [other for other in others if other.rank == _TYPED]:
        note(
            f"{source}: magnitudes are from {quoted(best.name)}, not {', '.join(quoted(o.name) for o in others[:9])}; "
            "columns= (--columns magnitude=NAME) changes that."
        )
        if "mc" not in chosen and "mc" in found and found["mc"][0].name in ("Mc", "MC"):
            del found["mc"]  # Among other scales, Mc is the coda magnitude.
    return {role: columns[0] for role, columns in found.items()}
