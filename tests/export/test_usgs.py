import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import etas_jax as ej
from etas_jax import export
from etas_jax._export.usgs import BARS, bar_percentages, cumulative_counts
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
            assert entry["probability"] == pytest.approx(np.mean(counts > 0))
            assert entry["fractileValues"] == counts[3:396:2].tolist()
            if "median" in entry:
                assert [entry[name] for name in ("p95minimum", "median", "p95maximum")] == counts[
                    [9, 199, 389]
                ].tolist()


def test_a_forecast_shorter_than_a_day_keeps_its_own_window(tmp_path):
    document = written(samples.forecast().until("9h"), tmp_path)
    assert [window["label"] for window in document["forecast"]] == [document["advisoryTimeFrame"]] == ["9 Hours"]


def test_bins_below_mc_follow_the_magnitude_law_and_say_so(tmp_path):
    catalog = samples.sequence().assign(magnitude=lambda events: np.round(events["magnitude"] + 1, 1))
    forecast = samples.fit_of(ej.ETAS(samples.REGION, mc=4.0), catalog).forecast("7d", simulations=400, progress=False)
    small = samples.sequence().iloc[[3, 60]].assign(magnitude=3.2)
    document = written(forecast, tmp_path, catalog=pd.concat([catalog, small]))
    assert "magnitude 3 extend it with the Gutenberg-Richter law" in document["injectableText"]
    assert document["observations"][0]["count"] == document["observations"][1]["count"] + 1
    counts = cumulative_counts(forecast._record, (2.0, 3.0, 4.0))
    assert (counts[2.0] >= counts[3.0]).all() and (counts[3.0] >= counts[4.0]).all()
    for magnitude in (2.0, 3.0):
        assert counts[magnitude].mean() / counts[4.0].mean() == pytest.approx(np.exp(2.3 * (4 - magnitude)), rel=0.07)


@given(st.lists(st.integers(0, 3) | st.integers(0, 900), min_size=1, max_size=300))
def test_bars_are_whole_percentages_that_sum_to_100(counts):
    bars, exact = bar_percentages(np.array(counts)), 100 * np.histogram(counts, [*BARS, np.inf])[0] / len(counts)
    assert sum(bars) == 100
    assert np.abs(bars - exact).max() <= 1
    assert abs(bars[0] - exact[0]) <= 0.5
    assert not np.array(bars)[exact == 0].any()
