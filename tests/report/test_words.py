import re

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from etas_jax._base.clock import parse_duration
from etas_jax._report import words
from etas_jax._report.language import ENGLISH


@pytest.mark.parametrize(
    ("probability", "simulations", "text"),
    [
        (0.0, 10_000, "less than a 0.1%"),
        (0.0, 100, "less than a 5%"),
        (0.0034, 10_000, "a 0.3%"),
        (0.0097, 10_000, "a 1%"),
        (0.08, 10_000, "an 8%"),
        (0.11, 10_000, "an 11%"),
        (0.1249, 10_000, "a 12%"),
        (0.85, 10_000, "an 85%"),
        (0.996, 10_000, "more than a 99%"),
        (1.0, 100, "more than a 95%"),
    ],
)
def test_chances_in_words(probability, simulations, text):
    assert ENGLISH.a_chance(words.chance(probability, simulations)) == f"{text} chance"


@given(st.floats(0, 1), st.integers(1, 10**7))
def test_a_chance_is_true_and_never_certain(probability, simulations):
    sign, number = re.fullmatch(r"([<>]?)([\d.]+)%", words.chance(probability, simulations)).groups()
    stated, percent = float(number), 100 * probability
    assert 0 < stated < 100
    assert {"<": percent < stated, ">": percent > stated, "": abs(percent - stated) <= 0.5}[sign]


def test_counts_keep_two_figures():
    assert [words.count(value) for value in (0, 7, 99, 104, 1437, 99_999)] == [
        "0",
        "7",
        "99",
        "100",
        "1,400",
        "100,000",
    ]


def test_periods():
    durations = ("1d", "7d", "30d", "9h", "36h", "5d", "90min", "365d", "200d", "20s")
    expected = ["day", "week", "month", "9 hours", "36 hours", "5 days", "90 minutes", "year", "200 days", "20 seconds"]
    assert [words.period(parse_duration(duration)) for duration in durations] == expected


@given(st.integers(1, 10**6), st.sampled_from([1, 60, 3000]))
def test_a_durations_code_is_exact(count, seconds):
    duration = pd.Timedelta(seconds=count * seconds)
    assert parse_duration(words.code(duration)) == duration


def test_places():
    assert [ENGLISH.longitude(value) for value in (-117.6, 180, 180.5, 0)] == ["117.6°W", "180°", "179.5°W", "0°"]
    assert ENGLISH.latitude(-37.604, ".2f") == "37.60°S"
