"""Text stays text on every page, and an agency's own templates."""

import json
import pickle
import shutil
from dataclasses import replace
from html.parser import HTMLParser

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import etas_jax as ej
from etas_jax._base.command import Command, running
from etas_jax._report import backtest, completeness, evaluation, learning
from etas_jax._report.audience import Audience
from etas_jax._report.bulletin import Bulletin
from etas_jax._report.fit_page import fit_page
from etas_jax._report.forecast_page import forecast_pages
from etas_jax._report.language import ENGLISH, Language, load_language
from etas_jax._report.places import Place
from etas_jax._report.templating import FOLDER, Templates
from tests import samples
from tests.report.made_up import learned
from tests.report.test_pages import backtest_of

# It would end an attribute, a cell, a title or a comment, and be run by a second rendering.
HOSTILE = "\"'></td></title>--><body><evil evil=1>&amp;{{7*7}}"
CONTROLS = "\0\x1b\x85"
FIGURES = {"posterior.png": b""}


class Read(HTMLParser):
    """A page as a parser that knows nothing of our templates sees it."""

    def __init__(self, page):
        super().__init__()
        self.tags, self.attributes, self.pieces = [], [], []
        self.feed(str(page))
        self.text = "".join(self.pieces)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.pieces.append(data)


def pages_of(forecast, **audience):
    audience = Audience(**audience)
    return forecast_pages(replace(Bulletin.of(forecast), audience=audience), forecast.fit, {audience.say: FIGURES})


def hostile(field):
    return f"{field}{HOSTILE}{CONTROLS}"


def hostile_fit():
    details = {"catalog_notes": [hostile("note")], hostile("key"): hostile("value")}
    return replace(samples.fit(), warnings=(hostile("warning"),), details=details)


def hostile_forecast(name, on_site):
    equation = type(HOSTILE, (ej.IntensityEquation,), {})()
    messages = {key: ((hostile(key),), "0") for key in ("Aftershock forecast", "Felt", "Find your town")}
    say, places = Language(messages=messages), (Place(hostile("site"), 179.9, -37.6),)
    forecast = samples.altered(samples.forecast(), fit=hostile_fit())
    audience = {"places": places, "ignored": (hostile("column"),), "given_equation": equation}
    return pages_of(forecast, say=say, languages=(say,) * on_site, **audience)[name]


def hostile_backtest():
    found = backtest_of(["ok", "failed"])
    table = found.table.replace({"model": {samples.HOSTILE: hostile("model")}, "error": {samples.HOSTILE: HOSTILE}})
    table = table.rename(columns={"gain_omori": f"gain_{hostile('reference')}"}).assign(warnings=hostile("warning"))
    return backtest.backtest_page(replace(found, table=table, parameters=found.parameters[:0]))


def hostile_evaluation():
    found = samples.forecast().evaluate(samples.sequence(), references={hostile("reference"): samples.forecast()})
    return evaluation.evaluation_page(replace(found, warnings=(hostile("warning"),)))


PUBLIC, FIT, RUN = ("site", "column", "Aftershock forecast", "Felt"), ("warning", "note", "key", "value"), ("file",)
PAGES = {
    "forecast": (lambda: hostile_forecast("report.html", False), PUBLIC + FIT + RUN),
    "public half": (lambda: hostile_forecast("report.html", True), PUBLIC),
    "technical half": (lambda: hostile_forecast("technical.html", True), FIT + RUN),
    "fit": (lambda: fit_page(hostile_fit(), FIGURES, [hostile("warning")]), FIT + RUN),
    "evaluation": (hostile_evaluation, ("reference", "warning", *RUN)),
    "backtest": (hostile_backtest, ("model", "reference", "warning", *RUN)),
    "learning": (lambda: learning.learning_page(learned(hostile("error"))), ("error", *RUN)),
    "delays": (lambda: learning.learning_page(learned(hostile("error"), priors=False)), ("error", *RUN)),
    "completeness": (lambda: completeness.completeness_page(ej.completeness(samples.sequence(count=200))), RUN),
    "fit in a notebook": (lambda: hostile_fit()._repr_html_(), ("warning",)),
    "forecast in a notebook": (
        lambda: samples.altered(samples.forecast(), fit=hostile_fit())._repr_html_(),
        ("warning",),
    ),
}


@pytest.mark.filterwarnings("ignore:The catalogue ends")
@pytest.mark.parametrize("name", PAGES)
def test_a_users_text_stays_text(name, monkeypatch):
    for module in (backtest, completeness, evaluation, learning):
        monkeypatch.setattr(module, "png", lambda figure: b"")
    for module, plots in ((backtest, ("plot_backtest", "plot_tests")), (evaluation, ("plot_evaluation",))):
        for plot in plots:
            monkeypatch.setattr(module, plot, lambda found: None)
    make, fields = PAGES[name]
    file = hostile("file").replace("/", "|")
    with (
        running(Command("forecast", {"catalog": [file]}, {file: None})),
    ):
        page = Read(make().encode().decode())
    assert "evil" not in page.tags and "evil" not in dict(page.attributes)
    assert page.tags.count("body") == page.attributes.count(("http-equiv", "Content-Security-Policy"))
    assert page.tags.count("body") == ("notebook" not in name) and set(CONTROLS).isdisjoint(page.text)
    for field in fields:
        assert field + (HOSTILE.replace("/", "|") if field == "file" else HOSTILE) + "\ufffd" * 3 in page.text


