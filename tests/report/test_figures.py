import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats

import etas_jax as ej
from etas_jax._base.sphere import distance_km
from etas_jax._report import plot_posterior
from etas_jax._report.basemap import coast_lines
from etas_jax._report.fan import PERCENTILES, cumulative_percentiles
from tests import samples


@pytest.mark.parametrize("box", [(179.4, -179.4, -38, -37), (-24, -16, 63, 65), (45, 45.2, 32, 36)])
def test_a_map_has_true_aspect_and_a_true_scale(box):
    region = ej.Region.box(**dict(zip(("west", "east", "south", "north"), box, strict=True)))
    figure = samples.reference(region).plot_map()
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
    days, bands = cumulative_percentiles(forecast._record)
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
