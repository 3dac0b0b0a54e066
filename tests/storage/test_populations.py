"""A population file of format 1 means what docs/file-formats.md says, wherever it is given."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import etas_jax as ej
from etas_jax._cli import build_parser, modelling
from etas_jax._model.population import read_population
from etas_jax._model.problem import Problem
from etas_jax._operations.checkpoints import Store
from etas_jax._operations.replay import Outcome, Settings, WindowJob
from etas_jax._operations.schedule import listed
from tests import samples

FILE = Path(__file__).with_name("files") / "population-1.json"


def problem_of(**options):
    return Problem.build(ej.ETAS(samples.REGION, 3.0, **options), samples.sequence(), None, samples.ISSUED)


def test_format_1_gives_the_prior_that_its_description_does(tmp_path):
    """The M6.4 is clipped to 6.25, so the standard features are 0.5 and 1."""
    prior = problem_of(population=FILE).conditioning.prior
    mean, scale = -3 + 0.4 * 0.5 + 0.3 * np.tanh(0.5 + 0.5 - 0.25), np.exp(-0.7)
    np.testing.assert_allclose(prior.mean, [[mean, 0.9, 0, 0], [mean + scale, 0.9, 0, 0]])
    np.testing.assert_allclose(prior.covariance[:, 0, 0], scale**2 * np.array([1.25, 1.25 + 0.64]))
    np.testing.assert_allclose(prior.covariance[0, [0, 2], [1, 3]], [-0.1 * scale * np.exp(-2), 0.5 * np.exp(-2)])
    assert prior.weight[1] == pytest.approx(1 / (1 + np.e))
    read_population(FILE).save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(FILE.read_text())


def test_the_track_record_uses_the_prior_that_the_option_gives():
    sequence = ej.choose_setup(samples.sequence(), at=samples.ISSUED, region=samples.REGION, mc=3.0)
    swapped = Problem.of(ej.ETAS(samples.REGION, 3.0), sequence, read_population(FILE).prior_of(sequence, 3.3, None))
    given = problem_of(population=FILE)
    assert swapped.learned == given.learned and len(given.learned) == 4
    np.testing.assert_array_equal(swapped.posterior.joint.mean, given.posterior.joint.mean)


@pytest.mark.parametrize("command", ["forecast", "fit", "backtest", "watch"])
def test_the_commands_take_it(command):
    arguments = build_parser().parse_args([command, "quakes.csv", "--out", "here", "--population", str(FILE)])
    assert modelling.model_keywords(arguments) == {"population": str(FILE)}


def test_a_backtest_folder_notices_a_changed_file(tmp_path):
    path = Path(shutil.copy(FILE, tmp_path))
    (span,) = listed([(samples.ISSUED, samples.ISSUED + pd.Timedelta(days=1))])
    model, settings = ej.ETAS(samples.REGION, 3.0, population=path), Settings(None, "refit", 0, {}, {}, {})
    job = WindowJob("ours", model, span, samples.sequence(), settings)
    Store(tmp_path).save(job, [], Outcome({"observed": 3}, {}, "", "subcritical", {}))
    assert Store(tmp_path).load(job, []).row == {"observed": 3}
    path.write_text(path.read_text().replace("[-3.0,", "[-2.0,"))
    with pytest.raises(ej.InputError, match=r"other settings \(population file\)"):
        Store(tmp_path).load(job, [])
