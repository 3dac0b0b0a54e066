"""Every figure's text can be read on a phone, and a map accounts for the table's rows."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from PIL import Image

import etas_jax as ej
from etas_jax._report.cartography import Bands, draw_bands
from etas_jax._report.drawing import encoded, pixels, stamped
from etas_jax._report.fan import plot_counts
from etas_jax._report.language import ENGLISH, load_language, shipped
from etas_jax._report.lettering import wrapped
from etas_jax._report.places import Place
from etas_jax._report.posterior import plot_posterior
from tests import samples
from tests.report.layout import drawn_texts, figure_faults

pytestmark = pytest.mark.filterwarnings("error:Glyph")
STEPS = {1: "0.1%", 2: "10%", 3: "VII", 4: "VIII", 5: "5−", 6: "5弱"}
BOXES = {
    "tall": (45, 45.2, 32, 38),
    "wide": (-125, -100, 35, 35.5),
    "tiny": (14.1301, 14.1342, 40.8211, 40.8243),
    "across 180": (179.4, -179.4, -38, -37),
    "polar": (-60, 60, 80, 89.9),
    "world": (-179, 179, -75, 75),
}


def box(*sides):
    return ej.Region.box(**dict(zip(("west", "east", "south", "north"), sides, strict=True)))


def rings(region, places=(), *, listed=0, say=ENGLISH, fit=None, words="Chance"):
    """A map of a peak in the region's middle."""
    west, east, south, north = region.bounds
    unit = np.linspace(-1, 1, 40)
    values = 7.9 - 7 * np.hypot(unit, unit[:, None])
    bands = Bands(np.linspace(west, east, 40), np.linspace(south, north, 40), values, STEPS)
    return draw_bands(region, bands, words, (words, words), fit, None, places, say, listed=listed)


def labels(figure):
    return {text.get_text(): text for text in figure.axes[0].texts}


def test_the_detector_finds_each_kind_of_fault():
    figure = Figure((4.4, 3))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, 1), ylim=(0, 1), xticks=[], yticks=[])
    axes.scatter([0.5], [0.2], 200, marker="*")
    for x, y, text in (
        (0.1, 0.8, "one"),
        (0.12, 0.81, "two"),
        (0.96, 0.5, "edge"),
        (0.45, 0.2, "star"),
        (0.1, 0.5, "fine"),
    ):
        axes.text(x, y, text, size=10)
    axes.text(0.5, 0.6, "tick", size=8)
    expected = ["clipped: 'edge'", "on a star: 'star'", "small: 'tick' is 8.1 px", "overlap: 'one' and 'two'"]
    assert figure_faults(figure) == expected


@pytest.mark.parametrize(("code", "shape"), list(zip(shipped(), BOXES, strict=True)) + [("ja", "tiny"), ("es", "wide")])
def test_a_map_of_any_shape_holds_long_words_a_stamp_and_eight_towns_in_one_spot(code, shape):
    say, region = load_language(code), box(*BOXES[shape])
    x, y = region.geometry.centroid.coords[0]
    towns = [Place(f"Town number {number}", x + 1e-5 * number, y, 1000, "XX") for number in range(8)]
    words = say("Where earthquakes are expected") + " " + say.small_print()
    figure = stamped(rings(region, towns, listed=8, say=say, words=words), say("UNRELIABLE:"))
    assert figure_faults(figure) == []
    assert {town.name for town in towns} <= set(labels(figure))
    keys = [text.get_text() for legend in figure.legends for text in legend.get_texts()]
    assert keys == [say("Outside the forecast")] * (shape in ("tall", "wide", "world"))
    assert any(text.endswith(" km") for text in labels(figure))
    assert figure.axes[0].get_xticklabels() and figure.axes[0].get_yticklabels()
    assert [tick.get_text() for tick in figure.axes[1].get_xticklabels()] == list(STEPS.values())


@settings(max_examples=12, phases=[Phase.generate])
@given(st.integers(0, 2**32), st.sampled_from([0.003, 0.05, 0.3, 3.0]))
def test_the_tables_rows_are_named_clear_of_the_star_and_joined_to_their_places(seed, spread):
    random = np.random.default_rng(seed)
    spots = (179.9, -37.6) + random.normal(0, spread, (30, 2))
    towns = [
        Place(f"{'abcdefgh'[n % 8] * random.integers(2, 14)}{n}", (x + 180) % 360 - 180, y, 1000, "XX")
        for n, (x, y) in enumerate(spots)
    ]
    figure = rings(samples.REGION, towns, listed=8, fit=samples.fit())
    assert figure_faults(figure) == []
    axes, boxes = figure.axes[0], {text: extent for text, _, extent in drawn_texts(figure)}
    leaders = [axes.transData.transform(line.get_xydata()) for line in axes.lines if line.get_gid() == "leader"]
    for town, (x, y) in zip(towns[:8], spots, strict=False):
        (text,) = (text for text in boxes if town.name in text.split())
        at = axes.transData.transform((x, y))
        if 179.4 <= x <= 180.6 and -38 <= y <= -37:
            ends = [at, *(end for start, end in leaders if np.allclose(start, at))]
            assert text == town.name and boxes[text].padded(8 * figure.dpi / 72).contains(*ends[-1])
        else:
            (arrow,) = set(text.split()) - {town.name}
            turn = np.radians(45 * "→↗↑↖←↙↓↘".index(arrow))
            way = at - axes.bbox.get_points().mean(axis=0)
            assert way @ (np.cos(turn), np.sin(turn)) > 0.92 * np.hypot(*way)


