import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from etas_jax import EtasWarning, InputError, Region, completeness
from etas_jax._cli import main
from etas_jax._data import b_value

ORIGIN = pd.Timestamp("2020-01-01", tz="UTC")


def frame(magnitudes, days=None):
    days = np.arange(len(magnitudes)) if days is None else days
    time = ORIGIN + pd.to_timedelta(days, unit="D")
    return pd.DataFrame({"time": time, "longitude": 10.0, "latitude": 40.0, "magnitude": magnitudes})


def detected(seed, step, b=1.0, count=20_000):
    """A network that records half of the events at 1.7 and 98% at 2.0."""
    random = np.random.default_rng(seed)
    magnitudes = 1 + random.exponential(1 / (b * np.log(10)), count)
    magnitudes = magnitudes[random.random(count) < stats.norm.cdf(magnitudes, 1.7, 0.15)]
    return step * np.round(magnitudes / step) if step else magnitudes


@given(st.integers(0, 1000), st.sampled_from([0.0, 0.01, 0.1]), st.sampled_from([0.8, 1.0, 1.2]))
def test_finds_the_threshold_and_the_slope(seed, step, b):
    result = completeness(frame(detected(seed, step, b)))
    assert result.delta_m == step
    assert 1.8 <= result.mc <= 2.1
    assert result.b_value == pytest.approx(b, rel=0.1)
    assert result.b_positive == pytest.approx(b, rel=0.15)
    assert 10 ** (result.a_value - result.b_value * result.mc) == pytest.approx(
        (result.events["magnitude"] >= result.mc - 1e-6).sum()
    )


def test_a_catalogue_cut_above_its_threshold_is_complete_from_its_lowest_magnitude():
    magnitudes = detected(0, 0.1)
    assert completeness(frame(magnitudes[magnitudes > 2.45])).mc == 2.5


def test_the_interval_covers_the_true_slope():
    random = np.random.default_rng(0)
    found = [b_value.posterior(0.1 * (random.geometric(1 - 10**-0.1, 80) - 1), 0.1) for _ in range(1000)]
    assert np.mean([low <= 1 <= high for _, low, high in found]) == pytest.approx(0.95, abs=0.02)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(3))
def test_equals_seismostats(seed):
    analysis = pytest.importorskip("seismostats.analysis")
    magnitudes = detected(seed, 0.1, count=4000).round(1)
    ours = completeness(frame(magnitudes))
    assert ours.picks["curvature"] == pytest.approx(analysis.estimate_mc_maxc(magnitudes, fmd_bin=0.1)[0])
    assert ours.picks["stability"] == pytest.approx(analysis.estimate_mc_b_stability(magnitudes, 0.1)[0], abs=0.101)
    assert ours.b_value == pytest.approx(analysis.ClassicBValueEstimator().calculate(magnitudes, ours.mc, 0.1))
    assert ours.b_positive == pytest.approx(
        analysis.BPositiveBValueEstimator().calculate(magnitudes, ours.mc, 0.1, dmc=0.2)
    )


def test_early_incompleteness_is_seen_in_time_and_spares_b_positive():
    random = np.random.default_rng(0)
    days, magnitudes = np.sort(10 ** random.uniform(-3, 1.5, 30_000)), 2 + random.exponential(1 / np.log(10), 30_000)
    seen = magnitudes >= 6.5 - 4.5 - 0.75 * np.log10(days)
    result = completeness(frame(np.append(9.0, magnitudes[seen]), np.append(0, days[seen])))
    true = np.maximum(2 - 0.75 * np.log10(result.through_time["days"]), 2)
    assert np.abs(result.through_time["mc"] - true).max() < 0.25
    assert 0.3 < (result.complete_from - ORIGIN) / pd.Timedelta(days=1) < 1.5
    assert result.b_value < 0.95 < result.b_positive < 1.05


def test_selection_and_few_events():
    catalog = frame(detected(0, 0.1))
    with pytest.warns(EtasWarning, match="Only 20 events"):
        assert len(completeness(catalog, start="2020-01-11", end="2020-01-31").events) == 20
    with pytest.raises(InputError, match="has 0"):
        completeness(catalog, region=Region.box(west=0, east=1, south=0, north=1))


def test_a_single_magnitude_is_defined():
    result = completeness(frame(np.full(60, 3.0)))
    assert result.mc == 3
    assert np.isfinite(result.thresholds.to_numpy()).all()
    assert result.b_positive is None


def test_command(tmp_path, capsys):
    catalog = frame(detected(0, 0.1, count=3000).round(1))
    catalog.to_csv(tmp_path / "quakes.csv", index=False)
    assert main(["completeness", str(tmp_path / "quakes.csv"), "--out", str(tmp_path / "out")]) == 0
    assert capsys.readouterr().out.strip() == repr(completeness(catalog))
    assert {path.suffix for path in (tmp_path / "out").iterdir()} == {".csv", ".html", ".png"}
    assert main(["completeness", str(tmp_path / "quakes.csv"), "--end", "2019-01-01"]) == 2
