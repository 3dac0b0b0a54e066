"""Each warning that can reach a forecast is provoked in the code that words it, and must keep its kind."""

import json
import re
from copy import copy
from dataclasses import replace
from html import unescape
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import etas_jax as ej
from etas_jax._catalog.suspects import future_warning
from etas_jax._data.b_value import steepness_warnings
from etas_jax._evaluation.judge import coverage_warnings
from etas_jax._fitting import run as fitting
from etas_jax._inference import Diagnostics, diagnose, laplace, mode
from etas_jax._inference import run as sampling
from etas_jax._model.problem import Problem
from etas_jax._operations.watch import feeds
from etas_jax._operations.watch.overrides import warnings_of
from etas_jax._operations.watch.polls import Poller
from etas_jax._operations.watch.rolling import gap_warnings
from etas_jax._operations.watch.sequences import Rules
from etas_jax._operations.watch.state import Decisions, Shock, open_state
from etas_jax._report import notices
from etas_jax._report.bulletin import Bulletin
from etas_jax._report.forecast_page import forecast_pages
from etas_jax._report.language import ENGLISH, load_language, shipped
from etas_jax._report.soundness import soundness
from etas_jax._report.summary import forecast_summary
from etas_jax._updating.update import _loss_warnings
from tests import samples

pytestmark = pytest.mark.filterwarnings("ignore::etas_jax.EtasWarning")
FILES = Path(__file__).parents[1] / "catalog/files"
HEAD, DAY = "time,lon,lat,mag,depth\n", pd.Timedelta(days=1)
ROWS = HEAD + "".join(f"2020-01-{1 + k // 24:02}T{k % 24:02}:00:01,1,2,{6 if k == 0 else 3},9\n" for k in range(120))
NOISE = np.random.default_rng(0).normal(size=(4, 1000))
TECHNICAL = r"--\w|Pareto|R-hat|\bESS\b|\bmc\b|_|\.csv|sampler|posterior"


def kinds(warnings):
    assert warnings
    return set(map(notices.kind_of, warnings))


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        (ROWS + "2020-01-09T00:00:01,east,2,3,9\n", "unread"),
        (ROWS + "2020-01-09T00:00:01,1,2,3\n", "unread"),
        (ROWS + "2020-01-09T00:00:01,east,2,7,9\n", "large_unread"),
        ((FILES / "isc_bulletin.isf").read_text().partition("STOP")[0], "missing"),
        ((FILES / "twins.csv").read_text(), "twice"),
        ("time,lon,lat,mag,catalog_id\n2020-01-01T00:00:01,1,2,3,0\n2020-01-02T00:00:01,1,2,3,1\n", "twice"),
        ("date,lon,lat,mag\n2020-01-01,1,2,3\n", "times"),
        (HEAD + "2563/05/13 10:00:01,1,2,3,4\n", "times"),
        ("date,time,lon,lat,mag\n2020-01-01,01:02:03,1,2,3\n2020-01-02,01:02:03,1,2,3\n1871-01-01,,1,2,7\n", "times"),
    ],
    ids=range(9),
)
def test_the_readers_warnings(tmp_path, monkeypatch, text, kind):
    monkeypatch.setattr(feeds, "SETTLE_SECONDS", 0.0)
    (tmp_path / "feed.txt").write_text(text)
    if kind == "large_unread":  # Only a watcher reads on past such a row.
        (feed := feeds.FileFeed(str(tmp_path / "feed.txt"), {}, None)).read()
    catalog = feed._rows if kind == "large_unread" else ej.read_catalog(tmp_path / "feed.txt")
    assert kinds(catalog.attrs["warnings"]) == {kind}


def chosen(catalog, **options):
    return ej.choose_setup(catalog, **options).catalog.attrs["warnings"]


def of_data(catalog=None, **options):
    catalog = samples.sequence() if catalog is None else catalog
    return fitting._data_warnings(Problem.build(ej.ETAS(samples.REGION, 3.0, **options), catalog, None, samples.ISSUED))


def unused_rupture():
    problem = copy(samples.fit()._problem)
    vars(problem).update(history=problem.history, conditioning=replace(problem.conditioning, ruptured=(None,)))
    return fitting._data_warnings(problem)


