import shutil
from concurrent.futures import Executor, Future

import numpy as np
import pandas as pd
import pytest

import etas_jax as ej
from etas_jax._catalog.frame import as_catalog
from etas_jax._cli import main
from etas_jax._model.population import read_population
from etas_jax._operations import learn, mainshocks
from etas_jax._operations.mainshocks import choose_split, find_mainshocks
from tests import samples

DAY = pd.Timedelta(days=1)
TIMES = [samples.ORIGIN + 50 * k * DAY for k in range(1, 8)]
OPTIONS = {"mc": 3.0, "min_magnitude": 4.5, "split": TIMES[5], "simulations": 2000, "progress": False}


def events(*rows):
    """From days, longitudes, latitudes and magnitudes."""
    frame = pd.DataFrame(rows, columns=["time", "longitude", "latitude", "magnitude"])
    return as_catalog(frame.assign(time=samples.ORIGIN + (frame["time"] * DAY).dt.round("s")))


def catalog():
    """Seven M4.6 far apart, each with 22 aftershocks, which is many times the usual number."""
    rng, rows = np.random.default_rng(0), [(0, 0, 0, 3.0), (400, 0, 0, 3.0)]
    for k in range(1, 8):
        lags, sizes = 0.003 * 10 ** rng.uniform(0, 4, 22), np.minimum(2.95 + rng.exponential(0.4, 22), 4.2).round(1)
        rows += [(50 * k, 177 + k, 10, 4.6)]
        rows += zip(50 * k + lags, rng.normal(177 + k, 0.01, 22), rng.normal(10, 0.01, 22), sizes, strict=True)
    return events(*rows).round({"longitude": 4, "latitude": 4}).assign(depth=8.0)


@pytest.fixture(scope="module")
def small():
    with pytest.MonkeyPatch.context() as patch:
        for module in (learn, mainshocks):
            patch.setattr(module, "FEWEST_EARLIER", 4)
        patch.setattr(mainshocks, "FEWEST_LATER", 2)
        patch.setattr(learn, "STEPS", 60)
        yield


@pytest.fixture(scope="module")
def learned(small, tmp_path_factory):
    return ej.learn(catalog(), out=tmp_path_factory.mktemp("learned"), **OPTIONS)


@pytest.fixture
def folder(learned, tmp_path):
    return shutil.copytree(learned.population.parent, tmp_path / "again")


class Refusing(Executor):
    """Fails every task, and notes its function and its mainshock's time."""

    def __init__(self):
        self.asked = []

    def submit(self, function, case, *_):
        self.asked.append((function.__name__, case.time))
        future = Future()
        future.set_exception(RuntimeError(samples.HOSTILE))
        return future


def test_only_the_past_selects_a_mainshock():
    found = find_mainshocks(
        events(
            (0, 0, 0, 3.0),
            (10, 50, 0, 6.0),  # the catalogue does not show its 30 days
            (40, 179.99, 0, 5.0),  # a foreshock
            (41, -179.99, 0, 5.5),
            (42, 179.98, 0, 5.5),  # an equal one came before, across longitude 180
            (43, 179.0, 0, 5.0),  # outside the box
            (73, 179.98, 0, 5.0),
            (100, 20, 0, 6.0),  # not followed for long enough
            (120, 0, 0, 3.0),
        ),
        5.0,
    )
    assert [(shock.time - samples.ORIGIN) / DAY for shock in found] == [40, 41, 43, 73]


def test_the_mainshocks_of_oklahoma_are_the_replays(shared):
    listed = pd.read_csv(shared / "replay/cases.csv").query("catalog == 'oklahoma'")
    found = find_mainshocks(as_catalog(pd.read_csv(shared / "data/catalogs/oklahoma.csv.gz")), 4.2)
    assert {shock.time for shock in found} >= set(pd.to_datetime(listed["time"], format="ISO8601"))
    assert len(found) < 1.15 * len(listed)


def test_the_thresholds_suit_the_worst_early_period_and_owe_nothing_to_the_scored_years():
    rng = np.random.default_rng(1)

    def years(first, lowest, count):
        sizes = (lowest - 0.05 + rng.exponential(1 / 2.3, count)).round(1)
        return zip(first + 1000 * rng.random(count), *rng.uniform(0, 20, (2, count)), sizes, strict=True)

    earlier, split = [*years(0, 2.5, 1000), *years(1000, 1.5, 3000)], samples.ORIGIN + 2000 * DAY
    plans = [choose_split(events(*earlier, *years(2000, low, 3000)), None, None, None, split) for low in (2.0, 3.5)]
    assert (plans[0].mc, plans[0].trigger) == (plans[1].mc, plans[1].trigger)
    assert 2.5 <= plans[0].mc <= 2.7 and 1 <= round(plans[0].trigger - plans[0].mc, 1) <= 1.5


