"""The five windows of Ebrahimian et al. (2022), against an independent fit and simulation."""

import json

import numpy as np
import pandas as pd
import pytest

import etas_jax as ej


@pytest.mark.filterwarnings("ignore::etas_jax.EtasWarning")
@pytest.mark.parametrize("name", "abcde")
def test_counts_and_chances_match_the_reference(shared, name):
    reference = json.loads((shared / "reference" / "kermanshah.json").read_text())
    window, region = reference["windows"][name], ej.Region.box(**reference["box"])
    model = ej.ETAS(region, window["mc"], preset="ebrahimian2022", priors={"mu": reference["mu"]})
    catalog = ej.read_catalog(shared / "data" / "kermanshah.csv")
    fit = model.fit(catalog, start=reference["start"], end=window["issued"], progress=False)
    result = fit.forecast(pd.Timestamp(window["until"]) - fit.end, progress=False)
    counts = result.counts()

    def error(share):
        """3.5 standard errors, with each side worth about 3,000 independent simulations."""
        return 3.5 * np.sqrt(share * (1 - share) * 2 / 3000)

    for percent, value in window["count_percentiles"].items():
        share = float(percent) / 100
        assert (counts < value).mean() - error(share) <= share <= (counts <= value).mean() + error(share), percent
    for magnitude, chance in window["chance_of_at_least"].items():
        assert result.probability(float(magnitude)) == pytest.approx(chance, abs=error(chance))
