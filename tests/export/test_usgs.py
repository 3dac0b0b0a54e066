import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import etas_jax as ej
from etas_jax import export
from etas_jax._export.usgs import BARS, bar_percentages, chance, cumulative_counts
from tests import samples

DAY_MS = 86_400_000


def written(forecast, folder, **options):
    export(forecast, folder / "forecast.json", **options)
    return json.loads((folder / "forecast.json").read_text())


def test_the_layout_and_the_numbers(tmp_path):
    forecast = samples.forecast()
    document = written(forecast, tmp_path)
    assert list(document) == [
        *("creationTime", "expireTime", "advisoryTimeFrame", "template", "injectableText", "observations", "model"),
        *("fractileProbabilities", "barLabels", "forecast", "nextForecastTime"),
    ]
    assert document["fractileProbabilities"] == pytest.approx(np.arange(0.01, 0.9901, 0.005))
    assert document["barLabels"] == [0, 1, 2, 5, 10, 20, 50, 100, 200, 500]
    assert [window["label"] for window in document["forecast"]] == ["1 Day", "1 Week"]
    assert (document["advisoryTimeFrame"], document["injectableText"]) == ("1 Week", "")
    start = samples.ISSUED.timestamp() * 1000
    assert document["expireTime"] == start + 7 * DAY_MS
    aftershocks = samples.sequence().query("@samples.ORIGIN < time < @samples.ISSUED")["magnitude"]
    assert document["observations"] == [{"magnitude": m, "count": (aftershocks >= m).sum()} for m in range(3, 8)]
    for window, days in zip(document["forecast"], (1, 7), strict=True):
        assert (window["timeStart"], window["timeEnd"]) == (start, start + days * DAY_MS)
        events = forecast.catalogs[forecast.catalogs["time"] < forecast.start + pd.Timedelta(days=days)]
        assert [entry["magnitude"] for entry in window["bins"]] == [3, 4, 5, 6, 7]
        assert window["aboveMainshockMag"]["magnitude"] == 6.4
        for entry in (*window["bins"], window["aboveMainshockMag"]):
            counts = np.sort(
                np.bincount(events["catalog_id"][events["magnitude"] >= entry["magnitude"]], minlength=400)
            )
            share = np.mean(counts > 0)
            assert entry["probability"] == pytest.approx(share, abs=0 if share >= 30 / 400 else 0.03)
            assert entry["probability"] > 0
            assert entry["fractileValues"] == counts[3:396:2].tolist()
            if "median" in entry:
                assert [entry[name] for name in ("p95minimum", "median", "p95maximum")] == counts[
                    [9, 199, 389]
                ].tolist()


def test_a_forecast_shorter_than_a_day_keeps_its_own_window(tmp_path):
    document = written(samples.forecast().until("9h"), tmp_path)
    assert [window["label"] for window in document["forecast"]] == ["9 Hours"]
    assert document["advisoryTimeFrame"] == "1 Day" and "less than a day" in document["injectableText"]


def test_the_model_in_the_terms_of_the_usgs(tmp_path):
    document = written(samples.forecast(), tmp_path)
    parameters, alpha = document["model"]["parameters"], np.median(samples.fit().draws["alpha"])
    zone = [parameters[f"region{name}"] for name in ("Type", "MinLon", "MaxLon", "MinLat", "MaxLat")]
    assert zone == ["rectangle", 179.4, 180.6, -38, -37]
    assert (parameters["magMain"], parameters["Mc"], document["model"]["reference"]) == (6.4, 3, "#url")
    assert 10 ** parameters["alpha"] == pytest.approx(np.exp(alpha), rel=1e-3)
    advised = next(each for each in document["forecast"] if each["label"] == document["advisoryTimeFrame"])
    assert (document["nextForecastTime"], document["template"]) == (advised["timeEnd"], "Mainshock")


