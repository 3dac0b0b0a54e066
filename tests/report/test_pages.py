import json
import re
import shutil
from dataclasses import replace
from html import unescape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import etas_jax as ej
from etas_jax import completeness, write_report
from etas_jax._evaluation import Backtest
from etas_jax._evaluation.scores import count_scores
from etas_jax._inference import Diagnostics
from etas_jax._laws.parts import flattened
from etas_jax._report import words, write
from etas_jax._report.backtest import backtest_page
from etas_jax._report.bulletin import Bulletin
from etas_jax._report.completeness import completeness_page
from etas_jax._report.evaluation import TEST_NAMES, evaluation_page
from etas_jax._report.fit_page import fit_page
from etas_jax._report.summary import fit_settings, to_json
from etas_jax._report.terminal import forecast_text
from tests import samples


def text_of(page):
    return unescape(re.sub(r"<[^>]*>", " ", re.sub(r"<(style|script)>.*?</\1>|</?strong>", "", page, flags=re.S)))


def check_page(page):
    text = text_of(page)
    assert not re.search(r"\b(nan|None|inf)\b|(?<![\d.])(0|100)%", text)
    assert page.count("<script") <= ("script-src 'sha256-" in unescape(page))
    assert all(address.startswith("data:") for address in re.findall(r'(?:src|href)="([^"]*)', page))
    return text


def reported(forecast, folder, **options):
    text = check_page(write_report(forecast, folder, **options).read_text())
    return text, json.loads((folder / "summary.json").read_text(), parse_constant=pytest.fail)


def test_the_page_and_the_summary_hold_the_forecast_and_every_warning(tmp_path):
    forecast = samples.forecast()
    forecast = replace(forecast, fit=replace(forecast.fit, warnings=(samples.HOSTILE,)))
    text, summary = reported(forecast, tmp_path)
    percent = 100 * forecast.probability(5)
    headline = re.search(
        r"In the next week there is an? (\d+)% chance of one or more earthquakes of magnitude 5 or", text
    )
    assert abs(int(headline[1]) - percent) <= 0.5
    assert headline.start() < text.index("carries a technical warning") < text.index("For the seismologist")
    assert text.index("For the seismologist") < text.index(samples.HOSTILE) < text.index("Parameters")
    assert "This sheet leaves out the figure of counts" in text and "leaves out what then" not in text
    assert summary["warnings"] == [samples.HOSTILE]
    assert all(f" {name} " in text for name in (*flattened(forecast.fit.draws), *vars(forecast.fit.model.choices)))

    assert (summary["format"], summary["preset"], summary["mc"]) == (1, "sequence", 3)
    assert (summary["issued_at"], summary["events_used"]) == ("2030-03-05T12:00:00Z", forecast.fit.events_used)
    assert summary["posterior"]["alpha"]["p84"] == np.percentile(forecast.fit.draws["alpha"], 84)
    assert set(summary["diagnostics"]) == {"divergences", "min_ess", "max_r_hat"}
    assert summary["seconds"] == {"fit": 1.5, "simulate": forecast.seconds}
    assert [window["end"] for window in summary["windows"]] == ["2030-03-06T12:00:00Z", "2030-03-12T12:00:00Z"]
    rows = summary["windows"][1]["magnitudes"]
    assert [row["magnitude"] for row in rows] == [3, 4, 5, 6, 6.4, 7]
    assert list(rows[0]["percentiles"]) == ["2", "2.5", "16", "50", "84", "97.5", "98"]
    assert (rows[1]["mean"], rows[1]["percentiles"]["50"]) == (
        forecast.counts(4).mean(),
        np.sort(forecast.counts(4))[199],
    )
    assert summary["files"] == sorted(path.name for path in tmp_path.iterdir())

    assert summary["converged"] and "role=" not in (tmp_path / "report.html").read_text()
    assert summary["place"].endswith(" of Gisborne") and summary["headline"].endswith(f"{summary['place']}.")
    assert [way["name"] for way in summary["scenarios"]] == ["dies_down", "damaging", "similar", "larger"]
    assert summary["scenarios"][3]["probability"] == forecast.probability(6.4)
    towns = summary["shaking"]["places"]
    assert "Gisborne" in [town["name"] for town in towns] and "GeoNames" in text
    for town in towns:
        chances = [forecast.shaking_at(town["longitude"], town["latitude"], level) for level in (4, 6, 7)]
        assert [town[level] for level in ("felt", "strong", "damaging")] == pytest.approx(chances)
        row = r"\s+".join(re.escape(words.chance(chance, 400)) for chance in chances)
        assert re.search(rf"{town['name']}\s+([\d,]+ people)?\s+{row}", text)
    assert "magnitude 2 or above are counted" in text and "fitted to Japan" in text


def test_a_point_estimate_with_no_simulated_event_renders(tmp_path):
    fit = samples.fit()
    details = {"standard_errors": {"alpha": 0.25, "c": np.nan}, "on_boundary": {"c": True}}
    draws = {name: values[:1, :1] for name, values in fit.draws.items()}
    point = replace(fit, sampler="mle", draws=draws, stats={}, diagnostics=Diagnostics(), details=details)
    forecast = samples.altered(samples.emptied(samples.forecast(), range(400)), fit=point)
    text, summary = reported(forecast, tmp_path)
    assert "less than a 1% chance" in text and "no earthquake of magnitude 3" in text
    assert "point estimate" in text and "on a boundary" in text
    assert summary["diagnostics"]["min_ess"] is None
    assert (summary["posterior"]["alpha"]["sd"], summary["posterior"]["c"]["sd"]) == (0.25, None)