def test_a_files_name_that_is_not_utf8_can_be_written():
    say = load_language("es")
    with running(Command("forecast", {"catalog": ["\udcff.csv"]}, {})):
        files = pages_of(samples.forecast(), say=say, languages=(say,), ignored=("\udcff",))
    written = {name: text.encode() for name, text in files.items()}
    assert (
        "\ufffd.csv".encode() in written["technical.html"]
        and "\udcff" in json.loads(written["shaking.json"])["notes"][-1]
    )


TEXT = st.lists(st.sampled_from([*"<>&\"' aé震", "<td>", "</td>", "</th>", "&lt;", "{{", "long" * 5]), max_size=6).map(
    "".join
)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(1, 6).flatmap(lambda n: st.lists(st.lists(TEXT, min_size=n, max_size=n), min_size=2, max_size=4)))
def test_a_table_holds_the_same_cells_whether_listed_or_written(rows):
    listed = "{{ table(rows[0], rows[1:]) }}"
    written = "{% call(row) table(rows[0], rows[1:]) %}{% for x in row %}<td>{{ x }}</td>{% endfor %}{% endcall %}"
    own = Templates(tuple((way, '{% from "parts.html" import table %}' + way) for way in (listed, written)))
    first, second = (own.render(way, ENGLISH, rows=rows) for way in (listed, written))
    page = Read(first)
    assert first == second and page.text.replace("\n", "") == "".join(map("".join, rows))
    assert page.tags.count("td") + page.tags.count("th") == len(rows) * len(rows[0])
    labels = [value for name, value in page.attributes if name == "data-label"]
    assert labels in ([], [" ".join(text.split()) for text in rows[0][1:]] * (len(rows) - 1))


def folder_of(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")
    return folder


def test_an_agency_changes_a_block_a_style_and_every_footer(tmp_path, caplog):
    files = {
        "forecast.html": '{% extends "default/forecast.html" %}'
        '{% block limits %}{{ super() }}{% include "advice/" ~ say.code ~ ".html" %}{% endblock %}',
        "advice/es.html": "<p>Llame al 112. {{ '<b>' }}</p>",
        "base.html": '{% extends "default/base.html" %}{% block footer %}Ours. {{ super() }}{% endblock %}',
        "fit_details.html": '{% extends "default/fit_details.html" %}{% block settings %}Ask us.{% endblock %}',
        "shaking.css": "@media print{#ours{color:red}}",
        ".git/HEAD": "{% no template",
    }
    own, say = pickle.loads(pickle.dumps(Templates.read(folder_of(tmp_path, files)))), load_language("es")
    shutil.rmtree(tmp_path)
    pages = pages_of(samples.forecast(), say=say, languages=(say,), templates=own)
    public, technical = Read(pages["report.html"]).text, Read(pages["technical.html"]).text
    assert public.index("Nadie puede predecir") < public.index("Llame al 112. <b>") < public.index("Ours. Hecho con")
    assert files["shaking.css"] in public and caplog.text == ""
    assert "Ask us." in technical and "Settings" not in technical and "Ours. Made with" in technical


@pytest.mark.parametrize("fault", ["{{ nothing }}", "{{ 1 / 0 }}", "{% include title %}", "{{ self.lead() }}"])
def test_a_template_that_fails_gives_way_to_the_shipped_one(tmp_path, caplog, fault):
    text = '{% extends "default/forecast.html" %}\n{% block lead %}' + fault + "{% endblock %}"
    own = Templates.read(folder_of(tmp_path, {"forecast.html": text}))
    assert pages_of(samples.forecast(), templates=own) == pages_of(samples.forecast())
    assert "failed to make forecast.html" in caplog.text and "in forecast.html, line 2" in caplog.text


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("forecast.html", "\n{% if %}", "forecast.html, line 2: Expected an expression"),
        ("forecast.html", "{{ title|shout }}", "No filter named 'shout'"),
        (
            "forecast.html",
            '{% extends "forecast.html" %}',
            'extending itself: write {% extends "default/forecast.html"',
        ),
        ("base.html", '{% extends "default/forecast.html" %}', "base.html, line 1: it ends up extending itself"),
        ("repeat.html", '{% include "repeat.html" %}', "reads itself"),
        ("forecast.html", '{% extends "defaults/forecast.html" %}', "nearest is default/forecast.html"),
        ("fit.html", '{% block main %}{% include "gone.html" %}{% endblock %}', "there is no gone.html"),
        ("fit.html", '{% include ["gone.html", "lost.html"] %}', "there is no gone.html"),
        ("fit.html", '{{ asset("pages.css") }}', "nearest is page.css"),
        ("fit.html", '{% extends "default/fit.html" %}{% block foter %}{% endblock %}', "nearest is footer"),
        ("fit.html", '{% from "parts.html" import tabel %}', "parts.html has no macro tabel"),
        ("fit.html", '{% import "parts.html" as our %}{{ our.tabel() }}', "parts.html has no macro tabel"),
        ("shaking.html", "", "shaking.html has no macro shaking"),
        ("forcast.html", "{# forcast.html #}", "replaces no template, and none uses it: the nearest is forecast.html"),
        ("default/fit.html", "", "replaces no template"),
    ],
)
def test_a_fault_that_can_be_known_is_refused_at_the_start(tmp_path, name, text, cause):
    with pytest.raises(ej.InputError) as error:
        Templates.read(folder_of(tmp_path, {name: text}))
    assert cause in str(error.value)


def test_what_is_sound_is_not_refused(tmp_path, caplog):
    shutil.copytree(FOLDER, tmp_path, dirs_exist_ok=True)
    optional = '{% include "gone.html" ignore missing %}{% include ["gone.html", "default/repeat.html"] %}'
    own = Templates.read(folder_of(tmp_path, {"repeat.html": optional}))
    assert pages_of(samples.forecast(), templates=own) == pages_of(samples.forecast()) and caplog.text == ""