def deep():
    shock = samples.sequence().iloc[[0]].assign(time=samples.ORIGIN + DAY / 2, depth=500.0, magnitude=6.0, event_id="x")
    return chosen(pd.concat([samples.sequence(), shock]), mainshock=samples.ORIGIN)


def lost(carried):
    problem = Problem.build(samples.fit().model, samples.sequence()[::2], None, samples.ISSUED)
    return _loss_warnings(samples.fit(), problem, carried)


def capped():
    events = samples.forecast()._ensemble
    return samples.with_events(samples.forecast(), events._replace(whole_until=np.full(400, 0.5))).warnings


def chains(values, diverged=0):
    return diagnose({"alpha": values}, {"diverging": np.arange(values.size) < diverged}).warnings


def at_a_boundary():
    found = SimpleNamespace(z=np.zeros(1), covariance=np.full((1, 1), 1e6), converged=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(mode, "natural", lambda target, z: np.exp(z))
        return mode.uncertainty(SimpleNamespace(names=("c",)), found)[2]


def drawn(ess):
    return sampling.Samples(NOISE[..., None], {}, {"lp": NOISE}, Diagnostics(0, ess, 1.0), 9, ())


def past_budget(ess):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sampling, "_approximate", lambda *_: drawn(500))
        return sampling._past_budget(drawn(ess), None, 0, None).warnings


def collapsed():
    return replace(samples.fit(), draws=samples.fit().draws | {"d": np.abs(NOISE[:, :250]) * 1e-9})


PROVOKED = {
    "stale": [lambda: chosen(samples.sequence(), at=samples.ORIGIN + 100 * DAY)],
    "missing": [lambda: lost(False), lambda: lost(True)],
    "steep": [lambda: steepness_warnings(3 + np.random.default_rng(0).exponential(0.15, 500), 3.0, 0.0)],
    "size_limit": [lambda: of_data(max_magnitude=6.0)],
    "capped": [capped],
    "other_depth": [deep],
    "times": [
        lambda: [future_warning(samples.sequence()["time"], samples.ORIGIN)],
        lambda: of_data(
            samples.sequence().assign(
                time=lambda rows: rows["time"].dt.ceil("12h").where(rows.index > 0, samples.ORIGIN)
            )
        ),
    ],
    "no_aftershocks": [lambda: of_data(samples.sequence()[:1])],
    "no_mainshock": [lambda: chosen(samples.sequence()[1:].assign(magnitude=lambda rows: rows["magnitude"] - 2))],
    "rupture": [unused_rupture],
    "rough": [
        lambda: chains(NOISE, diverged=400),
        lambda: chains(NOISE + [[0], [0], [0], [2]]),
        lambda: chains(NOISE[:, :2]),
        lambda: chains(NOISE * [[0], [1], [1], [1]]),
        lambda: chains(NOISE * np.nan),
        lambda: laplace.warnings(SimpleNamespace(pareto_k=0.9, ess=500), 100),
        lambda: laplace.warnings(SimpleNamespace(pareto_k=0.1, ess=50), 100),
        lambda: fitting._method_warnings({"likelihood": {"error": 9}, "background": {"settled": False, "change": 0.1}}),
        lambda: soundness(collapsed()).warnings,
        lambda: past_budget(300),
        at_a_boundary,
    ],
    "outcome": [
        lambda: coverage_warnings(samples.sequence()[:0], samples.ORIGIN, samples.ISSUED),
        lambda: coverage_warnings(samples.sequence()[:2], samples.ORIGIN, samples.ISSUED),
        lambda: coverage_warnings(samples.sequence(), samples.ORIGIN - 2 * DAY, samples.ORIGIN - DAY),
    ],
    "method": [
        lambda: past_budget(20),
        lambda: fitting._by_exact_draws(None, SimpleNamespace(mode=drawn(9)), lambda *_, **__: drawn(500)).warnings,
    ],
}


@pytest.mark.parametrize(("kind", "provoke"), [(kind, each) for kind, every in PROVOKED.items() for each in every])
def test_the_warnings_of_a_sequence_a_fit_and_a_forecast(kind, provoke):
    assert kinds(provoke()) == {kind}


