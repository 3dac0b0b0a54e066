"""The likelihood in blocks against JAX's own gradient of the plain window in float64."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest

import etas_jax as ej
from etas_jax._fitting.run import fit_problem
from etas_jax._inference.density import Density
from etas_jax._likelihood.blocks import ROOM, Blocks
from etas_jax._model.problem import Problem

CATALOG, BOX = ej.demo_catalog(), ej.Region.box(west=-118.2, east=-117, south=35.3, north=36.3)
ORIGIN = CATALOG["time"].iloc[0]
WINDOW = (None, ORIGIN + pd.Timedelta(days=6))


def first(count, **options):
    """The sequence up to just after so many events."""
    mc = 2.5 if count > 200 else 3.0
    end = CATALOG["time"][CATALOG["magnitude"] >= mc].iloc[count - 1] + pd.Timedelta(milliseconds=1)
    return Problem.build(ej.ETAS(BOX, mc, **options), CATALOG, None, end)


@pytest.mark.parametrize("count", [1, 64, 65, 128, 700])
def test_the_value_and_the_gradient_are_the_plain_windows(count):
    problem = first(count)
    blocks, rng = problem.posterior, np.random.default_rng(count)
    assert isinstance(blocks.window, Blocks) and abs(len(problem.events) - count) <= count // 50
    plain = replace(blocks, window=problem.prepare(problem.scored, dtype=np.float64))
    z = blocks.start() + 0.3 * rng.standard_normal((3, len(blocks.names)))
    with jax.enable_x64(True):
        values, gradients = Density(blocks)(z)
        for point, value, gradient in zip(z, values, gradients, strict=True):
            right, slopes = _plain(point, plain)
            assert value == pytest.approx(float(right), abs=1e-3 + 1e-5 * count)
            np.testing.assert_allclose(gradient, slopes, rtol=2e-4, atol=1e-3 + 1e-5 * count)


@jax.jit
def _plain(z, posterior):
    return jax.value_and_grad(posterior.log_density)(z)


def test_earlier_events_that_only_trigger_and_a_value_without_a_gradient():
    problem = Problem.build(ej.ETAS(BOX, 3.3), CATALOG, ORIGIN + pd.Timedelta(days=1), WINDOW[1])
    blocks = problem.posterior
    assert len(problem.scored) + 64 < len(problem.events)
    plain = replace(blocks, window=problem.prepare(problem.scored, dtype=np.float64))
    with jax.enable_x64(True):
        value = jax.jit(type(blocks).log_density)(blocks, blocks.start())
        assert float(value) == pytest.approx(float(_plain(blocks.start(), plain)[0]), abs=3e-3)


@pytest.mark.parametrize("options", [{"likelihood": "sparse"}, {"background": "learned"}, {"productivity": "derived"}])
def test_what_needs_the_plain_window_gets_it(options):
    assert Problem.build(ej.ETAS(BOX, 4.0, **options), CATALOG, *WINDOW).blocks is None


def test_a_catalogue_past_the_room_gets_the_plain_window():
    twice = pd.concat([CATALOG, CATALOG.assign(time=CATALOG["time"] + pd.Timedelta(days=30))], ignore_index=True)
    problem = Problem.build(ej.ETAS(BOX, 2.5), twice, None, ORIGIN + pd.Timedelta(days=60))
    assert len(problem.events) > ROOM and problem.blocks is None


def test_a_long_sequence_within_the_room_goes_sparse_and_keeps_its_posterior():
    """Means agree within 0.3 standard deviations: four standard errors of the difference at an ESS of 400."""
    problem, settings = first(700), {"seed": 0, "progress": False}
    assert problem.blocks
    chosen, exact = fit_problem(problem, **settings), fit_problem(first(700, likelihood="exact"), **settings)
    few = fit_problem(problem, sampler="laplace", **settings)
    assert [fit.details["likelihood"]["method"] for fit in (chosen, exact, few)] == ["sparse", "exact", "exact"]
    shifts = (chosen.summary()["mean"] - exact.summary()["mean"]) / exact.summary()["sd"]
    assert shifts.abs().max() < 0.3
