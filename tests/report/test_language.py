import ast
import pickle
import shutil
from pathlib import Path

import jinja2
import pandas as pd
import pytest

import etas_jax as ej
from etas_jax._report.language import ENGLISH, LOCALES, load_language, shipped
from etas_jax._report.templating import FOLDER, _environment

OTHERS = ["es", "id", "it", "ja", "tr"]
TIME = pd.Timestamp("2023-02-05T22:17Z")


def sentences_in_the_source():
    """The first argument of every `say(...)`, `say.parts(...)` and `say.plural(...)`."""
    for path in Path(ej.__file__).parent.rglob("*.py"):
        text = path.read_text(encoding="utf-8")
        for node in ast.walk(ast.parse(text)) if "say" in text else ():
            if isinstance(node, ast.Call) and ast.unparse(node.func) in ("say", "say.parts", "say.plural"):
                assert isinstance(node.args[0], ast.Constant), f"{path.name}:{node.lineno} hides its sentence"
                yield node.args[0].value
    for path in (path for path in FOLDER.rglob("*") if path.suffix in (".html", ".xml", ".svg")):
        for node in _environment(()).parse(path.read_text(encoding="utf-8")).find_all(jinja2.nodes.Call):
            called = node.node.node if getattr(node.node, "attr", None) in ("parts", "plural") else node.node
            if getattr(called, "name", None) == "say":
                assert isinstance(node.args[0], jinja2.nodes.Const), f"{path.name}:{node.lineno} hides its sentence"
                yield node.args[0].value


def test_every_sentence_is_translated_and_every_translation_used():
    wanted = set(sentences_in_the_source())
    assert shipped() == ["en", *OTHERS] and len(wanted) > 30
    for code in OTHERS:
        assert {message for message in load_language(code).messages if not message.startswith("town ")} == wanted
        assert all("model-made" in path.read_text(encoding="utf-8") for path in (LOCALES / code).iterdir())


@pytest.mark.parametrize(
    ("code", "zone", "moment", "numbers"),
    [
        ("en", None, "5 February 2023, 22:17 UTC", "1,400 6.4 <0.1%"),
        ("en", "Asia/Kathmandu", "6 February 2023, 04:02 UTC+5:45", "1,400 6.4 <0.1%"),
        ("tr", "Europe/Istanbul", "6 Şubat 2023 01.17 UTC+3", "1.400 6,4 <%0,1"),
        ("es", "America/Santiago", "5 de febrero de 2023, 19:17 UTC-3", "1.400 6,4 <0,1\xa0%"),
        ("es-MX", "America/Mexico_City", "5 de febrero de 2023, 16:17 CST", "1,400 6.4 <0.1%"),
        ("it", "Europe/Rome", "5 febbraio 2023, 23:17 CET", "1.400 6,4 <0,1%"),
        ("ja", "Asia/Tokyo", "2023年2月6日 07:17 JST", "1,400 6.4 <0.1%"),
        ("id", "Asia/Jakarta", "6 Februari 2023, 05.17 WIB", "1.400 6,4 <0,1%"),
    ],
)
def test_dates_and_numbers_are_local(code, zone, moment, numbers):
    say = pickle.loads(pickle.dumps(load_language(code, zone)))
    assert (say.moment(TIME), say.digits("1,400 6.4 <0.1%")) == (moment, numbers)
    assert (say.small_print() in ("All times are UTC.", f"Local times are in {zone}.")) == (code == "en")


@pytest.mark.parametrize(
    ("zone", "change", "names"),
    [
        ("Europe/Rome", "2016-10-30T01:00Z", ("CEST", "CET")),
        ("America/Santiago", "2023-04-02T03:00Z", ("UTC-3", "UTC-4")),
        ("Europe/Moscow", "2014-10-25T22:00Z", ("UTC+4", "UTC+3")),
    ],
)
@pytest.mark.parametrize("code", ["en", "ja"])
def test_the_hour_that_comes_twice_reads_two_ways(code, zone, change, names):
    say, times = load_language(code, zone), pd.Timestamp(change) + pd.to_timedelta([-30, 30], unit="min")
    for written in (say.moment, say.short_moment):
        clocks, zones = zip(*(written(time).rsplit(" ", 1) for time in times), strict=True)
        assert clocks[0] == clocks[1] and zones == names


def test_periods_agree_with_their_units():
    spans = [pd.Timedelta(text) for text in ("1h", "9h", "1min", "5D", "6060s")]
    assert [load_language("es").within(span) for span in spans] == [
        "En la próxima hora",
        "En las próximas 9 horas",
        "En el próximo minuto",
        "En los próximos 5 días",
        "En las próximas 1,68 horas",
    ]
    assert [ENGLISH.next(span) for span in spans[:3]] == ["Next hour", "Next 9 hours", "Next 1 minute"]


def test_an_agency_corrects_one_sentence_and_keeps_the_rest(tmp_path):
    (tmp_path / "tr.po").write_text('msgid "near {town}"\nmsgstr "{town} çevresi"\n', encoding="utf-8-sig")
    for given in (tmp_path, str(tmp_path / "tr.po")):
        say = load_language(given)
        assert (say("near {town}", town="Van"), say.latitude(38.5)) == ("Van çevresi", "38,5°K")


def test_an_agency_adds_a_language_with_its_own_plurals(tmp_path):
    (tmp_path / "ours.po").write_text(
        'msgid ""\nmsgstr ""\n"Language: pl\\n"\n'
        '"Plural-Forms: nplurals=3; plural=(n==1 ? 0 : n%10>=2 && n%10<=4 && (n%100<12 || n%100>14) ? 1 : 2);\\n"\n\n'
        'msgid "Next {count} hour"\nmsgid_plural "Next {count} hours"\n'
        'msgstr[0] "godzina"\nmsgstr[1] "{count} godziny"\nmsgstr[2] "{count} godzin"\n\n'
        '#, fuzzy\nmsgid "Next week"\nmsgstr "niepewne"\n'
    )
    with pytest.warns(ej.EtasWarning, match="have no translation"):
        say = load_language(tmp_path)
    assert [say.next(pd.Timedelta(hours=hours)) for hours in (3, 5, 168)] == ["3 godziny", "5 godzin", "Next week"]
    assert say.moment(TIME) == "5 lutego 2023, 22:17 UTC"


def test_a_copy_of_a_shipped_folder_is_whole(tmp_path):
    shutil.copytree(LOCALES / "it", tmp_path / "ours")
    assert load_language(tmp_path / "ours").messages == load_language("it").messages


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b'msgid "near {town}"\nmsgstr "{kent}"\n', r"line 1: .* must hold \{town\}"),
        (b'msgid "near {town}"\nmsgstr "{town.__class__}"\n', "must hold"),
        (b'msgid "Next week"\nmsgstr "\xfd"\n', "UTF-8"),
        (b"name,longitude\n", "Cannot read"),
        (b"", "holds no translation"),
    ],
)
def test_a_broken_translation_is_refused(tmp_path, content, cause):
    (tmp_path / "tr.po").write_bytes(content)
    with pytest.raises(ej.InputError, match=cause):
        load_language(tmp_path / "tr.po")


@pytest.mark.parametrize("given", [("de", None), ("est", None), ("es_ZZZ9", None), ("", None), ("en", "Mars/Base")])
def test_an_unknown_language_or_zone_is_refused(given):
    with pytest.raises(ej.InputError, match="Unknown"):
        load_language(*given)