def test_a_contours_value_stands_on_its_own_line():
    found = labels(rings(box(10, 12, -1, 1)))
    for level, text in STEPS.items():
        assert 7.9 - 7 * np.hypot(*np.subtract(found[text].xy, (11, 0))) == pytest.approx(level, abs=0.02)


def test_rows_that_cannot_all_fit_are_listed_under_the_map():
    towns = [Place(f"Wwwww{number}w", 11 + 1e-3 * number, 0, 1000, "XX") for number in range(70)]
    figure = rings(box(10, 12, -1, 1), towns, listed=70)
    (note,) = (" ".join(text.get_text().split()) for text in figure.texts if "No room" in text.get_text())
    assert all((town.name in note) != (town.name in labels(figure)) for town in towns)
    assert figure_faults(figure) == []


@pytest.mark.parametrize("count", [400, 10_000])
def test_many_sites_leave_the_map_readable(count):
    spots = np.random.default_rng(0).uniform((10, -1), (12, 1), (count, 2))
    cities = [Place("City", x, y, 10**6, "XX") for x in (10.4, 11.6) for y in (-0.6, 0.6)]
    places = [*(Place(f"{n}. Well", *spot) for n, spot in enumerate(spots, 1)), *cities]
    figure = rings(box(10, 12, -1, 1), places, listed=8)
    assert figure_faults(figure) == [] and {"City", *(f"{n}. Well" for n in range(1, 9))} <= set(labels(figure))
    rest = count - sum(text.partition(".")[0].isdecimal() and "%" not in text for text in labels(figure))
    assert f"Other sites ({rest:,}; close ones share a dot)" in [t.get_text() for t in figure.legends[0].get_texts()]
    with_dots = pixels(figure).astype(int)
    (dots,) = (line for line in figure.axes[0].lines if line.get_gid() == "sites")
    dots.remove()
    covered = (np.abs(with_dots - pixels(figure)).max(axis=2) > 40).sum() / np.prod(figure.axes[0].bbox.size)
    assert 0.002 < covered < 0.05


def counts_at(start, duration, say):
    shift, forecast = pd.Timestamp(start) - samples.ISSUED, samples.forecast()
    moved = samples.altered(forecast, start=forecast.start + shift, end=forecast.start + shift + pd.Timedelta(duration))
    return plot_counts(moved, samples.sequence().iloc[:0], samples.sequence().iloc[:0], say)


@pytest.mark.parametrize(
    ("code", "duration"), list(zip(shipped(), ("2min", "9h", "3D", "40D", "400D", "4000D"), strict=True))
)
def test_the_counts_name_their_zone_however_long_the_axis(code, duration):
    say = load_language(code, "America/Argentina/Buenos_Aires")
    figure = stamped(counts_at("2019-12-30T22:10Z", duration, say), say("Provisional:"))
    assert figure_faults(figure) == [] and len(figure.axes[1].get_xticks()) >= 2
    assert any("Buenos_Aires" in text.get_text() and "UTC-3" in text.get_text() for text in figure.texts)


def test_the_hour_that_comes_twice_is_told_apart():
    figure = counts_at("2016-10-29T23:30Z", "3h", load_language("en", "Europe/Rome"))
    ticks = {tick.get_text(): tick.get_position()[0] for tick in figure.axes[1].get_xticklabels()}
    midnight = (pd.Timestamp("2016-10-30") - pd.Timestamp(0)).days
    assert [ticks["02:00\nCEST"], ticks["02:00\nCET"]] == pytest.approx([midnight, midnight + 1 / 24], abs=1e-6)
    assert "30 Oct · Time (Europe/Rome, CEST → CET)" in [text.get_text() for text in figure.texts]
    assert figure_faults(figure) == []


def test_each_panel_of_the_posterior_has_a_scale():
    fit = samples.fit()
    draws = fit.draws | {"mu": fit.draws["mu"] ** 4, "K": 1234.5 + fit.draws["K"]}
    figure = plot_posterior(replace(fit, draws=draws))
    assert figure_faults(figure) == []
    kinds = pd.Series([text.get_gid() or "name" for text in figure.axes[0].texts]).value_counts()
    assert len(kinds) == kinds["name"] + 1 and kinds.min() >= 2


@given(st.text("ab W-、。震度（）", max_size=60), st.integers(40, 200))
def test_wrapping_loses_no_letter(text, width):
    assert "".join(wrapped(text, width).split()) == "".join(text.split())


def test_a_palette_keeps_the_colours_and_halves_the_file():
    for figure, worst in ((rings(samples.REGION), 0), (samples.forecast().plot_map(), 8)):
        true, plain = pixels(figure)[..., :3], io.BytesIO()
        file = encoded(pixels(figure))
        error = np.abs(np.asarray(Image.open(io.BytesIO(file)).convert("RGB"), int) - true).max(axis=2)
        is_flat = (true[:-6, :-6] == true[6:, 6:]).all(axis=2) & (true[:-6, 6:] == true[6:, :-6]).all(axis=2)
        is_flat &= (true[3:-3, 3:-3] == true[6:, 6:]).all(axis=2)
        assert np.quantile(error[3:-3, 3:-3][is_flat], 0.999) <= worst and error.mean() < 0.5
        Image.fromarray(true).save(plain, "png")
        assert len(file) < 0.55 * plain.tell()
