"""The samplers on the ETAS posterior: against an independent implementation, and against known parameters."""

import json
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import etas_jax as ej
from benchmarks import calibration, updates
from etas_jax._inference.diagnostics import ess_bulk


@pytest.fixture(scope="module")
def kermanshah(shared):
    reference = json.loads((shared / "reference" / "kermanshah.json").read_text())
    catalog = ej.read_catalog(shared / "data" / "kermanshah.csv")

    def fit(window, **options):
        case, priors = reference["windows"][window], {"mu": reference["mu"]}
        model = ej.ETAS(ej.Region.box(**reference["box"]), case["mc"], preset="ebrahimian2022", priors=priors)
        return model.fit(catalog, start=reference["start"], end=case["issued"], progress=False, **options), case

    return fit


@pytest.mark.parametrize(
    ("window", "sampler"),
    [*((window, "nuts") for window in "abcde"), ("a", "adaptive-mh"), ("a", "metropolis")],
)
def test_posterior_percentiles_match_the_reference(kermanshah, window, sampler):
    """With default settings, the share of draws below each reference percentile is within 4 standard errors."""
    fit, case = kermanshah(window, sampler=sampler)
    assert fit.warnings == () and fit.diagnostics.min_ess >= 400 and fit.diagnostics.max_r_hat <= 1.04
    for name, percentiles in case["posterior"].items():
        for label, value in percentiles.items():
            share, below = int(label[1:]) / 100, 1.0 * (fit.draws[name] < value)
            assert abs(below.mean() - share) < 4 * np.sqrt(share * (1 - share) / ess_bulk(below)), (name, label)


def test_our_nuts_and_numpyros_agree_on_the_default_model():
    """Each share of one run below the other's percentile is within 4.5 standard errors, and so is their mean spread."""
    model = updates.MODEL
    fit = partial(model.fit, ej.demo_catalog(), end=updates.ENDS[0], progress=False)
    ours, theirs = fit(draws=500), fit(sampler="numpyro", chains=2, warmup=300, draws=600)
    shares, wanted = updates.shares_below(ours, theirs) / 100, np.array(updates.PERCENTILES) / 100
    assert theirs.sampler == "numpyro" and theirs.diagnostics.min_ess > 200 and len(shares) > 25
    for name, found in shares.iterrows():
        for share, value in zip(wanted, found, strict=True):
            sizes = [ess_bulk(1.0 * (run.draws[name] < np.quantile(run.draws[name], share))) for run in (ours, theirs)]
            assert abs(value - share) < 4.5 * np.sqrt(share * (1 - share) * sum(1 / size for size in sizes)), name
    assert (shares[84] - shares[16]).mean() == pytest.approx(0.68, abs=0.03)
    later = ej.update(theirs, ej.demo_catalog(), end=theirs.end + pd.Timedelta(seconds=5), progress=False)
    assert later.details["update_ess"] > 1150
    with pytest.raises(ej.InputError, match="exact likelihood"):
        model.replace(likelihood="sparse").fit(ej.demo_catalog(), end=updates.ENDS[0], sampler="numpyro")


def test_quick_calibration_recovers_known_parameters():
    """The true values' ranks are centred and spread as uniform ones are, each to 3.5 standard errors."""
    table = calibration.ranks(6, ["nuts", "adaptive-mh"])
    for _, part in table.groupby("sampler"):
        scores = stats.norm.ppf((part[list(calibration.PRIORS)] + 0.5) / (calibration.KEPT + 1))
        assert np.abs(scores.mean(axis=0)).max() < 3.5 / np.sqrt(len(scores))
        assert abs(np.mean(scores**2) - 1) < 3.5 * np.sqrt(2 / scores.size)


def test_the_data_and_not_the_priors_recover_the_parameters():
    """The truth lies within 3.5 posterior deviations, and the prior median of mu does not."""
    truth = {"mu": 2.5, "K": 0.15, "alpha": 1.9, "c": 0.06, "p": 1.4, "d": 0.3, "q": 1.9, "gamma": 0.3, "beta": 2.9}
    wide = {name: calibration.lognormal(median, 1.0) for name, (median, _) in calibration.PRIORS.items()}
    model = calibration.model().replace(priors=wide)
    catalog = ej.simulate(model, truth, **calibration.WINDOW, given=calibration.MAINSHOCK, seed=1)
    with warnings.catch_warnings():
        warnings.simplefilter("error", ej.EtasWarning)
        draws = model.fit(catalog, **calibration.WINDOW, progress=False).draws

    def distance(name, value):
        return abs(np.log(draws[name] / value).mean()) / np.log(draws[name]).std()

    assert max(distance(name, value) for name, value in truth.items()) < 3.5
    assert distance("mu", calibration.PRIORS["mu"][0]) > 3.5
