import subprocess
import sys
import time
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import cache

import pandas as pd
import pytest

import etas_jax as ej
from etas_jax import choose_setup
from etas_jax._cli import main
from etas_jax._operations import schedule
from etas_jax._operations.backtest import backtest
from tests.evaluation.truth import DAY, ORIGIN, REGION, TRUE, catalog, model

pytestmark = pytest.mark.filterwarnings("ignore::etas_jax.EtasWarning")
FREE = ("K", "p", "beta")
MODEL = model(*FREE, mc=3.4)
AT = ORIGIN + DAY / 4
OPTIONS = {"at": AT, "end": AT + 3 * DAY, "sampler": "map", "simulations": 24, "progress": False}
FORECAST_COLUMNS = ["events_used", "mean", "median", "low_95", "high_95"]


@cache
def plain():
    return backtest(MODEL, catalog(), **OPTIONS)


def assert_same(result, expected):
    pd.testing.assert_frame_equal(
        result.table.drop(columns="seconds"), expected.table.drop(columns="seconds"), check_exact=True
    )
    pd.testing.assert_frame_equal(result.parameters, expected.parameters, check_exact=True)


class Counting(ThreadPoolExecutor):
    def __init__(self):
        super().__init__(2)
        self.submitted = 0

    def submit(self, *arguments):
        self.submitted += 1
        return super().submit(*arguments)


def test_each_row_is_its_own_window():
    table, large = plain().table, catalog()["time"][catalog()["magnitude"] >= 3.4]
    assert table["start"].tolist() == [AT, AT + DAY, AT + 2 * DAY]
    assert table["events_used"].tolist() == [(large < start).sum() for start in table["start"]]
    assert table["observed"].tolist() == [large.between(start, start + DAY).sum() for start in table["start"]]
    assert not table.isna().any().any()
    fit = MODEL.fit(catalog(), end=AT + 2 * DAY, sampler="map")
    assert plain().parameters.query("parameter == 'p'")["p50"].iloc[-1] == pytest.approx(fit.draws["p"].item())
    assert plain().summary().loc[0, "crps_log"] == pytest.approx(table["crps_log"].mean())


def altered(events, at):
    """With the events from `at` on removed, and with them moved and enlarged, one to the very issue time."""
    past, later = events[events["time"] < at], events[events["time"] >= at]
    changed = later.assign(longitude=later["longitude"] + 0.2, magnitude=later["magnitude"] + 1.234)
    return past, pd.concat([past, changed, changed.iloc[:1].assign(time=at, magnitude=8.6)])


def test_nothing_from_the_issue_time_on_changes_a_forecast():
    def issue(events):
        setup = choose_setup(events, at=AT)
        fitted = setup.model(preset="ebrahimian2022", priors=dict(MODEL.priors))
        # The whole catalogue goes to the fit, which must itself leave out what comes later.
        fit = fitted.fit(events, start=setup.start, end=setup.at, sampler="map")
        return fit.forecast("1d", simulations=24, progress=False).catalogs

    events = catalog()[catalog()["magnitude"] >= 3.4]
    for other in altered(events, AT):
        pd.testing.assert_frame_equal(issue(other), issue(events), check_exact=True)
        row = backtest(MODEL, other, **OPTIONS | {"end": AT + DAY}).table
        pd.testing.assert_frame_equal(row[FORECAST_COLUMNS], plain().table[FORECAST_COLUMNS][:1], check_exact=True)


def test_threads_give_the_same_result_and_a_longer_schedule_runs_only_what_is_new(tmp_path):
    backtest(MODEL, catalog()[catalog()["time"] < AT + 1.6 * DAY], **OPTIONS | {"end": AT + 2 * DAY}, out=tmp_path)
    with Counting() as pool:
        assert_same(backtest(MODEL, catalog(), **OPTIONS, out=tmp_path, executor=pool), plain())
    assert pool.submitted == 2, "the window that the first catalogue did not cover, and the new one"
    assert len(pd.read_csv(tmp_path / "backtest.csv")) == 3

    for change, cause in (({"seed": 1}, "seed"), ({"simulations": 500}, "simulations"), ({"rule": "mean"}, "rule")):
        with pytest.raises(ej.InputError, match=f"other settings.*{cause}"):
            backtest(MODEL, catalog(), **OPTIONS | change, out=tmp_path)
    with pytest.raises(ej.InputError, match=r"other settings \(priors\)"):
        backtest(MODEL.replace(priors={"c": 0.021}), catalog(), **OPTIONS, out=tmp_path)
    with pytest.raises(ej.InputError, match="other events"):
        backtest(MODEL, catalog().drop(index=5), **OPTIONS, out=tmp_path)


def test_a_chain_of_updates_resumes_past_a_damaged_file(tmp_path):
    options = OPTIONS | {"rule": "exact", "sampler": "nuts", "draws": 100, "warmup": 100, "out": tmp_path}
    whole = backtest(MODEL, catalog(), **options)
    assert set(whole.table["status"]) == {"ok"}
    last = max((tmp_path / "windows").iterdir())
    last.write_bytes(last.read_bytes()[:200])
    with pytest.warns(ej.EtasWarning, match="damaged"):
        assert_same(backtest(MODEL, catalog(), **options), whole)


