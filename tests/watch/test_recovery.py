"""A state that is lost or damaged, an archive with broken files, and a clock that runs ahead."""

import json
import os
import shutil
import sqlite3
from contextlib import closing
from xml.etree import ElementTree

import pytest

import etas_jax as ej
from etas_jax._cli import main
from tests.watch.rig import RIDGECREST, Agency, after, cheap, issued_files, lags, reasons, run_until, sequences


def play(agency):
    agency.add("fore", "-34h", -117.50, 35.70, 6.4)
    agency.add("false", "-33h", 20.0, 38.0, 6.5)
    agency.add("second", "5h", -117.7, 35.9, 6.4)
    agency.cycle("-30h")
    agency.delete("false")
    for lag in ("11min", "12h", "2D"):
        agency.cycle(lag)


def atom_ids(out):
    return [each.text for each in ElementTree.parse(out / "feed.xml").iterfind(".//{*}id")]


def overwrite_the_middle(path):
    with path.open("r+b") as file:
        file.seek(8192)
        file.write(b"\xa5" * (path.stat().st_size // 2))


def garble_a_record(path):
    path.write_bytes(path.read_bytes().replace(b'"windows": [', b'"windows"; ['))


LOSSES = {
    "removed": lambda path: path.unlink(),
    "emptied": lambda path: path.write_bytes(b""),
    "cut": lambda path: path.write_bytes(path.read_bytes()[:20_000]),
    "overwritten": lambda path: path.write_text("not a database, though long enough to be taken for one" * 9),
    "damaged in the middle": overwrite_the_middle,
    "damaged within a text": garble_a_record,
    "damaged within an id": lambda path: path.write_bytes(path.read_bytes().replace(b"second", b"se\xff\xfend")),
    "gone with its folder": lambda path: shutil.rmtree(path.parent),
}


@pytest.mark.parametrize("loss", LOSSES)
def test_a_lost_state_is_rebuilt_as_if_nothing_had_happened(file, tmp_path_factory, loss):
    play(file)
    calm = Agency(shutil.copytree(file.out.parent, tmp_path_factory.mktemp("calm") / "copy"))
    calm.events = file.events
    LOSSES[loss](file.out / ".watch/state.sqlite")
    for lag in ("49h", "73h"):
        assert file.cycle(lag) == calm.cycle(lag) and atom_ids(file.out) == atom_ids(calm.out)
    assert [each["status"] for each in sequences(file.out).values()] == ["merged", "withdrawn", "active"]
    assert reasons(sequences(file.out)[RIDGECREST]) == ["first", "aftershock", "schedule", "schedule"]
    assert [len(calm.known(each)) for each in sequences(calm.out)[RIDGECREST]["forecasts"]] == [
        len(file.known(each)) for each in sequences(file.out)[RIDGECREST]["forecasts"]
    ]
    kept = list((file.out / ".watch").glob("damaged-*"))
    assert len(kept) == loss.startswith(("cut", "overwritten", "damaged"))


def test_the_forecasts_alone_are_enough_and_give_back_what_a_rolling_file_has_dropped(agency):
    play(agency)
    before = atom_ids(agency.out)
    for name in (".watch/state.sqlite", "index.json"):
        (agency.out / name).unlink()
    agency.holds = lambda events, now: events[-50:]
    ours = agency.cycle("73h")[RIDGECREST]
    assert reasons(ours) == ["first", "aftershock", "schedule", "schedule"] and set(before) < set(atom_ids(agency.out))
    assert len(agency.known(ours["forecasts"][-1])) == (agency.events["time"] < after("73h")).sum()
    assert [each["status"] for each in sequences(agency.out).values()].count("active") == 1


def test_a_state_from_an_old_backup_catches_up(file):
    file.cycle("-1h")
    backup = (state := file.out / ".watch/state.sqlite").read_bytes()
    file.cycle("1h")
    state.write_bytes(backup)
    assert reasons(file.cycle("61min")[RIDGECREST]) == ["first"]


@pytest.mark.parametrize("loss", ["removed", "emptied", "damaged in the middle", "gone with its folder"])
def test_a_running_watcher_mends_its_state(file, loss):
    file.write("3h")
    spoil = iter([LOSSES[loss], *[lambda path: None] * 3])
    with file.watcher() as watcher:
        watcher.state.run("PRAGMA cache_size = 0")
        run_until(watcher, ["1h", "61min", "62min", "2h"], lambda: next(spoil)(file.out / ".watch/state.sqlite"))
    assert reasons(sequences(file.out)[RIDGECREST]) == ["first", "schedule"]
    with closing(sqlite3.connect(file.out / ".watch/state.sqlite")) as database:
        assert database.execute("SELECT count(*) FROM forecasts").fetchone() == (2,)
    assert os.name == "nt" or (file.out / ".watch").stat().st_mode & 0o077 == 0


@pytest.mark.parametrize("state_too", [False, True])
def test_a_cut_record_or_forecast_file_costs_only_itself(file, caplog, state_too):
    file.cycle("1h")
    first, second = file.cycle("2h")[RIDGECREST]["forecasts"]
    for path in (f"{first['path']}/issue.json", f"{second['path']}/forecast.json"):
        (file.out / path).write_bytes((file.out / path).read_bytes()[:20])
    if state_too:
        (file.out / ".watch/state.sqlite").unlink()
    ours = file.cycle("27h")[RIDGECREST]
    assert ours["problem"] is None and lags(ours)[-1] == after("27h") - after("0h")
    assert [len(each["outcomes"]) for each in ours["forecasts"]] == [0, 1, 0][state_too:]
    assert f"{first['path']}/issue.json is missing or damaged" in caplog.text


def test_a_cut_fit_is_made_afresh(file, caplog):
    file.write("3D")
    command = ["watch", str(file.path), "--out", str(file.out), "--follow", "60h"]
    command += ["--mc", "4", "--sampler", "laplace", "--simulations", "300", "--duration", "1d", "--at"]
    assert main([*command, after("1D").isoformat()]) == 0
    (fit,) = file.out.glob("sequences/*/*/fit.nc")
    fit.write_bytes(fit.read_bytes()[:5000])
    assert main([*command, after("2D").isoformat()]) == 0
    folder = file.out / sequences(file.out)[RIDGECREST]["forecasts"][1]["path"]
    assert json.loads((folder / "issue.json").read_text())["fit"] == "new" and "fit.nc is damaged" in caplog.text
    assert json.loads((folder / "forecast.json").read_text())["nextForecastTime"] == -1


def test_a_failure_publishes_no_path_of_the_server(file):
    def fails(job):
        raise OSError(f"no '{file.out}/sequences/a/fit.nc' or /srv/private/places.csv at http://host/path/query")

    problem = file.cycle("1h", forecaster=fails)[RIDGECREST]["problem"]
    assert problem == "OSError: no 'sequences/a/fit.nc' or places.csv at http://host/path/query"


@pytest.mark.parametrize("whole", [False, True])
def test_a_clock_that_leaps_a_year_ends_nothing(agency, whole):
    agency.write("7D" if whole else "1h")
    agency.cycle("1h", write=False)
    for lag in ("401D", "402D"):
        assert agency.cycle(lag, write=False)[RIDGECREST]["status"] == "active"
        assert agency.feed["stale"] and "check this machine&#39;s clock" in agency.page()
    ours = agency.cycle("2h")[RIDGECREST]
    assert (ours["status"], reasons(ours), agency.feed["stale"]) == ("active", ["first", "schedule"], False)


def test_after_a_real_absence_of_a_year_sequences_end(agency):
    agency.cycle("1h")
    agency.add("small and far", "395D", 140.0, 36.0, 2.0)
    assert agency.cycle("400D")[RIDGECREST]["status"] == "ended" and not agency.feed["stale"]


def test_what_was_issued_under_a_fast_clock_is_taken_down(agency):
    agency.events = agency.events[agency.events["time"] < after("1h")]
    agency.cycle("1h")
    before = issued_files(agency.out)
    assert len(agency.cycle("20D")[RIDGECREST]["forecasts"]) == 2
    with agency.watcher(forecaster=cheap) as watcher:
        run_until(watcher, ["61min"])
    assert issued_files(agency.out) == before and len(list(agency.out.glob(".watch/aside/*/issue.json"))) == 1
    assert [lag.total_seconds() for lag in lags(agency.cycle("2h")[RIDGECREST])] == [3600, 7200]


def test_a_clock_that_falls_behind_the_events_is_waited_for_and_shown(file):
    file.cycle("1D")
    before = issued_files(file.out)
    with pytest.raises(ej.InputError, match="has reached"):
        file.cycle("-5000D", write=False)
    with file.watcher() as watcher:
        run_until(watcher, ["3h"])
    assert "clock has gone back" in file.feed["problem"] and issued_files(file.out) == before


def test_a_slow_clock_in_a_quiet_spell_takes_nothing_down(file):
    file.events = file.events[file.events["time"] < after("5h")]
    for lag in ("6h", "12h", "24h"):
        file.cycle(lag)
    with pytest.raises(ej.InputError, match="has reached"):
        file.cycle("7h")


def test_a_rebuilt_state_revives_no_false_alarm_and_tells_of_what_a_file_dropped_meanwhile(file):
    file.holds = lambda events, now: events[-30:]
    file.add("false", "40min", 20.0, 38.0, 6.5)
    file.cycle("20min")
    file.cycle("55min")
    file.revise("false", type="other event")
    file.cycle("56min")
    for lag in ("57min", "12h"):
        shutil.rmtree(file.out / ".watch")
        assert [each["status"] for each in file.cycle(lag).values()] == ["active", "withdrawn"]
    assert "Events may be missing" in file.page(RIDGECREST)
