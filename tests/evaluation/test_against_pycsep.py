"""The same input and seed give pyCSEP's answers."""

from types import SimpleNamespace

import numpy as np
import pytest

from etas_jax._evaluation import consistency, scores

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
SIMULATIONS, SEED = 120, 7
EDGES = np.round(3 + 0.2 * np.arange(12), 1)


@pytest.fixture(scope="module", params=[18, 45])
def case(request):
    from csep.core.catalogs import CSEPCatalog
    from csep.core.forecasts import CatalogForecast
    from csep.core.regions import CartesianGrid2D

    random = np.random.default_rng(request.param)
    corners = np.array([(10 + i / 10, 40 + j / 10) for i in range(5) for j in range(4)])
    region = CartesianGrid2D.from_origins(corners, dh=0.1, magnitudes=EDGES)
    weights = random.dirichlet(np.full(len(corners), 2.0))

    def draw(count):
        cell, size = random.choice(len(corners), count, p=weights), np.minimum(random.geometric(0.35, count) - 1, 11)
        rows = [
            (str(k), k, *(corners[c][::-1] + 0.05), 5.0, EDGES[m] + 0.1)
            for k, (c, m) in enumerate(zip(cell, size, strict=True))
        ]
        return cell, size, CSEPCatalog(data=rows, region=region)

    drawn = [draw(count) for count in [0, *random.negative_binomial(4, 0.15, SIMULATIONS - 1)]]
    forecast = CatalogForecast(catalogs=[each[2] for each in drawn], region=region, n_cat=SIMULATIONS, name="model")
    cell, size, catalog = draw(request.param)
    observed = np.zeros((len(corners), len(EDGES)))
    np.add.at(observed, (cell, size), 1)
    return SimpleNamespace(
        forecast=forecast,
        catalog=catalog,
        observed=observed,
        by_cell=observed.sum(axis=1),
        expected=forecast.get_expected_rates().data,
        ids=np.repeat(np.arange(SIMULATIONS), [len(each[0]) for each in drawn]),
        cells=np.concatenate([each[0] for each in drawn]),
        histograms=np.array([np.bincount(each[1], minlength=len(EDGES)) for each in drawn]),
    )


def smooth_forecast(case, power=1.0):
    from csep.core.forecasts import GriddedForecast

    data = (case.expected + 0.01 * np.random.default_rng(0).random(case.expected.shape)) ** power
    return GriddedForecast(data=data, region=case.forecast.region, magnitudes=EDGES, name="gridded")


def test_catalogue_tests(case):
    from csep.core import catalog_evaluations as theirs

    rates, sizes = case.expected.sum(axis=1), case.observed.sum(axis=0)
    ours = {
        "number_test": consistency.number_test(case.histograms.sum(axis=1), sizes.sum()),
        "spatial_test": consistency.spatial_test(rates, case.by_cell, case.ids, case.cells),
        "pseudolikelihood_test": consistency.likelihood_test(rates, case.by_cell, case.ids, case.cells, SIMULATIONS),
        "magnitude_test": consistency.magnitude_test(sizes, case.histograms),
        "resampled_magnitude_test": consistency.resampled_magnitude_test(
            sizes, case.histograms.sum(axis=0), simulations=SIMULATIONS, seed=SEED
        ),
    }
    for name, result in ours.items():
        options = {"seed": SEED} if name.startswith("resampled") else {}
        answer = getattr(theirs, name)(case.forecast, case.catalog, **options)
        assert result.statistic == pytest.approx(answer.observed_statistic), name
        assert result.distribution == pytest.approx(np.asarray(answer.test_distribution)), name
        assert (result.at_least, result.at_most) == pytest.approx(answer.quantile), name


def test_poisson_tests(case):
    from csep.core import poisson_evaluations as theirs

    forecast = smooth_forecast(case)
    number = consistency.poisson_number_test(forecast.data.sum(), case.catalog.event_count)
    assert (number.at_least, number.at_most) == pytest.approx(theirs.number_test(forecast, case.catalog).quantile)
    ours = {
        "likelihood_test": consistency.poisson_likelihood_test(forecast.data, case.observed, seed=SEED),
        "spatial_test": consistency.standard_spatial_test(forecast.data.sum(axis=1), case.by_cell, seed=SEED),
    }
    for name, result in ours.items():
        answer = getattr(theirs, name)(forecast, case.catalog, seed=SEED)
        assert result.statistic == pytest.approx(answer.observed_statistic), name
        assert result.distribution == pytest.approx(np.asarray(answer.test_distribution)), name
        assert result.p_value == pytest.approx(answer.quantile), name


def test_information_gain(case):
    from csep.core.poisson_evaluations import paired_t_test

    forecasts = smooth_forecast(case), smooth_forecast(case, 0.5)
    log_rates = [np.repeat(np.log(each.data), case.observed.astype(int).ravel()) for each in forecasts]
    answer = paired_t_test(*forecasts, case.catalog)
    ours = scores.information_gain(*log_rates, *(each.data.sum() for each in forecasts))
    assert ours == pytest.approx((answer.observed_statistic, *answer.test_distribution))


def test_roc_and_molchan_curves(case):
    from csep.plots import plot_Molchan_diagram, plot_ROC_diagram
    from matplotlib.figure import Figure

    forecast = smooth_forecast(case)
    for ours, theirs in ((scores.roc, plot_ROC_diagram), (scores.molchan, plot_Molchan_diagram)):
        axes = theirs(forecast, case.catalog, ax=Figure().subplots(), show=False)
        curve, drawn = ours(forecast.data.sum(axis=1), case.by_cell), axes.lines[0].get_xydata()
        assert np.stack([curve.x, curve.y], axis=1) == pytest.approx(drawn[: len(curve.x)])
    assert f"ASS={round(curve.score, 2)}" in axes.lines[0].get_label().replace(" ", "")