def test_a_dask_cluster_gives_the_same_result():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    expected = plain()
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, scheduler_kwargs=quiet, **local) as cluster:
        assert_same(backtest(MODEL, catalog(), **OPTIONS, scheduler=cluster.scheduler_address), expected)


def test_the_command_resumes_after_a_kill(tmp_path, capsys):
    catalog().to_csv(tmp_path / "quakes.csv", index=False)
    flags = "--box 10 11 40 41 --mc 3.4 --max-magnitude 6.9 --preset ebrahimian2022 --option productivity=sampled"
    flags += f" --at {AT.isoformat()} --end {(AT + 5 * DAY).isoformat()} --sampler map --simulations 24 --prior "
    flags += " ".join(f"{name}={value}" for name, value in TRUE.items() if name not in FREE)
    arguments = ["backtest", str(tmp_path / "quakes.csv"), *flags.split(), "--out", str(tmp_path)]
    expected = plain().table
    with subprocess.Popen([sys.executable, "-m", "etas_jax", *arguments]) as process:
        while process.poll() is None and not list(tmp_path.glob("windows/2*.npz")):
            time.sleep(0.01)
        process.kill()
    finished = {path: path.read_bytes() for path in tmp_path.glob("windows/2*.npz")}
    assert 0 < len(finished) < 5

    assert main(arguments) == 0
    assert f"Resuming: {len(finished)} of 5" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in finished} == finished
    table = pd.read_csv(tmp_path / "backtest.csv")
    assert table[FORECAST_COLUMNS][:3].to_numpy() == pytest.approx(expected[FORECAST_COLUMNS].to_numpy())
    assert (tmp_path / "backtest.html").exists()
    assert main([*arguments, "--seed", "1"]) == 2


def test_a_failed_window_is_reported_and_names_stay_text(tmp_path):
    windows, name = [(ORIGIN - DAY, ORIGIN), (AT, AT + DAY)], "=1+1 <script>/../x"
    with pytest.warns(ej.EtasWarning, match="2 of 4 windows failed"):
        result = backtest(
            {name: MODEL, "b": MODEL}, catalog(), windows=windows, sampler="map", simulations=24, out=tmp_path
        )
    assert result.table["status"].tolist() == ["failed", "ok"] * 2
    assert "choose a later time" in result.table["error"][0]
    assert result.table["mean"][1] == plain().table["mean"][0]
    assert result.summary()["failed"].tolist() == [1, 1]
    assert "no forecast" in str(result)
    assert "<script>/" not in (tmp_path / "backtest.html").read_text(encoding="utf-8")
    assert not pd.read_csv(tmp_path / "backtest.csv")["model"][0].startswith("=")


def test_a_broken_executor_fails_its_windows(tmp_path):
    result = backtest(MODEL, catalog(), **OPTIONS, executor=Executor(), out=tmp_path)
    assert result.table["error"].str.startswith("NotImplementedError").all()
    assert "no forecast" in str(result)


def test_a_large_event_adds_the_rest_of_its_window():
    time = AT + 1.5 * DAY
    large = pd.DataFrame({"time": [time, AT], "longitude": [10.7, 12.0], "latitude": 40.6, "magnitude": 6.7})
    result = backtest(MODEL, pd.concat([catalog(), large]), **OPTIONS | {"end": AT + 2 * DAY}, reissue=6.5)
    table = result.table
    assert table["reissued"].tolist() == [False, False, True]
    assert (table["start"][2], table["end"][2]) == (time + pd.Timedelta(seconds=1), table["end"][1])
    assert table["median"][2] > 2 * table["median"][1]
    assert result.summary().loc[0, "crps_log"] == pytest.approx(table["crps_log"][:2].mean())


def test_schedules():
    spans = schedule.regular(AT, AT + 3.5 * DAY, "1d", "2d")
    assert [span[:2] for span in spans] == [(AT, AT + 2 * DAY), (AT + DAY, AT + 3 * DAY)]
    span = schedule.default_span(catalog(), REGION, None, None, "1h", None)
    assert span[0] == ORIGIN + pd.Timedelta(seconds=3601)
    assert len(schedule.regular(*span, "1h", None)) == 30


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"end": None}, "schedule is unclear"),
        ({"windows": [(AT, AT + DAY)]}, "schedule is unclear"),
        ({"at": None, "end": None, "windows": [AT]}, "pairs"),
        ({"every": "10d"}, "No whole window"),
        ({"every": "1s"}, "past the limit"),
        ({"rule": "exact"}, "needs a posterior"),
        ({"sampler": "gibbs"}, "Unknown sampler"),
        ({"executor": 2}, "concurrent.futures"),
        ({"scheduler": 2}, "Dask|address"),
        ({"models": [MODEL, MODEL]}, "one name"),
        ({"models": "sequence"}, "no ETAS model"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ej.InputError, match=message):
        backtest(**{"models": MODEL, "catalog": catalog()} | OPTIONS | options)