def test_numbers_that_the_cap_lowered_are_marked():
    forecast = samples.forecast()
    stopped = np.where(np.arange(400) < 40, 0.5, np.inf)
    bulletin = Bulletin.of(samples.with_events(forecast, forecast._ensemble._replace(whole_until=stopped)))
    text = forecast_text(bulletin)
    assert (
        text.isascii() and "there is at least a" in text and "Only small earthquakes (" in text and "1 warning" in text
    )
    assert re.search(r"M 3\+ .*-\d+\+\)", text)


def test_no_chance_is_claimed_for_a_size_that_is_not_simulated():
    bulletin = Bulletin.of(samples.altered(samples.forecast(), max_magnitude=6.2))
    assert bulletin.tables[0]["magnitude"].max() == 6
    assert [(way.name, way.low) for way in bulletin.ways] == [
        ("dies_down", None),
        ("damaging", 5),
        ("similar_or_larger", 5.9),
    ]


def test_settings_are_shown_as_they_were_given(tmp_path):
    population = shutil.copy(Path(ej.__file__).parent / "_model/world.json", tmp_path / "ours.json")
    trace = [(179.8, -37.65), (180.0, -37.55)]
    options = {"parts": "location_error", "rupture_fades": np.False_, "rupture": trace, "population": population}
    fit = replace(samples.fit_of(ej.ETAS(samples.REGION, 3.0, **options)), details={"likelihood": {"method": "exact"}})
    settings = json.loads(to_json(fit_settings(fit)))
    assert [settings[name] for name in options] == [
        ["location_error"],
        False,
        [[179.8, -37.65], [180, -37.55]],
        "ours.json",
    ]
    text = " ".join(text_of(fit_page(fit, {"posterior.png": b""}, ())).split())
    assert "parts location_error " in text and "rupture (179.8, -37.65), (180, -37.55)" in text
    assert "likelihood auto" in text and "likelihood used method exact" in text and str(tmp_path) not in text


def test_a_failure_midway_leaves_the_earlier_report(tmp_path, monkeypatch):
    (tmp_path / "report.html").write_text("earlier")
    monkeypatch.setattr(write, "png", lambda figure: b"")
    monkeypatch.setattr(write, "to_json", lambda summary: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        write_report(samples.forecast(), tmp_path)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"report.html": "earlier"}


def test_notebook_displays():
    fit, forecast = samples.fit(), samples.forecast()
    assert f"{np.median(fit.draws['alpha']):.2f}" in check_page(fit._repr_html_())
    assert "In the next week there is" in check_page(forecast._repr_html_())
    assert "In the next day there is" in check_page(samples.reference()._repr_html_())
    assert samples.reference().plot_map()._repr_png_().startswith(b"\x89PNG")


@pytest.mark.filterwarnings("ignore:The catalogue ends")
@pytest.mark.parametrize("observed", [True, False])
def test_the_evaluation_page(observed):
    catalog = samples.sequence()
    catalog = catalog if observed else catalog[~catalog["time"].between(samples.ISSUED, samples.forecast().end)]
    evaluation = samples.forecast().evaluate(catalog, references={samples.HOSTILE[:25]: samples.forecast()})
    text = check_page(evaluation_page(evaluation))
    assert f"{evaluation.observed} earthquakes of magnitude 3 or above occurred" in text
    assert ("no observed events" in text) != observed
    assert samples.HOSTILE[:25] in text


def backtest_of(statuses):
    """Two models on daily windows, with made-up results."""
    rows, parameters, random = [], [], np.random.default_rng(0)
    for model in ("_first", samples.HOSTILE):
        for day, status in enumerate(statuses):
            start = samples.ISSUED + pd.Timedelta(days=day)
            row = {"model": model, "start": start, "end": start + pd.Timedelta(days=1), "reissued": False}
            row |= {"status": status, "error": samples.HOSTILE * (status != "ok")}
            if status == "ok":
                row |= count_scores(random.negative_binomial(3, 0.02 * (day + 1) ** 1.5, 99), 90 // (day + 1) ** 3)
                row |= {f"p_{name}": random.random() ** 3 for name in TEST_NAMES}
                row |= {"events_used": 30, "spatial_score": -6.0, "gain_omori": 0.3, "warnings": ""}
                parameters += [(model, start, name, *np.sort(random.random(5))) for name in ("a", "b", "c", "d")]
            rows.append(row)
    table = pd.DataFrame(rows)
    table = table.astype({name: "Int64" for name in ("observed", "median", "low_95", "high_95") if name in table})
    columns = ["model", "start", "parameter", "p2.5", "p16", "p50", "p84", "p97.5"]
    return Backtest(table, pd.DataFrame(parameters, columns=columns), 0.05)


@pytest.mark.parametrize("statuses", [["ok", "failed", "ok", "ok", "ok"], ["failed"]])
def test_the_backtest_page_reports_failed_windows_and_keeps_names_as_text(statuses):
    text = check_page(backtest_page(backtest_of(statuses)))
    assert f"2 of {2 * len(statuses)} forecasts failed" in text
    assert f"Failed: {samples.HOSTILE}" in text
    assert ("of 4 windows" in text) == ("ok" in statuses)


@pytest.mark.parametrize("aftershocks", [True, False])
def test_the_completeness_page(aftershocks):
    catalog = samples.sequence(count=200)
    catalog.loc[0, "time"] += pd.Timedelta(days=0 if aftershocks else 30)
    found = completeness(catalog)
    assert f"complete from magnitude {found.mc:g} up" in check_page(completeness_page(found))


def test_only_a_fit_or_its_forecast_has_a_report(tmp_path):
    for result in (samples.reference(), samples.sequence()):
        with pytest.raises(ej.InputError):
            write_report(result, tmp_path)
    with pytest.raises(ej.InputError, match="simulate a longer duration"):
        write_report(samples.forecast(), tmp_path, durations=["8d"])
