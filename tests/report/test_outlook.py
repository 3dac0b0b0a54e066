import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import etas_jax as ej
from etas_jax._report import outlook, words
from etas_jax._report.bulletin import Bulletin
from etas_jax._report.forecast_page import forecast_html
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


def made_up(mainshock, mc, top=8.0, rate=3.0, stopped=0, **of_fit):
    """The sample's bulletin with another mainshock, and magnitudes that are spread evenly, so that each edge tells."""
    source, random = samples.forecast(), np.random.default_rng(0)
    catalog = np.repeat(np.arange(400), random.poisson(rate, 400))
    count, until = len(catalog), np.where(np.arange(400) < stopped, 0.5, np.inf)
    columns = random.random(count), np.full(count, 179.9), np.full(count, -37.6), random.uniform(mc, top, count)
    events = type(source._ensemble).uncapped(catalog, *columns, beta=np.full(400, 2.3))._replace(whole_until=until)
    shock = source.fit.sequence.mainshock.copy()
    shock["magnitude"] = mainshock
    problem = replace(source.fit._problem, sequence=replace(source.fit.sequence, mainshock=shock))
    fit = replace(source.fit, _problem=problem, **of_fit)
    return Bulletin.of(samples.altered(source, mc=mc, max_magnitude=top, _ensemble=events, fit=fit), ["7d"])


def percent(text):
    return float(text.strip("<>≤≥%"))


@settings(max_examples=120)
@given(st.integers(150, 620), st.integers(0, 450), st.sampled_from([6.5, 8.0, 9.5]), st.sampled_from([0.1, 1, 4]))
@example(500, 410, 9.5, 4)
@example(495, 55, 8.0, 1)
@example(295, 55, 8.0, 1)
@example(250, 347, 8.0, 1)
@example(250, 374, 8.0, 1)
@example(250, 247, 8.0, 1)
def test_no_card_reassures_against_the_table_and_every_label_is_safe(hundredths, above, top, rate):
    mc, mainshock = hundredths / 100, (hundredths + above) / 100
    bulletin = made_up(mainshock, mc, top, rate)
    forecast, ways, rows = bulletin.main, bulletin.ways, bulletin.tables[0]
    assert sum(way.probability for way in ways) == pytest.approx(1) and min(way.probability for way in ways) >= 0
    assert [way.low for way in ways] == [None, *(way.high for way in ways[:-1])] and ways[-1].high is None
    assert ways[0].name == ("uncounted" if mc > 5 else "dies_down")
    for _, row in rows[rows["magnitude"] > 4.9].iterrows():
        assert ways[0].probability <= 1 - row["probability"] + 1e-12
        assert percent(ways[0].words(400, ENGLISH)[0]) + percent(bulletin.chance(row)) <= 100

    # What is read, judged by the simulated events themselves.
    events, table = (
        forecast._ensemble,
        dict(zip(map(words.magnitude, rows["magnitude"]), rows["probability"], strict=True)),
    )
    cards = {words.magnitude(way.low): sum(each.probability for each in ways[k:]) for k, way in enumerate(ways) if k}
    assert (len(table), len(cards)) == (len(rows), len(ways) - 1)
    for label, chance in (*table.items(), *cards.items()):
        assert re.fullmatch(r"\d+(\.\d)?", label) and chance == pytest.approx(table.get(label, chance))
        assert chance >= len(set(events.catalog[events.magnitude >= float(label)])) / 400 - 1e-12
    if mainshock < top and mainshock >= mc + 0.1:
        (marked,) = (size for size in rows["magnitude"] if bulletin.is_mainshock(size))
        assert float(words.magnitude(marked)) == float(words.size(mainshock))
        assert np.isclose(bulletin.full_tables[0]["magnitude"], mainshock).any()


def test_none_is_most_likely_only_where_the_table_agrees():
    told = [
        made_up(6.4, 5, **options).expected_number()
        for options in ({"rate": 0.2}, {"rate": 0.6}, {"rate": 0.2, "stopped": 150})
    ]
    assert [text.startswith("Most likely") for text in told] == [True, False, False]
    assert "could well be anywhere from 0 to" in told[1]


def test_a_sequence_that_looks_quiet_is_not_left_at_that():
    quiet = {"details": {"expectation": {"activity": "less", "observed_over_expected": 0.3}}}
    assert re.search(r"less active.* still an? \d+% chance .* magnitude 5 or", made_up(6.4, 3, **quiet).assumed()[0])
    gap = "Events may be missing from the period between two times."
    assert "less active" not in " ".join(made_up(6.4, 3, warnings=(gap,), **quiet).assumed())


@settings(max_examples=200)
@given(st.floats(-12, 0), st.floats(-5, 0))
@example(np.log10(0.7), np.log10(0.99))
def test_the_comparison_is_true_and_never_too_fine(usual, now):
    usual, now = 10**usual, 10**now
    text = outlook.Ordinary(5, usual, now / usual, "catalogue", 900).sentence(pd.Timedelta(days=7), ENGLISH)
    assert not re.search(r"0\.0|\d,\d{3},|\d\d,\d{3}|100%", text)
    if "no more than" in text:
        assert now < 1.5 * usual and now < usual + 0.05
    elif found := re.search(r"(about|more than) ([\d,]+) times", text):
        stated = float(found[2].replace(",", ""))
        assert stated == pytest.approx(now / usual, rel=0.34) if found[1] == "about" else stated <= now / usual
    else:
        assert "higher than" in text and now > usual


def test_an_earthquakes_size_has_one_decimal():
    assert [made_up(size, 3).subject().split()[3] for size in (7.0, 6.29, 6.25, 5.97)] == ["7.0", "6.3", "6.3", "6.0"]
    assert "6.29" not in " ".join(made_up(6.29, 3).points()) and "M ≥ 6.29" in forecast_html(made_up(6.29, 3).whole)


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