def test_a_productive_region_gets_higher_priors_that_forecast_it_better(learned):
    typical, summary = learned.details["typical"], learned.summary().set_index(["window", "model"])
    assert typical["learned"]["K_main"] > 1.5 * typical["shipped"]["K_main"]
    assert summary["ratio"]["all", "shipped"] < 0.9 and learned.warnings == ()
    assert list(learned.sequences["role"]) == 5 * ["earlier"] + 2 * ["later"]
    assert (learned.details["held_out_about"]["sequences"], read_population(learned.population).about["sequences"]) == (
        5,
        7,
    )
    days = (catalog()["time"] - TIMES[5]) / DAY
    assert list(learned.table["observed"][:9:3]) == list(np.histogram(days, [1 / 48, 1, 7, 37])[0])
    page = learned.population.with_name("learn.html").read_text()
    assert "learned from the 5 sequences" in page and "None of the scored sequences" in page


def test_the_command_resumes(learned, folder, capsys, monkeypatch):
    catalog().to_csv(folder / "quakes.csv", index=False)
    monkeypatch.setattr("etas_jax._operations.executors.submit", None)
    flags = f"--mc 3 --min-magnitude 4.5 --split {TIMES[5].isoformat()} --simulations 2000".split()
    assert main(["learn", str(folder / "quakes.csv"), "--out", str(folder), *flags]) == 0
    assert "Track record: resuming, with 6 of 6 done." in capsys.readouterr().err
    assert (folder / "population.json").read_bytes() == learned.population.read_bytes()


def test_a_later_event_does_not_reach_the_scored_priors_and_failures_are_shown(learned, folder):
    changed, executor = catalog(), Refusing()
    changed.loc[len(changed) - 2, "magnitude"] += 0.1
    with pytest.warns(ej.EtasWarning, match="1 of 7 sequences could not|3 of 6 windows failed") as caught:
        result = ej.learn(changed, out=folder, executor=executor, **OPTIONS)
    assert executor.asked == [*3 * [("scored_window", TIMES[6])], ("study_case", TIMES[6])] and len(caught) == 2
    pd.testing.assert_series_equal(result.table["crps_log"][:9], learned.table["crps_log"][:9])
    assert result.details["about"]["sequences"] == 6 and result.summary()["forecasts"][0] == 3
    page = (folder / "learn.html").read_text()
    assert "3 of 6 windows failed" in page and "&lt;script&gt;" in page and "<script>" not in page


def test_too_many_failures_are_an_error(small, tmp_path):
    with pytest.raises(ej.InputError, match="Only 0 of 5 sequences"):
        ej.learn(catalog(), out=tmp_path, executor=Refusing(), **OPTIONS)


def test_dask_redoes_damaged_work_with_the_same_result(learned, folder):
    distributed = pytest.importorskip("distributed")
    for mark in ('{"views"', '[{"model"'):
        next(path for path in folder.glob("work/*") if path.read_text().startswith(mark)).write_text(mark)
    local = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None, "protocol": "tcp://"}
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, processes=False, scheduler_kwargs=quiet, **local) as cluster:
        result = ej.learn(catalog(), out=folder, scheduler=cluster.scheduler_address, **OPTIONS)
    pd.testing.assert_frame_equal(result.table, learned.table)
    assert result.population.read_bytes() == learned.population.read_bytes()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"split": None, "min_magnitude": 5.0}, "has 0 mainshock"),
        ({"split": TIMES[2]}, "2 are over by .* and 5 follow"),
        ({"split": "1990-01-01"}, "no event before the split"),
        ({"min_magnitude": 3.2}, "above mc"),
        ({"mc": float("nan")}, "finite"),
        ({"sampler": "gibbs"}, "Unknown sampler"),
        ({"simulations": 0}, "simulations"),
        ({"executor": 2}, "executor"),
    ],
)
def test_bad_input_is_refused_before_any_work(small, tmp_path, options, message):
    with pytest.raises(ej.InputError, match=message):
        ej.learn(catalog(), out=tmp_path / "out", **OPTIONS | options)
    assert not (tmp_path / "out").exists()
