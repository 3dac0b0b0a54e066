"""`simulate`, the function and the command."""

import shlex

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import etas_jax as ej
from etas_jax._base.sphere import distance_km
from etas_jax._cli import main
from etas_jax._simulation.synthetic import simulate
from tests.simulation.cases import MODEL, PARAMETERS, REGION, START, frame

DAY = pd.Timedelta(days=1)
COMMAND = shlex.split("simulate --box 45 46 34 35 --mc 3 --preset petrillo2024 --max-magnitude 7 --start 2020-01-01")
VALUES = ["--parameter", *(f"{name}={value}" for name, value in PARAMETERS.items())]


def test_lags_distances_and_numbers_from_the_named_parents_follow_the_laws():
    parameters = PARAMETERS | {"mu": 20.0, "p": 2.5, "q": 3.0, "d": 0.003}
    events = simulate(MODEL, parameters, start=START, end=START + 1000 * DAY)
    children = events[events["parent"] >= 0]
    parents = events.loc[children["parent"]].set_index(children.index)
    lag = (children["time"] - parents["time"]) / DAY
    distance = distance_km(children["longitude"], children["latitude"], parents["longitude"], parents["latitude"])
    z = (distance / (0.003 * np.exp(0.4 * parents["magnitude"]))) ** 2
    assert events["time"].is_monotonic_increasing and (children["parent"] < children.index).all()
    assert len(events) - len(children) == pytest.approx(20_000, abs=500)
    for share in ((1 + lag / 0.01) ** -1.5, (1 + z) ** -2.0, np.exp(-2.3 * (events["magnitude"] - 3))):
        assert stats.kstest(share, "uniform").pvalue > 1e-3
    for low, high in ((3, 3.5), (5, 7)):
        group = events[events["magnitude"].between(low, high)]
        expected = np.sum(0.3 * np.exp(1.3 * (group["magnitude"] - 3)))
        assert children["parent"].isin(group.index).sum() == pytest.approx(expected, abs=4 * np.sqrt(expected))


@pytest.mark.filterwarnings("ignore::etas_jax.EtasWarning")
def test_known_parameters_are_recovered():
    truth = PARAMETERS | {"mu": 1.0}
    events = simulate(MODEL, truth, start=START, end=START + 400 * DAY, seed=1)
    fit = MODEL.fit(events, start=START, end=START + 400 * DAY, chains=2, draws=200, progress=False)
    for name, value in truth.items():
        draws = fit.draws[name]
        assert abs(draws.mean() - value) < 3.3 * draws.std() < 1.5 * value, name


def test_given_events_trigger_from_their_own_time_and_place(capsys):
    given = frame(
        [[-1, 45.2, 34.2, 7.0], [5, 45.8, 34.8, 7.0], [5, 45.2, 34.8, 7.0], [2, 45.5, 34.5, 2], [11, 45, 34, 6]]
    )
    parameters = PARAMETERS | {"mu": 0.0, "q": 3.0, "d": 0.05, "alpha": 2.0, "K": 0.1}
    events = simulate(MODEL, parameters, start=START, end=START + 10 * DAY, given=given)
    assert "Left out 2 given event(s)" in capsys.readouterr().err
    assert events["given"].sum() == 3 and ((events["parent"] < 0) == events["given"]).all()
    assert events["time"].is_monotonic_increasing and events.loc[~events["given"], "time"].min() >= START
    for row, source in events[events["given"]].iterrows():
        own = events[events["parent"] == row]
        first = max(0.0, (START - source["time"]) / DAY)
        expected = (
            0.1 * np.exp(8) * -np.diff((1 + np.array([first, 10 - (source["time"] - START) / DAY]) / 0.01) ** -0.2)
        )
        assert len(own) == pytest.approx(expected[0], abs=4 * np.sqrt(expected[0]))
        assert (own["time"] >= source["time"]).all()
        assert distance_km(own["longitude"], own["latitude"], source["longitude"], source["latitude"]).max() < 15


def test_the_default_model_marks_what_the_network_misses():
    model = ej.ETAS(REGION, 3.0)
    values = PARAMETERS | {"G": 4.5, "H": 0.75, "K_main": 0.2, "K_second": 0.1, "d_main": 0.3}
    parameters = {name: values.get(name, values.get(name.removesuffix("_main"))) for name in model.parameters}
    events = simulate(model, parameters, start=START, end=START + 9 * DAY, given=frame([[1, 45.5, 34.5, 7.0]]))
    (mainshock,) = events.index[events["given"]]
    lag = (events["time"] - events["time"][mainshock]) / DAY
    assert (events["parent"] == mainshock).sum() > 500
    assert events["recorded"][lag.between(0, 0.01)].mean() < 0.2 and events["recorded"][lag > 5].mean() > 0.9


def test_a_runaway_catalogue_is_cut_with_a_warning():
    with pytest.warns(ej.EtasWarning, match="whole only until 2020-01"):
        events = simulate(MODEL, PARAMETERS | {"K": 5.0}, start=START, end=START + 30 * DAY, max_events=500)
    assert len(events) == 500 and (events["parent"] < events.index).all()


def test_an_empty_catalogue_keeps_its_columns():
    events = simulate(MODEL, PARAMETERS | {"mu": 0.0}, start=START, end=START + DAY)
    assert events.empty and list(events) == ["time", "longitude", "latitude", "magnitude", "parent", "given"]


def test_the_command_writes_the_catalogue_of_the_function(tmp_path, capsys):
    arguments = [*COMMAND, "--duration", "9d", "--mainshock", "45.5", "34.5", "6.5", "--seed", "4", *VALUES]
    assert main([*arguments, "--out", str(tmp_path / "made.csv")]) == main(arguments) == 0
    assert capsys.readouterr().out == (tmp_path / "made.csv").read_text()
    given = frame([[0, 45.5, 34.5, 6.5]])
    expected = simulate(MODEL, PARAMETERS, start=START, end=START + 9 * DAY, given=given, seed=4)
    written = ej.read_catalog(tmp_path / "made.csv")
    assert written["time"].tolist() == expected["time"].tolist()
    np.testing.assert_allclose(written[list(expected)[1:4]], expected.iloc[:, 1:4], atol=1e-6)
    assert pd.read_csv(tmp_path / "made.csv")["parent"].tolist() == expected["parent"].tolist()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--duration", "1d"], "No value for mu"),
        (["--duration", "1d", *VALUES, "z=1"], "Unknown parameter 'z'"),
        (["--duration", "1d", "--parameter", "K=much"], "give a number"),
        (["--duration", "1d", *VALUES[:-1], "beta=-1"], "beta"),
        (["--end", "2019-01-01", *VALUES], "not after the start"),
        (["--duration", "1d", *VALUES, "--mainshock", "34", "145", "7"], "swapped"),
    ],
)
def test_the_command_refuses_bad_input(arguments, message, capsys):
    assert main(COMMAND + arguments) == 2
    assert message in capsys.readouterr().err