def test_the_watchers_warnings(tmp_path, monkeypatch):
    with open_state(tmp_path) as state:
        state.run("INSERT INTO gaps VALUES (?, ?)", samples.ORIGIN, samples.ISSUED)
        assert kinds(gap_warnings(state, samples.ORIGIN)) == {"missing"}
        area = Rules(6.0).watched(samples.ORIGIN, samples.ISSUED)
        monkeypatch.setattr("etas_jax._operations.watch.polls.follow_past", lambda *_, **__: area)
        rules = SimpleNamespace(area=lambda *_: area, mc=None)
        poller = Poller(state, feeds.ServiceFeed("http://127.0.0.1"), rules, _remarks={"": {}})
        sequence = SimpleNamespace(id="a", mainshock=samples.sequence().iloc[0], decisions=Decisions())
        assert kinds(poller.events(sequence, samples.ISSUED).attrs["warnings"]) == {"missing", "short_past"}
    events = samples.sequence()
    shock = Shock(0, *events.iloc[0][["time", "longitude", "latitude", "magnitude"]], None, None, False)
    aside = ej.Region.box(west=0, east=1, south=0, north=1).__geo_interface__
    given = {"missing": {"behind": True}, "larger": {"magnitude": 7.0, "revised_to": 7.8}, "outside": {"region": aside}}
    for kind, overrides in given.items():
        sequence = SimpleNamespace(mainshock=shock, decisions=Decisions(overrides=overrides))
        assert kinds(warnings_of(sequence, events)) == {kind}


def test_every_kind_is_provoked_and_has_plain_words():
    assert {*PROVOKED, "unread", "large_unread", "twice", "short_past", "larger", "outside"} == set(notices._WORDS)
    assert set(notices._texts(ENGLISH)) == {*notices._WORDS, "other"} - {"method"}
    for code in shipped():
        assert not re.search(TECHNICAL, " ".join(notices._texts(load_language(code)).values()))


def test_a_saved_fit_of_an_earlier_release_has_its_warnings_understood():
    folder = Path(__file__).parents[1] / "storage/files"
    summaries = [json.loads(path.read_text()) for path in folder.glob("v*/folder/summary.json")]
    assert "other" not in kinds([text for summary in summaries for text in summary["warnings"]])


@pytest.mark.parametrize("code", ["en", "ja"])
def test_the_public_is_told_what_it_means_and_the_seismologist_what_it_is(code, tmp_path):
    found = diagnose({"alpha": NOISE + [[0], [0], [0], [2]]}, {})
    told = (*found.warnings, *PROVOKED["stale"][0](), "Something new about --mc in x.csv.")
    forecast = replace(samples.forecast(), fit=replace(samples.fit(), diagnostics=found, warnings=told))
    bulletin = Bulletin.of(forecast)
    bulletin = replace(bulletin, audience=replace(bulletin.audience, say=load_language(code)))
    figures = {bulletin.audience.say: {"posterior.png": b""}}
    page = unescape(forecast_pages(bulletin, forecast.fit, figures)["report.html"])
    public, technical = page.partition("<main>")[2].split('<div class="technical"', 1)
    summary = forecast_summary(bulletin, forecast.fit)
    assert [each["kind"] for each in summary["public_warnings"]] == ["unsound", "stale", "other"]
    assert all(each["text_local"] in public for each in summary["public_warnings"][1:])
    assert not re.search(TECHNICAL, re.sub(r"<script.*?</script>|<[^>]*>", " ", public, flags=re.S))
    assert summary["warnings"] == told and all(text in technical for text in (*told, "R-hat reaches"))

    ej.export(forecast, tmp_path / "x.json")
    document = json.loads((tmp_path / "x.json").read_text())
    assert document["injectableText"] == " ".join(each["text"] for each in summary["public_warnings"])
    assert document["injectableText"].startswith("UNRELIABLE: Do not rely")
    assert document["model"]["parameters"]["warnings"] == " ".join(told)


def test_a_fit_that_is_unsound_without_a_warning_says_so_in_its_export(tmp_path):
    fit = replace(samples.fit(), diagnostics=Diagnostics(0, 600, 1.2))
    ej.export(replace(samples.forecast(), fit=fit), tmp_path / "x.json")
    assert json.loads((tmp_path / "x.json").read_text())["injectableText"].startswith("UNRELIABLE")
