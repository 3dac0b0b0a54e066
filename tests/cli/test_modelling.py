import argparse
import json

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import etas_jax as ej
from etas_jax import export
from etas_jax._cli import modelling
from etas_jax._model.notation import describe_prior
from etas_jax._model.presets import PRESETS
from etas_jax._model.priors import matching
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
        ("-1+lognormal(1.1,0.2)", stats.lognorm(0.2, -1, 1.1).pdf),
        ("0.1+2*logitnormal(0.5,1)", lambda x: stats.norm.pdf(special.logit(y := (x - 0.1) / 2)) / (y - y * y) / 2),
        ("normal(1,2) above 0", stats.truncnorm(-0.5, np.inf, 1, 2).pdf),
        ("normal(1,2) below 3", stats.truncnorm(-np.inf, 1, 1, 2).pdf),
        ("normal(1,2) from -1 to 3", stats.truncnorm(-1, 1, 1, 2).pdf),
    ],
)
def test_a_prior_means_what_it_says_and_is_shown_as_it_was_written(text, density):
    prior, values = modelling.parse_prior("p", text), np.array([0.3, 0.8])
    np.testing.assert_allclose(np.exp(prior.log_prob(values)), density(values), rtol=1e-4)
    assert describe_prior(prior) == text


def check_round_trip(prior, values):
    text = describe_prior(prior)
    again = keywords("--prior", f"p={text}")["priors"]["p"]
    assert len(text) < 60
    if isinstance(prior, dist.Distribution):
        values = values[np.asarray(prior.support(values))]
        densities = np.asarray(prior.log_prob(values))
        likely = densities > densities.max() - 3
        np.testing.assert_allclose(np.asarray(again.log_prob(values))[likely], densities[likely], atol=0.05)
        ends = [
            [getattr(each.support, end, np.nan) for end in ("lower_bound", "upper_bound")] for each in (prior, again)
        ]
        np.testing.assert_allclose(*ends, rtol=1e-3)
    else:
        assert again == prior


@pytest.mark.parametrize("preset", PRESETS)
def test_every_presets_priors_can_be_given_back_as_they_are_shown(preset, float64):
    model = ej.ETAS(samples.REGION, 3.0, preset=preset)
    used = samples.fit()._problem.priors if preset == "sequence" else {}
    for prior in (*model.priors.values(), *used.values()):
        check_round_trip(prior, np.r_[-np.geomspace(1e-3, 3, 100), np.geomspace(1e-7, 1e4, 900)])
    flags = [f"{name}={describe_prior(prior)}" for name, prior in {**model.priors, **used}.items() if "[" not in name]
    ej.ETAS(samples.REGION, 3.0, preset=preset, **keywords("--prior", *flags))


@given(st.sampled_from([0, 1, -2.5, 1e5]), st.sampled_from([1, 0.003, 40, np.inf]), st.floats(-3, 3), st.floats(-4, 0))
def test_so_can_a_learned_prior_on_any_bounds(low, width, location, log_sd):
    z = location + 10**log_sd * np.random.default_rng(0).normal(size=50)
    values = low + (np.exp(z) if np.isinf(width) else width * special.expit(z))
    with jax.enable_x64(True):
        check_round_trip(matching(values, low, low + width), values)


def test_other_priors_are_described_in_words():
    others = dist.StudentT(3, 1, 0.5), dist.TruncatedCauchy(1, 2, low=0)
    expected = ["StudentT distribution with df 3, loc 1, scale 0.5", "a truncated Cauchy distribution"]
    assert list(map(describe_prior, others)) == expected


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
        ("--prior p=1+gamma(1,1)", "to move or cut"),
        ("--prior p=x+lognormal(1,1)", "finite numbers"),
        ("--prior p=0*logitnormal(0.5,1)", "WIDTH above 0"),
        ("--prior p=normal(1,1)from2to1", "below its HIGH"),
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
