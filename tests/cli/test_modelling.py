import argparse
import json

import numpy as np
import pytest
from scipy import special, stats

import etas_jax as ej
from etas_jax import export
from etas_jax._cli import modelling
from etas_jax._report.summary import describe_prior
from tests import samples


def keywords(*flags):
    parser = argparse.ArgumentParser()
    modelling.add_model_options(parser)
    return modelling.model_keywords(parser.parse_args(map(str, flags)))


@pytest.mark.parametrize(
    ("text", "density"),
    [
        ("lognormal(1.1,0.2)", stats.lognorm(0.2, scale=1.1).pdf),
        ("normal(-1,2)", stats.norm(-1, 2).pdf),
        ("uniform(0.1,3)", stats.uniform(0.1, 2.9).pdf),
        ("loguniform(0.1,3)", stats.loguniform(0.1, 3).pdf),
        ("logitnormal(0.4,0.7)", lambda x: stats.norm(special.logit(0.4), 0.7).pdf(special.logit(x)) / (x - x * x)),
        ("gamma(2,3)", stats.gamma(2, scale=1 / 3).pdf),
        ("beta(2,5)", stats.beta(2, 5).pdf),
        ("exponential(4)", stats.expon(scale=0.25).pdf),
        ("halfnormal(2)", stats.halfnorm(scale=2).pdf),
    ],
)
def test_a_prior_means_what_it_says_and_is_shown_as_it_was_written(text, density):
    prior, values = modelling.parse_prior("p", text), np.array([0.3, 0.8])
    np.testing.assert_allclose(np.exp(prior.log_prob(values)), density(values), rtol=1e-4)
    assert describe_prior(prior) == text


def test_flags_become_keywords():
    flags = "--prior mu=1e-2 alpha=beta --option kernel=simple --option early-incompleteness=off --delta-m 0"
    expected = {
        "priors": {"mu": 0.01, "alpha": "beta"},
        "kernel": "simple",
        "early_incompleteness": False,
        "delta_m": 0,
    }
    assert keywords(*flags.split()) == expected
    assert keywords() == {}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--prior p=print(1)", "one of lognormal"),
        ("--prior p=normal(1,1+1)", "a number for each"),
        ("--prior p=normal(1)", "a number for each"),
        ("--prior p=normal(1,nan)", "a number for each"),
        ("--prior p=lognormal(0,1)", "MEDIAN above 0"),
        ("--prior p=uniform(2,1)", "below its HIGH"),
        ("--prior p=logitnormal(1,1)", "below 1"),
        ("--prior p", "NAME=VALUE"),
        ("--prior p=1 p=2", "twice"),
        ("--option mc=3", "use --mc"),
        ("--rupture absent.json", "check the path"),
        ("--background absent.nc", "check the path"),
    ],
)
def test_bad_flags(flags, message):
    with pytest.raises(ej.InputError, match=message):
        keywords(*flags.split())


def test_a_trace_may_come_in_pieces_and_separate_lines_are_segments(tmp_path):
    def trace(*lines):
        features = [{"type": "Feature", "geometry": {"type": "LineString", "coordinates": line}} for line in lines]
        features.append({"type": "Point", "coordinates": [0, 0]})
        (tmp_path / "trace.json").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
        return keywords("--rupture", tmp_path / "trace.json")["rupture"]

    assert trace([[1, 2], [3, 4]], [[3, 4], [5, 5]]) == ((1, 2), (3, 4), (5, 5))
    assert len(trace([[1, 2], [3, 4]], [[3, 5], [5, 5]]).segments) == 2


def test_an_exported_map_serves_as_a_background(tmp_path):
    export(samples.reference(), tmp_path / "map.nc", cell_degrees=0.1)
    background = keywords("--background", tmp_path / "map.nc")["background"]
    np.testing.assert_array_equal(background, samples.reference().rate_map(cell_degrees=0.1))
