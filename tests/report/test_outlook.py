import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import etas_jax as ej
from etas_jax._report import outlook, words
from etas_jax._report.bulletin import Bulletin
from etas_jax._report.language import ENGLISH
from tests import samples


def with_catalog(catalog):
    """The sample's simulations, as if from a fit to this catalogue."""
    return samples.altered(samples.forecast(), fit=samples.fit_of(samples.fit().model, catalog, draws=20))


def test_the_ways_share_out_the_catalogues_by_their_largest_event():
    forecast = samples.forecast()
    largest = forecast.catalogs.groupby("catalog_id")["magnitude"].max().reindex(range(400), fill_value=0).round(6)
    found = outlook.ways(forecast, 5.1)
    expected = [(largest < 4.6).mean(), largest.between(4.6, 5.1, inclusive="left").mean(), (largest >= 5.1).mean()]
    assert [way.probability for way in found] == pytest.approx(expected) and min(expected) > 0.05
    assert found[1].words(400, ENGLISH)[1:] == ("A similar shock follows", "magnitude 4.6 or above, but below 5.1")


def test_stopped_catalogues_make_the_ways_bounds():
    record = samples.forecast()
    record = samples.altered(
        record, _ensemble=record._ensemble._replace(whole_until=np.where(np.arange(400) < 40, 0.5, np.inf))
    )
    assert [way.words(400, ENGLISH)[0][0] for way in outlook.ways(record, 5.1)][::2] == ["≤", "≥"]


def test_a_mainshock_of_long_ago_has_no_ways():
    bulletin = Bulletin.of(samples.forecast())
    fit, problem = bulletin.whole.fit, bulletin.whole.fit._problem
    later = ej.choose_setup(samples.sequence(), at=samples.ISSUED + pd.Timedelta(days=400), region=samples.REGION, mc=3)
    fit = replace(fit, _problem=replace(problem, sequence=later))
    old = Bulletin.of(samples.altered(bulletin.whole, fit=fit))
    assert bulletin.ways and old.ways == () and "epicentre" not in "".join(old.headline())


def test_an_ordinary_week_is_measured_before_the_sequence_and_counts_a_burst_once():
    sequence = samples.sequence()

    def ordinary(days_before, magnitude):
        past = sequence.iloc[[1] * len(days_before)].assign(
            time=samples.ORIGIN - pd.to_timedelta(days_before, unit="D"), event_id=None
        )
        return outlook.ordinary(with_catalog(pd.concat([past, sequence])), magnitude, samples.ORIGIN)

    # 100 weeks, of which every fourth holds an event; and a foreshock, which is not ordinary.
    steady = np.r_[730.1, 31 + 28 * np.arange(25), 2]
    found = ordinary(steady, 3.0)
    assert found.basis == "catalogue" and found.days == pytest.approx(700.1)
    assert (found.probability, found.ratio) == pytest.approx((0.255, samples.forecast().probability(3) / 0.255))
    assert ordinary(steady, 5.0).probability == pytest.approx(0.255 * np.exp(-2.3 * 2), rel=0.05)
    assert ordinary(np.r_[730.1, 100 + np.arange(25) / 24], 3.0).probability == pytest.approx(0.015)


def test_a_short_catalogue_says_that_the_ordinary_week_is_assumed():
    bulletin = Bulletin.of(samples.forecast())
    assert bulletin.ordinary.probability == pytest.approx(0.05 * 7 * np.exp(-2.3 * 2), rel=0.05)
    assert re.match(r"That is about \d+ times the chance in an ordinary week here \(0.[34]%\)", bulletin.comparison())
    assert "the model's assumption" in bulletin.comparison()


@pytest.mark.parametrize(
    ("setting", "ratio", "activity", "found", "phrases"),
    [
        ("deep", 0.087, "more", 4.2, ["have few aftershocks", "about 9% of", "more active", "about 4 times"]),
        ("shallow", 2.6, "less", 0.31, ["about 3 times the aftershocks", "less active", "about 30% as"]),
        ("unknown depth", 1.1, "too early", 1.0, ["depth is not known", "expecting the aftershocks", "too early"]),
        ("shallow", 0.9, "as expected", 1.2, ["1,200 earlier earthquakes", "about as active as expected"]),
    ],
)
def test_the_prior_in_plain_words(setting, ratio, activity, found, phrases):
    facts = {"depth_km": None, "setting": setting, "relative_to_typical": ratio, "past_events": 1200}
    text = " ".join(outlook.assumed(facts | {"observed_over_expected": found, "activity": activity}, ENGLISH))
    assert [phrase for phrase in phrases if phrase not in text] == []
    assert ("Deep" in text) == (setting == "deep") and outlook.assumed({}, ENGLISH) == []


def test_figures_are_rounded():
    assert [words.rounded(value, 1) for value in (0.00034, 0.96, 7.4, 1437)] == ["0.0003", "1", "7", "1,000"]