def test_a_scheduled_update_a_template_and_further_warnings(tmp_path):
    later = samples.ISSUED + pd.Timedelta(hours=2)
    document = written(samples.forecast(), tmp_path, next_forecast_time=later, template="Swarm", warnings=["Stale."])
    found = [document[name] for name in ("nextForecastTime", "template", "injectableText")]
    assert found == [later.timestamp() * 1000, "Swarm", "Stale."]
    assert written(samples.forecast(), tmp_path, next_forecast_time="never")["nextForecastTime"] == -1
    for options in ({"template": "swarm"}, {"next_forecast_time": samples.ORIGIN}):
        with pytest.raises(ej.InputError):
            written(samples.forecast(), tmp_path, **options)


def test_the_advisory_window_grows_with_the_sequence_as_far_as_the_forecast_reaches(tmp_path):
    year = samples.fit().forecast("1y", simulations=20, progress=False)
    cases = [(25.9, "1y", "1 Week"), (26, "1y", "1 Month"), (343, "1y", "1 Year"), (343, "30d", "1 Month")]
    for age, duration, label in cases:
        mainshock = pd.Series({"time": samples.ISSUED - pd.Timedelta(days=age), "magnitude": 6.4})
        assert written(year.until(duration), tmp_path, mainshock=mainshock)["advisoryTimeFrame"] == label


def test_observations_count_from_half_a_tenth_below(tmp_path):
    catalog = samples.sequence().iloc[:4].assign(magnitude=[6.4, 3.94, 3.95, 4.0])
    assert written(samples.forecast(), tmp_path, catalog=catalog)["observations"][1] == {"magnitude": 4, "count": 2}


def test_a_rare_size_gets_the_chance_that_many_more_simulations_show():
    few, many = samples.forecast(), samples.fit().forecast("7d", simulations=40_000, seed=8, progress=False)
    for magnitude in (6.0, 7.0):
        reached = (many.counts(magnitude) > 0).sum()
        # Three standard errors of the count, and a tenth for the few simulations' own.
        tolerance = 3 / np.sqrt(reached) + 0.1
        assert chance(few, magnitude, few.counts(magnitude)) == pytest.approx(reached / 40_000, rel=tolerance)
    assert not few.counts(7.9).any() and 0 < chance(few, 7.9, few.counts(7.9)) < 1e-3
    assert chance(few, 8.5, few.counts(8.5)) == 0


@pytest.mark.parametrize(("reached", "first"), [(0, 100), (7, 100), (10, 99), (990, 1), (993, 0)])
def test_the_first_bar_agrees_with_the_chance_as_it_is_shown(reached, first):
    bars = bar_percentages((np.arange(1000) < reached).astype(int), reached / 1000)
    assert bars[:2] == [first, 100 - first]


def test_bins_below_mc_follow_the_magnitude_law_and_say_so(tmp_path):
    catalog = samples.sequence().assign(magnitude=lambda events: np.round(events["magnitude"] + 1, 1))
    forecast = samples.fit_of(ej.ETAS(samples.REGION, mc=4.0), catalog).forecast("7d", simulations=400, progress=False)
    small = samples.sequence().iloc[[3, 60]].assign(magnitude=3.2)
    document = written(forecast, tmp_path, catalog=pd.concat([catalog, small]))
    assert "magnitude 3 extend it with the Gutenberg-Richter law" in document["injectableText"]
    assert document["observations"][0]["count"] == document["observations"][1]["count"] + 1
    counts = cumulative_counts(forecast, (2.0, 3.0, 4.0))
    assert (counts[2.0] >= counts[3.0]).all() and (counts[3.0] >= counts[4.0]).all()
    for magnitude in (2.0, 3.0):
        assert counts[magnitude].mean() / counts[4.0].mean() == pytest.approx(np.exp(2.3 * (4 - magnitude)), rel=0.07)


@given(st.lists(st.integers(0, 3) | st.integers(0, 900), min_size=1, max_size=300))
def test_bars_are_whole_percentages_that_sum_to_100(counts):
    bars = bar_percentages(np.array(counts), np.mean(np.array(counts) > 0))
    exact = 100 * np.histogram(counts, [*BARS, np.inf])[0] / len(counts)
    assert sum(bars) == 100
    # The first bar may move by under 1 to match the chance as shown, and the others share that and are rounded.
    assert np.abs(bars - exact).max() < 2
    assert abs(bars[0] - exact[0]) <= (0.5 if 1 <= exact[0] <= 99 else 1)
    assert not np.array(bars)[exact == 0].any()
