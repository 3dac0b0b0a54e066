"""The other pages and their figures, on a phone, a desktop and paper."""

import pandas as pd
import pytest

import etas_jax as ej
from etas_jax._operations.watch.charts import chances_chart
from etas_jax._report import backtest, completeness, drawing, evaluation, learning, write
from etas_jax._report.language import ENGLISH, load_language, shipped
from etas_jax._report.templating import Templates
from tests import samples
from tests.report.layout import figure_faults, page_faults
from tests.report.made_up import learned
from tests.report.test_pages import backtest_of
from tests.watch.rig import RIDGECREST, Agency

VIEWS = ("phone", "tablet", "desktop", "print")


def page(body, **values):
    source = '{% extends "base.html" %}{% from "parts.html" import table %}{% block title %}Title{% endblock %}'
    source += "{% block subtitle %}Subtitle{% endblock %}{% block main %}" + body + "{% endblock %}"
    return Templates((("test.html", source),)).render("test.html", ENGLISH, **values)


def faults_of(browser, folder, html, views=VIEWS):
    (folder / "page.html").write_text(html, encoding="utf-8")
    browser.get((folder / "page.html").as_uri())
    return page_faults(browser, views)


@pytest.mark.parametrize(
    ("body", "view", "fault"),
    [
        ('<div style="width:400px">x</div>', "phone", "scrolls sideways: the page"),
        (f'<div class="scroll"><pre>{"wide " * 50}</pre></div>', "desktop", "scrolls sideways"),
        (f'<div class="scroll"><pre>{"wide " * 50}</pre></div>', "print", "clipped"),
        ('<p style="height:8px;overflow:hidden">low</p>', "desktop", "clipped"),
        ('<p>one</p><p style="margin-top:-1.8rem">two</p>', "phone", "overlap"),
        ("<style>@media print { h1 { margin-bottom: -2.2rem } }</style>", "print", "overlap"),
        (f'<table class="chances"><tr><td>{"m" * 14}</td><td></td><td></td></tr></table>', "phone", "leaves its box"),
        ('<table class="facts" style="width:2rem"><tr><td>123,456</td></tr></table>', "phone", "broken"),
        ('<svg viewBox="0 0 900 90"><text y="40">tick</text></svg>', "phone", "small"),
        ('<svg viewBox="0 0 200 90"><text x="190" y="40">tick</text></svg>', "desktop", "clipped"),
    ],
)
def test_the_detector_finds_each_kind_of_fault(browser, tmp_path, body, view, fault):
    found = faults_of(browser, tmp_path, page(body), [view])
    assert any(each.startswith(f"{view}: {fault}") for each in found)


@pytest.mark.parametrize("columns", [2, 3, 4, 6, 9, 16])
def test_a_table_of_any_width_fits_and_keeps_its_headings(browser, tmp_path, columns):
    head = ["", *(f"Head <{number}>" for number in range(1, columns))]
    rows = [["A heading in words", *["123,456+"] * (columns - 1)], ["W" * 70, *"1" * (columns - 2), "x" * 200]]
    html = page("{{ table(head, rows) }}{{ table(head, rows[:1]) }}", head=head, rows=rows)
    assert faults_of(browser, tmp_path, html) == []
    seen = """return [...document.querySelectorAll('td')].map(td => {
        const head = td.closest('table').tHead, label = getComputedStyle(td, '::before');
        if (head.checkVisibility()) return head.rows[0].cells[td.cellIndex].innerText;
        return label.display === 'block' && JSON.parse(label.content) })"""
    assert browser.execute_script(seen) == head[1:] * 3


PAGES = {
    "fit": lambda folder: ej.write_report(samples.fit(), folder).read_text("utf-8"),
    "evaluation": lambda _: evaluation.evaluation_page(
        samples.forecast().evaluate(samples.sequence(), references={samples.HOSTILE * 2: samples.forecast()})
    ),
    "backtest": lambda _: backtest.backtest_page(backtest_of(["ok", "failed", "ok", "ok", "ok"])),
    "completeness": lambda _: completeness.completeness_page(ej.completeness(samples.sequence(count=200))),
    "learning": lambda _: learning.learning_page(learned()),
}


@pytest.mark.filterwarnings("ignore:The catalogue ends")
@pytest.mark.parametrize("name", PAGES)
def test_every_page_and_its_figures_can_be_read(browser, tmp_path, monkeypatch, name):
    figures = []
    for module in (backtest, completeness, evaluation, learning, write):
        monkeypatch.setattr(module, "png", lambda figure: figures.append(figure) or drawing.png(figure, dpi=40))
    assert faults_of(browser, tmp_path, PAGES[name](tmp_path)) == []
    assert figures and [fault for figure in figures for fault in figure_faults(figure)] == []


def test_the_watchers_pages_can_be_read_in_every_language(browser, tmp_path, monkeypatch):
    monkeypatch.setattr("etas_jax._operations.watch.feeds.SETTLE_SECONDS", 0.0)
    agency = Agency(tmp_path)
    for lag in ("11min", "2h", "2D"):
        agency.cycle(lag)
    # Three lines that end together at the top, in a zone with a long name.
    times = pd.to_datetime(["2019-09-28T20:00Z", "2019-09-30T20:00Z"])
    lines = {f"M{size}+": [(time, 1.0) for time in times] for size in ("8.4", "9.4", "10.4")}
    for code in shipped():
        say = load_language(code, "Asia/Kathmandu")
        agency.cycle("2D", write=False, say=say)
        for address in ("index.html", f"sequences/{RIDGECREST}/index.html"):
            browser.get((agency.out / address).as_uri())
            chart = f"<div>{chances_chart(lines, times[0], '', say)}</div>"
            browser.execute_script("document.querySelector('main').innerHTML += arguments[0]", chart)
            assert page_faults(browser, VIEWS) == [], (code, address)
