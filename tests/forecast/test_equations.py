"""The default intensity equation, `shaking_from`, and an equation in a user's file."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import norm

import etas_jax as ej
from benchmarks import intensity
from etas_jax._forecast.equation_files import load_equation
from etas_jax._forecast.equations import COEFFICIENTS, default_equation

C = json.loads(COEFFICIENTS.read_text())
KM = 1 / 111.195
FILE = """
import numpy as np
import etas_jax as ej

class Soft(ej.IntensityEquation):
    def mean(self, magnitude, distance):
        return super().mean(magnitude, distance) + np.float64(1)
"""


def events(magnitude, depth, count=1):
    return pd.DataFrame({"longitude": [0.0] * count, "latitude": 0.0, "magnitude": magnitude, "depth": depth})


def plain_mean(magnitude, depth, km):
    """The manual's formula, for a rupture that comes within `km` of the site as seen from above."""
    length, deep = 10 ** (0.59 * magnitude - 2.44), {z: depth**2 / (depth**2 + z**2) for z in (6, 35, 100)}
    r = np.sqrt(km**2 + (depth**2 / (depth + length / 12)) ** 2 + C["near_km"] ** 2 * np.exp(magnitude - 5))
    mean = C["constant"] + C["magnitude"] * (magnitude - 5) - C["small"] * np.log1p(np.exp(9 - 2 * magnitude)) / 2
    mean += C["below_6_km"] * deep[6] + C["below_35_km"] * deep[35] + C["below_100_km"] * deep[100]
    return mean - (C["distance"] + C["deep_distance"] * deep[35]) * np.log10(r / 30)


@pytest.mark.parametrize(("magnitude", "depth"), [(3.5, 4), (6, 10), (7.5, 15), (8.8, 25), (7, 300)])
def test_the_chance_is_that_of_ruptures_drawn_at_random(magnitude, depth):
    random, length = np.random.default_rng(0), 10 ** (0.59 * magnitude - 2.44)
    strike, along, aside = random.random((3, 100_000))
    along, aside = length * (np.interp(along, [0, 0.1, 0.9, 1], [0, 0.2, 0.8, 1]) - 0.5), length * (aside - 0.5) / 4
    for km in (0, 10, 40, 150, 400):
        beyond = np.abs([km * np.cos(np.pi * strike) + along, km * np.sin(np.pi * strike) + aside])
        nearest = np.hypot(*np.maximum(beyond - [[length / 2], [length / 8]], 0))
        sd = np.linalg.norm([C[f"{part}_sd"] for part in ("event", "site", "path")])
        for level in (3, 5, 5.5):
            expected = norm.sf(level - 0.5, plain_mean(magnitude, depth, nearest), sd).mean()
            found = ej.shaking_from(events(magnitude, depth), km * KM, 0, level, "jma")
            # A normal distribution stands for the ruptures' spread, which is wide and skewed for a great one.
            assert found == pytest.approx(expected, abs=0.08 if magnitude > 8 else 0.04)


def test_a_great_earthquake_shakes_far_harder_than_its_hypocentre_would():
    from_a_point = norm.sf(5.5, plain_mean(8.8, 25, 300), 0.68)
    assert ej.shaking_from(events(8.8, 25), 300 * KM, 0, 6, "jma") > 10 * from_a_point


@pytest.mark.parametrize("count", [1, 3, 200])
def test_events_share_the_term_of_their_site(count):
    mean, sd = default_equation("jma").moments(np.array(3.2), np.array(8.0), np.array(8.0))

    def missed(site):
        return norm.pdf(site, 0, C["site_sd"]) * norm.cdf(2.5, mean + site, sd) ** count

    found = ej.shaking_from(events(3.2, 8.0, count), 0, 0, 3, "jma")
    assert found == pytest.approx(1 - quad(missed, -3, 3)[0], abs=0.002)


