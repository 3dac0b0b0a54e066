import numpy as np
import pytest

from etas_jax._evaluation.reasenberg_jones import Aftermath, ReasenbergJones


def integral(first, last, p):
    return ((last + 0.02) ** (1 - p) - (first + 0.02) ** (1 - p)) / (1 - p)


def test_the_fit_recovers_the_regions_prior_and_decay():
    """The mean of 80 values of a has a standard error of 0.06. These mainshocks are too small to hide events."""
    rng, sequences = np.random.default_rng(0), []
    for a in rng.normal(-1.6, 0.5, 80):
        shares = rng.random(rng.poisson(10 ** (a + 2) * integral(0, 30, 1.2)))
        days = (0.02**-0.2 - 0.2 * shares * integral(0, 30, 1.2)) ** -5 - 0.02
        sequences.append(Aftermath(2.0, 0.0, 30.0, days[days > 10 ** (-2.5 / 0.75)], 1e-4))
    assert ReasenbergJones.fit(sequences) == pytest.approx((-1.6, 0.5, 1.2), abs=0.13)


def test_a_sharp_prior_forecasts_the_closed_form():
    known, mean = Aftermath(5.0, 3.0, 1.0, np.array([0.5]), 0.2), 10 ** (-1.5 + 2) * integral(1, 7, 1.1) + 0.2 * 6
    counts, chance = ReasenbergJones(-1.5, 0.002, 1.1).forecast(known, 6.0, 4.0, 20_000, np.random.default_rng(0))
    assert (counts.mean(), counts.var()) == pytest.approx((mean, mean), rel=0.03)
    assert chance == pytest.approx(1 - np.exp(-mean / 10), rel=1e-3)
