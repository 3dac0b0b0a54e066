import json
from dataclasses import replace
from html import unescape

import numpy as np
import pytest

import etas_jax as ej
from etas_jax._inference import Diagnostics, diagnose
from etas_jax._report.bulletin import Bulletin
from etas_jax._report.fit_page import fit_page
from etas_jax._report.map import plot_map
from etas_jax._report.soundness import soundness
from etas_jax._report.summary import fit_summary
from etas_jax._report.terminal import fit_text, forecast_text
from tests import samples

NOISE = np.random.default_rng(0).normal(size=(4, 1000))


def judged(alpha, diverged=0):
    """The sample's fit, with the diagnostics that these chains really get."""
    found = diagnose({"alpha": alpha}, {"diverging": np.arange(alpha.size) < diverged})
    return replace(samples.fit(), diagnostics=found, warnings=found.warnings)


def point(**values):
    fit = samples.fit()
    draws = {name: each[:1, :1] for name, each in fit.draws.items()} | {
        k: np.full((1, 1), v) for k, v in values.items()
    }
    return replace(fit, sampler="map", draws=draws, stats={}, diagnostics=Diagnostics())


@pytest.mark.parametrize(
    ("make", "verdict"),
    [
        (lambda: judged(NOISE), "sound"),
        (point, "sound"),
        (lambda: replace(judged(NOISE), diagnostics=Diagnostics(0, 600, 1.02)), "sound"),
        (lambda: replace(judged(NOISE), diagnostics=Diagnostics(0, 600, 1.2)), "unsound"),
        (lambda: judged(NOISE, diverged=1), "doubtful"),
        (lambda: judged(NOISE + [[0], [0], [0], [0.4]]), "doubtful"),
        (lambda: judged(NOISE[:, :60]), "doubtful"),
        (lambda: judged(NOISE, diverged=400), "unsound"),
        (lambda: judged(NOISE + [[0], [0], [0], [2]]), "unsound"),
        (lambda: judged(np.ones((4, 1000))), "unsound"),
        (lambda: judged(NOISE[:, :2]), "unsound"),
        (lambda: point(d=5e-18), "unsound"),
        (lambda: point(alpha=np.nan), "unsound"),
        (lambda: replace(point(), warnings=("It did not converge, so do not trust this estimate.",)), "unsound"),
    ],
)
def test_verdicts(make, verdict):
    fit = make()
    summary = fit_summary(fit, ())
    assert (summary["soundness"]["verdict"], summary["converged"]) == (verdict, verdict == "sound")
    assert bool(summary["soundness"]["reasons"]) == (verdict != "sound")
    assert fit_text(fit).startswith({"sound": "Preset", "doubtful": "These numbers", "unsound": "Do not rely"}[verdict])


@pytest.mark.parametrize(
    ("sampler", "draws", "ess", "bar"),
    [("laplace", 1000, 110, 100), ("laplace", 2000, 110, 200), ("laplace", 60, 60, 100), ("nuts", 1000, 399.7, 400)],
)
def test_the_page_states_the_bar_that_was_applied(sampler, draws, ess, bar):
    values = {name: np.resize(each, (1, draws, *each.shape[2:])) for name, each in samples.fit().draws.items()}
    fit = replace(samples.fit(), sampler=sampler, draws=values, stats={}, diagnostics=Diagnostics(min_ess=ess))
    page = fit_page(fit, {"posterior.png": b""}, ())
    assert f"ESS {int(ess)}," in page and f"ESS of {bar} or more" in page
    assert ("This one passes" in page) == (ess >= bar) and ("no divergence" in page) == (sampler == "nuts")


def test_a_collapsed_estimate_marks_everything_that_is_issued(tmp_path):
    forecast = samples.altered(samples.forecast(), fit=point(d=5e-18))
    assert soundness(forecast.fit).reasons == ("d collapsed to 5e-18",)
    page = unescape(ej.write_report(forecast, tmp_path).read_text())
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert page.index("Do not rely on these numbers") < page.index("UNRELIABLE: In the next week")
    assert summary["headline"].startswith("UNRELIABLE: ") and "collapsed" in summary["warnings"][0]
    assert "collapsed" in (tmp_path / "forecast.json").read_text()
    assert "Do not rely" in forecast_text(Bulletin.of(forecast))
    assert "UNRELIABLE" in [text.get_text() for text in plot_map(forecast).texts]