@given(st.floats(2, 9), st.floats(-3, 700), st.floats(0, 1500), st.sampled_from(["mmi", "jma"]), st.floats(1, 6.5))
def test_chances_rise_with_magnitude_and_fall_with_distance_and_intensity(magnitude, depth, km, scale, level):
    def chance(magnitude=magnitude, km=km, level=level):
        return ej.shaking_from(events(magnitude, depth), km * KM, 0, level, scale)

    assert 0 <= chance(level=level + 0.5) <= chance() <= 1
    # The rupture's unknown strike widens the scatter, which takes a little from a chance near 1.
    assert chance(km=1.5 * km + 5) - 0.005 <= chance() <= chance(magnitude + 0.5) + 0.005


def test_the_shipped_equation_expects_what_was_recorded(shared, monkeypatch):
    """It was fitted to these, so this guards the code. benchmarks.intensity checks years that were left out."""
    monkeypatch.setenv("ETAS_JAX_DATA", str(shared))
    for scale, observed, levels in (("jma", intensity.jma((2006,)), [3, 4]), ("mmi", intensity.mercalli(), [6])):
        table = intensity.ratios(observed, levels, [default_equation(scale)] * len(intensity.YEARS))
        assert table["recorded"].min() > 200 and table["ratio"].between(0.67, 1.5).all()


def test_events_may_be_a_row_none_or_without_depths():
    table = events(6.0, 10.0)
    chance = ej.shaking_from(table, 0.1, 0)
    assert isinstance(chance, float) and ej.shaking_from(table.iloc[0], [[0.1], [0.1]], 0).tolist() == [[chance]] * 2
    assert ej.shaking_from(table[:0], [0.1, 0.2], 0).tolist() == [0, 0] and ej.shaking_from(table, [], []).shape == (0,)
    with pytest.warns(ej.EtasWarning, match="put at 10 km"):
        assert ej.shaking_from(table.drop(columns="depth"), 0.1, 0) == chance
    assert ej.shaking_from(table.assign(longitude=179.95), -179.95, 0) == pytest.approx(chance)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("quakes.csv", "give a table"),
        (events(6, 10).drop(columns="magnitude"), "one column magnitude"),
        (events([6, np.nan], 10, 2), "Event 2 has the magnitude nan"),
        (events(64, 10), "magnitude 64"),
        (events(6, 10).assign(latitude=139), "latitude 139"),
    ],
)
def test_bad_events_are_refused(table, cause):
    with pytest.raises(ej.InputError, match=cause):
        ej.shaking_from(table, 0, 0)


def test_an_equation_travels_without_its_file(tmp_path):
    (path := tmp_path / "ours.py").write_text(FILE)
    sent = pickle.dumps(load_equation(str(path)))
    path.unlink()
    allen = load_equation("etas_jax:IntensityEquation").equation
    soft = ej.shaking_from(events(6, 10), 0.3, 0, 7, equation=pickle.loads(sent).equation)
    assert soft == pytest.approx(ej.shaking_from(events(6, 10), 0.3, 0, 6, equation=allen))


@pytest.mark.parametrize(
    ("text", "ending", "cause"),
    [
        (None, "", "Cannot read"),
        ("def (", "", "SyntaxError"),
        ("import sys; sys.exit(0)", "", "SystemExit"),
        ("x = 1", "", "define a subclass"),
        ("x = 1", ":x", "give an instance"),
        (FILE + "class Hard(Soft): pass", "", "one of Soft, Hard"),
        (FILE, ":Hard", "one of Soft"),
        (FILE.replace("np.float64(1)", "float(distance)"), "", "take NumPy arrays"),
        (FILE + "    scale = 'ems'", "", "Unknown scale"),
    ],
)
def test_a_bad_file_is_refused_before_any_forecast(tmp_path, text, ending, cause):
    if text is not None:
        (tmp_path / "ours.py").write_text(text)
    with pytest.raises(ej.InputError, match=cause):
        load_equation(f"{tmp_path / 'ours.py'}{ending}")
