import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from matplotlib import rcParams
from scipy import stats

import etas_jax as ej
from etas_jax._base.sphere import distance_km
from etas_jax._report.basemap import coast_lines
from etas_jax._report.drawing import figure_language
from etas_jax._report.fan import PERCENTILES, cumulative_percentiles
from etas_jax._report.language import Language
from etas_jax._report.posterior import plot_posterior
from tests import samples


@pytest.mark.parametrize("box", [(179.4, -179.4, -38, -37), (-24, -16, 63, 65), (45, 45.2, 32, 36)])
def test_a_map_has_true_aspect_and_a_true_scale(box):
    region = ej.Region.box(**dict(zip(("west", "east", "south", "north"), box, strict=True)))
    figure = samples.reference(region, 400).plot_map()
    figure.draw_without_rendering()
    axes, (x, y) = figure.axes[0], region.geometry.centroid.coords[0]
    origin, east, north = axes.transData.transform([(x, y), (x + 0.01, y), (x, y + 0.01)])
    per_km = (east - origin)[0] / distance_km(x, y, x + 0.01, y), (north - origin)[1] / distance_km(x, y, x, y + 0.01)
    assert per_km[0] == pytest.approx(per_km[1], rel=1e-3)
    (scale,) = (line.get_xydata() for line in axes.lines if line.get_gid() == "scale")
    (label,) = (text.get_text() for text in axes.texts if text.get_text().endswith(" km"))
    assert distance_km(*scale[0], *scale[1]) == pytest.approx(float(label.removesuffix(" km")), rel=1e-3)


def test_a_map_shows_the_forecasts_values_and_the_events_across_180():
    forecast = samples.forecast()
    axes = forecast.plot_map(cell_degrees=0.05, quantity="probability", magnitude=4, observed=samples.sequence()).axes[
        0
    ]
    mesh, *_, past, later, largest = axes.collections
    expected = 100 * forecast.probability_map(cell_degrees=0.05, magnitude=4)
    np.testing.assert_allclose(mesh.get_array(), np.maximum(expected, mesh.norm.vmin))
    assert len(past.get_offsets()) == forecast.fit.events_used
    assert 179.4 < past.get_offsets()[:, 0].min() < 180 < past.get_offsets()[:, 0].max() < 180.6
    assert len(later.get_offsets()) == len(
        samples.sequence().query("@forecast.start <= time < @forecast.end and magnitude >= 4")
    )
    assert largest.get_offsets().tolist() == [pytest.approx([179.9, -37.6])]


def test_shores_lie_where_they_should_and_skip_the_cut_at_180():
    pytest.importorskip("mpl_toolkits.basemap_data")
    shore = np.concatenate(coast_lines("gshhs", 178, 181, -38.5, -37))
    assert distance_km(*shore.T, 178.55, -37.69).min() < 3  # East Cape, New Zealand
    assert not coast_lines("gshhs", -118, -117, 35.2, 35.4)
    chukotka = coast_lines("gshhs", 178, 183, 64, 70)
    assert max(line[:, 0].max() for line in chukotka) > 182
    assert not any(((line[1:, 0] == 180) & (line[:-1, 0] == 180)).any() for line in chukotka)


def test_the_fan_is_the_count_up_to_each_time():
    forecast = samples.forecast()
    days, bands = cumulative_percentiles(forecast)
    for step in (1, 20, 60):
        events = forecast.catalogs[forecast.catalogs["time"] < forecast.start + pd.Timedelta(days=days[step])]
        counts = np.bincount(events["catalog_id"], minlength=400)
        assert bands[:, step].tolist() == np.percentile(counts, PERCENTILES, method="inverted_cdf").tolist()


def test_every_free_parameter_has_a_panel_with_its_own_prior():
    priors = {"alpha": dist.Normal(1.7, 0.1), "c": dist.LogNormal(np.log(0.01), 1.0), "p": 1.2}
    fit = samples.fit_of(ej.ETAS(samples.REGION, 3.0, priors=priors))
    (axes,) = plot_posterior(fit).axes
    names = [text.get_text() for text in axes.texts if text.get_gid() is None]
    assert names == [name for name in fit.summary().index if "[" not in name] and "p" not in names

    def prior(name, scale):
        """Read off the picture by its own ticks."""
        ticks = [
            (t.get_position()[0], scale(float(t.get_text()))) for t in axes.texts if t.get_gid() == f"tick of {name}"
        ]
        ((x, y),) = (line.get_data() for line in axes.lines if line.get_gid() == f"prior of {name}")
        return np.polyval(np.polyfit(*np.transpose(ticks), 1), x), (y - y.min()) / np.ptp(y)

    for name, scale, mean, sd in (("alpha", float, 1.7, 0.1), ("c", np.log10, -2, 1 / np.log(10))):
        x, y = prior(name, scale)
        expected = stats.norm.pdf(x, mean, sd)
        np.testing.assert_allclose(y, (expected - expected.min()) / np.ptp(expected), atol=5e-3)
    assert "K" in names and "prior of K" not in [line.get_gid() for line in axes.lines]


def test_the_map_of_shaking_shows_the_forecasts_chances():
    forecast = samples.forecast()
    mesh = forecast.plot_map(quantity="shaking", intensity=5, cell_degrees=0.1).axes[0].collections[0]
    np.testing.assert_allclose(mesh.get_array(), 100 * forecast.shaking_map(5, cell_degrees=0.1))
    lines = forecast.plot_map(quantity="shaking").axes[0].collections[1]
    assert len(lines.levels) >= 2
    for level, path in zip(lines.levels, lines.get_paths(), strict=True):
        np.testing.assert_allclose(100 * forecast.shaking_at(*path.vertices.T), level, rtol=0.03)
    for options in ({"intensity": 6}, {"quantity": "shaking", "magnitude": 6}):
        with pytest.raises(ej.InputError, match="min_magnitude"):
            forecast.plot_map(**options)


@pytest.mark.filterwarnings("error:Glyph")
def test_towns_and_sites_are_named_where_they_lie_in_letters_that_exist():
    region = ej.Region.box(west=38.6, east=39.8, south=38.1, north=38.9)
    names = ["発電所 $x$", "\U00013000"]  # No ordinary font has hieroglyphs.
    sites = pd.DataFrame({"name": names, "longitude": [39.1, 39.6], "latitude": [38.4, 38.2]})
    figure = samples.reference(region).plot_map(places=sites, language="ja")
    figure.draw_without_rendering()
    labels = {text.get_text(): text for text in figure.axes[0].texts}
    assert labels["エラズー"].xy == pytest.approx((39.22, 38.67), abs=0.01)
    assert labels["1. 発電所 $x$"].xy == (39.1, 38.4) and labels["2"].xy == (39.6, 38.2)
    assert "IPAexGothic" in labels["エラズー"].get_fontfamily() and "IPAexGothic" not in rcParams["font.family"]


def test_a_script_without_a_font_leaves_the_figures_in_english():
    with pytest.warns(ej.EtasWarning, match="figures are in English"):
        say = figure_language(Language("it", "Europe/Rome", {"So far": (("\U0010fff0",), "0")}))
    assert (say.code, say.zone) == ("en", "Europe/Rome")
