"""Many events at one instant are named as the cause of a runaway forecast, and ordinary ties are not."""

import numpy as np
import pandas as pd
import pytest

import etas_jax as ej
from etas_jax._cli import main
from etas_jax._model.model import Model
from etas_jax._model.problem import Problem


def sequence(count=120):
    rng = np.random.default_rng(0)
    seconds = np.geomspace(20, 4e5, count)
    return pd.DataFrame(
        {
            "time": pd.Timestamp("2021-05-13T02:00Z") + pd.to_timedelta(seconds.round(1), "s"),
            "longitude": rng.normal(13, 0.05, count),
            "latitude": rng.normal(42, 0.05, count),
            "magnitude": [6.3, *(3 + rng.exponential(0.4, count - 1)).round(1)],
        }
    )


@pytest.mark.filterwarnings("ignore::etas_jax.EtasWarning")
@pytest.mark.parametrize(
    "count, form, cause",
    [
        (120, "%F", "dates but no times of day"),
        (120, "%FT%H:00Z", "times were rounded"),
        (300, "2021-05-13T02:00:07Z", "300 of the 300 events"),
        (5, "2021-05-13T02:00:07Z", "5 of the 5 events"),
    ],
)
def test_the_cause_and_the_remedy_are_named(tmp_path, capsys, count, form, cause):
    sequence(count).to_csv(tmp_path / "quakes.csv", date_format=form, index=False)
    assert main(["forecast", str(tmp_path / "quakes.csv"), "--mc", "3", "--out", str(tmp_path / "out")]) == 2
    told = capsys.readouterr().err.splitlines()[-1]
    assert "at one instant, 2021-05-13T0" in told and cause in told and "its own origin time" in told


def test_a_forecast_that_does_not_run_away_is_made_with_a_warning(tmp_path):
    ej.demo_catalog().to_csv(tmp_path / "quakes.csv", date_format="%FT%H:00Z", index=False)
    flags = ["--mc", "3.5", "--simulations", "200", "--duration", "1d", "--out", str(tmp_path / "out")]
    assert main(["forecast", str(tmp_path / "quakes.csv"), *flags]) == 0
    assert "times were rounded" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_times_to_the_minute_and_ties_before_the_start_are_fitted():
    events = sequence().assign(time=lambda frame: frame.time.dt.floor("min"))
    old = sequence(30)[1:].assign(time=pd.Timestamp("1900-01-01", tz="UTC"))
    assert events.time.value_counts().max() == 14
    setup = ej.choose_setup(pd.concat([old, events]), mc=3)
    problem = Problem.of(Model(setup.region, 3.0), setup)
    assert len(problem.in_window) == len(events) and problem.ties_warning is None
