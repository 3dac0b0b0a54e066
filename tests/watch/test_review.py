"""Holding forecasts, and `etas-jax review` beside a watcher whose forecasts cost nothing."""

import getpass
import io
import json
import shutil
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from types import SimpleNamespace

import feedparser
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import etas_jax as ej
from etas_jax._cli import main
from etas_jax._operations.watch import archive, loop
from etas_jax._operations.watch.alerts import Alerts
from etas_jax._operations.watch.archive import Product
from etas_jax._operations.watch.decisions import decide
from etas_jax._operations.watch.review import Review
from etas_jax._operations.watch.sequences import Rules
from tests.watch.rig import RIDGECREST, Agency, Stop, after, cheap, lags, reasons, sequences

ALWAYS, MINUTE = Review("always"), pd.Timedelta("1min")
BOX = ej.Region.box(west=-118.5, east=-117, south=35, north=36.5)


def review(agency, *words, status=0):
    with redirect_stdout(out := io.StringIO()), redirect_stderr(out):
        assert main(["review", str(agency.out), *map(str, words)]) == status, out.getvalue()
    return out.getvalue()


def row(agency, name=RIDGECREST):
    return next(each for each in json.loads(review(agency, "list", "--json")) if each["sequence"] == name)


def judged(verdict):
    """A forecaster whose every file and chance can be recognised."""

    def forecaster(job):
        files, outlook = cheap(job)
        for window in outlook["windows"]:
            window["chances"] = [each | {"probability": 0.4321, "text": "43.21%"} for each in window["chances"]]
        return Product(files | {"summary.json": b'"43.21"'}, outlook | {"soundness": verdict})

    return forecaster


def public_files(agency):
    files = (path for path in agency.out.rglob("*") if path.is_file() and ".watch" not in path.parts)
    return b"".join(path.read_bytes() for path in files)


class Jobs(list):
    def __call__(self, job):
        self.append(job)
        return cheap(job)


@pytest.mark.parametrize(
    ("policy", "held"),
    [(Review(), {"unsound"}), (Review("never"), set()), (ALWAYS, {"sound", "doubtful", "unsound"})],
)
@pytest.mark.parametrize("verdict", ["sound", "doubtful", "unsound"])
def test_what_is_held_lies_outside_the_public_files(file, policy, held, verdict):
    sequence = file.cycle("11min", review=policy, forecaster=judged(verdict))[RIDGECREST]
    found = row(file)
    assert (b"43.21" not in public_files(file)) == (verdict in held) == (sequence["forecasts"] == [])
    assert found["status"] == ("held" if verdict in held else "published")
    assert Path(found["report"]).is_file() and found["report"] in review(file, "list")


def test_an_approved_forecast_goes_out_as_it_was_made_and_the_log_says_who(file, monkeypatch, caplog):
    caplog.set_level("INFO")
    monkeypatch.setenv("SUDO_USER", "ayse")
    for lag in ("11min", "12min"):
        file.cycle(lag, review=ALWAYS)
    (waiting,) = row(file)["waiting"]
    before = (Path(waiting["report"]).parent / "forecast.json").read_bytes()
    review(file, "approve", RIDGECREST, "--reason", "looks right")
    assert row(file)["decisions"][0]["pending"] and "waits" in review(file, "reject", RIDGECREST, status=2)
    (forecast,) = file.cycle("13min", review=ALWAYS)[RIDGECREST]["forecasts"]
    assert (file.out / "sequences" / RIDGECREST / "latest.json").read_bytes() == before
    record = json.loads((file.out / forecast["path"] / "issue.json").read_text())
    assert [pd.Timestamp(record[key]) for key in ("issued_at", "published_at")] == [after("11min"), after("13min")]
    (line,) = map(json.loads, (file.out / ".watch/review.log").read_text().splitlines())
    assert line["user"] == f"ayse (as {getpass.getuser()})" and line["user"] in caplog.text
    assert abs(pd.Timestamp(line["time"]) - pd.Timestamp.now("UTC")) < 10 * MINUTE
    assert not row(file)["decisions"][0]["pending"] and row(file)["status"] == "published"
    assert b"ayse" not in public_files(file) and b"looks right" not in public_files(file)


def test_a_rejected_forecast_is_kept_private_and_the_schedule_goes_on(file):
    file.cycle("11min", review=ALWAYS, forecaster=judged("sound"))
    review(file, "reject", RIDGECREST)
    file.cycle("12min", review=Review("always", MINUTE), forecaster=(jobs := Jobs()))
    assert not jobs and b"43.21" not in public_files(file) and row(file)["status"] == "unpublished"
    assert len(list(file.out.glob(".watch/rejected/*/*/report.html"))) == 1
    file.cycle("31min", review=ALWAYS, forecaster=jobs)
    assert [(job.reason, job.earlier_record) for job in jobs] == [("schedule", None)]


def test_an_approval_is_of_the_forecast_that_was_seen(file):
    file.cycle("11min", review=ALWAYS)

    def meanwhile(job):
        review(file, "approve", RIDGECREST)
        return cheap(job)

    assert lags(file.cycle("31min", review=ALWAYS, forecaster=meanwhile)[RIDGECREST]) == [11 * MINUTE]
    file.cycle("51min", review=ALWAYS)
    older, newer = (each["forecast"] for each in row(file)["waiting"])
    review(file, "approve", f"{RIDGECREST}/{older}")
    assert lags(file.cycle("52min", review=ALWAYS)[RIDGECREST]) == [11 * MINUTE, 31 * MINUTE]
    assert [each["forecast"] for each in row(file)["waiting"]] == [newer]


@pytest.mark.parametrize("verdict", ["sound", "unsound"])
def test_only_a_sound_forecast_goes_out_by_itself_even_while_newer_ones_come(file, verdict):
    file.write("2h")
    with file.watcher(review=Review("always", 25 * MINUTE), forecaster=judged(verdict)) as watcher:
        watcher.replay(after("1min"), after("70min"))
    forecasts = sequences(file.out)[RIDGECREST]["forecasts"]
    records = [json.loads((file.out / each["path"] / "issue.json").read_text()) for each in forecasts]
    assert len(records) >= 2 if verdict == "sound" else not records
    assert all(pd.Timestamp(each["published_at"]) - pd.Timestamp(each["issued_at"]) == 25 * MINUTE for each in records)


@pytest.mark.parametrize("change", ["deleted", "revised", "corrected", "false neighbour"])
def test_a_held_forecast_that_no_longer_applies_never_goes_out(file, change):
    timed = Review("always", 5 * MINUTE)
    if change == "false neighbour":
        file.add("false", "-1h", -117.2, 35.9, 8.0)
        (false,) = file.cycle("-55min")
        review(file, "retract", false)
    file.cycle("1h", review=timed, forecaster=judged("sound"))
    if change == "false neighbour":
        review(file, "retract", false, "--false")
    elif change == "corrected":
        review(file, "set", RIDGECREST, "--mc", 4)
    else:
        file.delete("main") if change == "deleted" else file.revise("main", magnitude=6.5)
    file.add("later", "62min", -117.6, 35.7, 3.6)
    file.add("earlier", "-1h", -117.6, 35.7, 3.6)
    file.cycle("70min", review=timed)
    assert b"43.21" not in public_files(file)


@pytest.mark.parametrize("rules", [Rules(5.0), Rules(None, BOX)])
def test_a_retraction_needs_no_feed_lasts_and_is_undone_by_a_new_forecast(file, rules):
    file.events = file.events[(file.events["magnitude"] < 5) | (file.events["time"] <= after("0s"))]
    (name,) = file.cycle("2h", rules=rules)
    review(file, "retract", name)
    file.path.write_text("")
    assert file.cycle("121min", write=False, rules=rules)[name]["status"] == "withdrawn" and file.feed["stale"]
    assert not (file.out / "sequences" / name / "latest.json").exists()
    (sequence,) = file.cycle("1D", rules=rules).values()
    assert (sequence["status"], reasons(sequence)) == ("withdrawn", ["first"])
    review(file, "restore", name)
    sequence = file.cycle("25h", rules=rules)[name]
    assert (sequence["status"], reasons(sequence)) == ("active", ["first", "review"])


def test_a_retracted_false_alarm_silences_no_other_earthquake(file):
    file.cycle("1h")
    file.add("false", "65min", -117.2, 35.9, 8.0)
    false = next(name for name in file.cycle("80min") if name != RIDGECREST)
    review(file, "retract", false)
    found = file.cycle("81min")
    assert [found[name]["status"] for name in (RIDGECREST, false)] == ["active", "withdrawn"]
    assert lags(found[RIDGECREST])[-1] == 81 * MINUTE


@pytest.mark.parametrize("lag", ["-5min", "5min", "25min"])
def test_an_earthquake_that_a_false_alarm_swallowed_gets_its_forecast(file, lag):
    file.add("false", -pd.Timedelta(lag), -117.2, 35.9, 8.0)
    (false,) = (name for name in file.cycle("-1s" if lag == "25min" else "20min") if name != RIDGECREST)
    review(file, "retract", false)
    found = file.cycle("30min")
    assert (found[false]["status"], found[RIDGECREST]["status"]) == ("withdrawn", "active")
    assert lags(found[RIDGECREST])[-1] == 30 * MINUTE


@pytest.mark.parametrize("words", [["retract", "--false"], ["set", "--magnitude", 3]])
def test_a_corrected_earthquake_brings_new_forecasts_around_it_and_nowhere_else(file, words):
    file.add("far", "-1h", 20.0, 38.0, 6.5)
    file.add("false", "-1h", -117.2, 35.9, 8.0)
    false = next(name for name, each in file.cycle("-40min").items() if each["mainshock"]["magnitude"] == 8)
    review(file, "retract", false)
    jobs = Jobs()
    file.cycle("61min", forecaster=jobs)
    assert {job.sequence: job.events["magnitude"].max() for job in jobs}[RIDGECREST] == 8
    review(file, words[0], false, *words[1:])
    jobs.clear()
    for lag in ("62min", "63min"):
        file.cycle(lag, forecaster=jobs)
    assert [(job.sequence, job.reason, job.events["magnitude"].max()) for job in jobs] == [
        (RIDGECREST, "revision", 7.1)
    ]


@pytest.mark.parametrize("rules", [Rules(6.0), Rules(None, BOX)])
def test_a_false_earthquake_is_in_no_later_forecast(file, rules):
    file.add("false", "-1h", -117.2, 35.9, 8.0)
    file.add("its twin", "-59min", -117.3, 35.9, 7.7)
    (false,) = file.cycle("1h", rules=rules)
    review(file, "retract", false, "--false")
    found = file.cycle("61min", rules=rules, forecaster=(jobs := Jobs()))
    assert [(job.mainshock.magnitude, job.events["magnitude"].max()) for job in jobs] == [(7.1, 7.1)]
    assert [each["mainshock"]["magnitude"] for each in found.values()] == [8.0] * bool(rules.trigger) + [7.1]


@pytest.mark.parametrize(("lag", "size"), [("6D", 5.0), ("40D", 3.6)])
def test_a_retracted_region_is_followed_again_after_a_new_earthquake(file, lag, size):
    file.events = file.events[file.events["time"] < after("1h")]
    (name,) = file.cycle("1h", rules=Rules(None, BOX))
    review(file, "retract", name)
    file.add("later", lag, -117.6, 35.7, size)
    times = (pd.Timedelta("5D"), pd.Timedelta(lag) + 20 * MINUTE)
    found = [file.cycle(each, rules=Rules(None, BOX))[name] for each in times]
    assert [(each["status"], len(each["forecasts"])) for each in found] == [("withdrawn", 1), ("active", 2)]


@pytest.mark.parametrize("verdict", ["sound", "unsound"])
def test_a_forecast_that_a_large_aftershock_has_overtaken_does_not_go_out_by_itself(file, verdict):
    timed = Review("always", 15 * MINUTE)
    file.cycle("3D", review=timed)
    file.add("large", pd.Timedelta("3D") + 10 * MINUTE, -117.6, 35.7, 6.5)
    sequence = file.cycle(late := pd.Timedelta("3D") + 20 * MINUTE, review=timed, forecaster=judged(verdict))[
        RIDGECREST
    ]
    assert lags(sequence) == ([late] if verdict == "sound" else [])


def test_the_time_for_review_begins_when_the_fit_ends(file, monkeypatch):
    def slow(job):
        monkeypatch.setattr(loop, "time", SimpleNamespace(monotonic=lambda: time.monotonic() + 600))
        return cheap(job)

    timed = Review("always", 5 * MINUTE)
    file.cycle("1h", review=timed, forecaster=slow)
    assert [len(file.cycle(lag, review=timed)[RIDGECREST]["forecasts"]) for lag in ("74min", "77min")] == [0, 1]


def test_the_feed_says_when_a_newer_forecast_is_kept_back(file):
    def entry():
        return feedparser.parse(file.out / "feed.xml").entries[0]

    file.cycle("11min")
    before = entry()
    file.cycle("31min", review=ALWAYS)
    assert "may be higher" in entry().summary and "may be higher" not in before.summary
    assert entry().id == before.id and entry().updated > before.updated


def test_a_region_that_leaves_out_aftershocks_brings_a_warning(file):
    file.cycle("1D")
    for south, kinds in ((35.3, ["overrides"]), (35.75, ["outside", "overrides"])):
        review(file, "set", RIDGECREST, "--box", -118.2, -117, south, 36.3)
        found = file.cycle(f"{25 + len(kinds)}h")[RIDGECREST]
        assert [each["kind"] for each in found["public_warnings"]] == kinds


def test_a_forecast_that_is_retracted_while_it_is_made_is_not_published(file):
    def meanwhile(job):
        review(file, "retract", RIDGECREST)
        return judged("sound")(job)

    assert file.cycle("11min", forecaster=meanwhile)[RIDGECREST]["status"] == "withdrawn"
    assert b"43.21" not in public_files(file)


def test_overrides_reach_one_sequence_alone_and_bring_a_forecast(agency, tmp_path):
    agency.add("far", "-1h", 20.0, 38.0, 6.5)
    agency.add("outside", "20min", -120.9, 35.0, 3.9)
    agency.cycle("1h")
    (trace := tmp_path / "fault.json").write_text(
        '{"type": "LineString", "coordinates": [[-117.8, 36], [-117.3, 35.5]]}'
    )
    flags = ["--box", -121, -117, 34.5, 36.5, "--mc", 3.8, "--magnitude", 7.4, "--rupture", trace, "--behind"]
    review(agency, "set", RIDGECREST, *flags)
    content = trace.read_bytes()
    trace.unlink()
    jobs = Jobs()
    for lag in ("61min", "62min"):
        found = agency.cycle(lag, forecaster=jobs)
    (job,) = jobs
    assert (job.sequence, job.reason, job.rupture, job.overrides["mc"]) == (RIDGECREST, "review", content, 3.8)
    assert (
        job.mainshock.magnitude == job.events["magnitude"].max() == found[RIDGECREST]["mainshock"]["magnitude"] == 7.4
    )
    assert "outside" in set(job.events["event_id"]) and "behind" in job.events.attrs["warnings"][0]
    review(agency, "set", RIDGECREST, "--reset", "region", "mc", "magnitude", "rupture", "behind")
    agency.cycle("63min", forecaster=jobs)
    assert (jobs[1].overrides, jobs[1].mainshock.magnitude, jobs[1].rupture, len(jobs)) == ({}, 7.1, None, 2)


@pytest.mark.parametrize("rules", [Rules(6.0), Rules(None, BOX)])
def test_a_magnitude_outranks_other_solutions_and_does_not_hide_a_later_revision(file, rules):
    def kinds(lag):
        return [each["kind"] for each in file.cycle(lag, rules=rules)[name]["public_warnings"]]

    file.add("tsunami centre", "20s", -117.62, 35.78, 6.9)
    (name,) = file.cycle("1h", rules=rules)
    review(file, "set", name, "--magnitude", 6.5)
    jobs = Jobs()
    for lag in ("61min", "62min"):
        assert list(file.cycle(lag, rules=rules, forecaster=jobs)) == [name]
    assert [(job.events["magnitude"].max(), job.events.attrs["warnings"]) for job in jobs] == [(6.5, ())]
    file.revise("main", magnitude=7.8)
    assert kinds("63min") == ["larger", "overrides"] and "revised_to 7.8" in review(file, "list")
    assert "has set the magnitude" in file.page(name) and "settings" not in file.page(name)
    review(file, "set", name, "--magnitude", 7.0)
    assert kinds("64min") == ["overrides"]


def test_a_magnitude_decides_whether_an_earthquake_heads_a_sequence(file):
    file.cycle("1h")
    for lag, size, status in (("61min", 3.0, "withdrawn"), ("62min", 7.0, "active")):
        review(file, "set", RIDGECREST, "--magnitude", size)
        assert file.cycle(lag)[RIDGECREST]["status"] == status
    file.revise("main", magnitude=3.6)
    assert file.cycle("63min")[RIDGECREST]["status"] == "active"


def test_a_correction_is_tried_at_once_where_forecasts_keep_failing(file):
    def fussy(job):
        return cheap(job) if "mc" in job.overrides else 1 / 0

    file.write("1h")
    with file.watcher(forecaster=fussy, poll_seconds=3600) as watcher:
        watcher.once(after("11min"))
        assert "ZeroDivisionError" in review(file, "list")
        review(file, "set", RIDGECREST, "--mc", 4)
        watcher.once(after("12min"))
    assert reasons(sequences(file.out)[RIDGECREST]) == ["first"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("approve 20190706-031953", f"the nearest is {RIDGECREST}"),
        ("retract ../..", "for a whole sequence"),
        ("approve ID", "No forecast of"),
        ("reject ID", "retract it"),
        ("restore ID", "was not retracted"),
        ("note ID hello --language klingon", "Unknown language"),
        ("note ID \x1b[2J", "control character"),
        ("set ID", "Nothing to set"),
        ("set ID --mc nan", "finite"),
        ("set ID --mc 7.5", "above the mainshock's 7.1"),
        ("set ID --magnitude 71", "give a magnitude"),
        ("set ID --box 10 11 40 41", "leaves out the mainshock"),
        ("set ID --box -117.6 -117.55 35.75 35.8", "covers only"),
        ("set ID --region nowhere.json", "Cannot read the region"),
        ("set ID --rupture swapped.json", "lies far from this mainshock"),
        ("set ID --reset mc", "mc is not set"),
    ],
)
def test_a_bad_decision_is_refused_and_not_logged(file, tmp_path, monkeypatch, words, cause):
    monkeypatch.chdir(tmp_path)
    Path("swapped.json").write_text('{"type": "LineString", "coordinates": [[36, -17.8], [35.5, -17.3]]}')
    assert "no watcher's folder" in review(file, "list", status=2)
    file.cycle("11min")
    assert cause in review(file, *words.replace("ID", RIDGECREST).split(), status=2)
    assert not (file.out / ".watch/review.log").exists()


def test_a_cut_line_of_the_log_costs_only_itself(file, caplog):
    file.cycle("11min")
    (file.out / ".watch/review.log").write_text('{"id": "1", "time": "20')
    review(file, "retract", RIDGECREST)
    assert file.cycle("12min")[RIDGECREST]["status"] == "withdrawn" and "Line 1" in caplog.text


@pytest.mark.parametrize("step", ["_move", "adopt"])
def test_an_approval_survives_a_kill(file, monkeypatch, step):
    def killed(*_):
        raise Stop

    file.cycle("11min", review=ALWAYS)
    review(file, "approve", RIDGECREST)
    with monkeypatch.context() as patch, file.watcher(review=ALWAYS) as watcher, pytest.raises(Stop):
        watcher._recover()
        patch.setattr(archive, step, killed)
        watcher.once(after("12min"))
    assert lags(file.cycle("13min", review=ALWAYS)[RIDGECREST]) == [11 * MINUTE] and not row(file)["waiting"]


@pytest.mark.parametrize("lost", ["state.sqlite", ""])
def test_decisions_outlive_the_state(file, lost):
    file.add("false", "-1h", 20.0, 38.0, 8.0)
    false, _ = file.cycle("1h")
    for words in (("retract", false), ("set", RIDGECREST, "--magnitude", 7.3), ("note", RIDGECREST, "Checked.")):
        review(file, *words)
    before = file.cycle("61min")
    (file.out / ".watch" / lost).unlink() if lost else shutil.rmtree(file.out / ".watch")
    for lag in ("62min", "63min"):
        assert file.cycle(lag) == before
    assert row(file)["notes"] == {"": "Checked."} and before[false]["status"] == "withdrawn"


def test_a_waiting_watcher_wakes_for_a_decision(file):
    def clock():
        if sequences(file.out)[RIDGECREST]["status"] == "withdrawn":
            raise Stop
        return after("12min")

    def publish(state):
        """Once the retraction is out, a second decision ends the next wait."""
        real(state)
        if (status := sequences(file.out)[RIDGECREST]["status"]) not in seen:
            seen.add(status)
            words = ["retract", RIDGECREST] if status == "active" else ["note", RIDGECREST, "Sorry."]
            threading.Timer(0.3, main, [["review", str(file.out), *words]]).start()

    file.cycle("11min")
    with file.watcher(poll_seconds=86_400) as watcher, pytest.raises(Stop):
        real, seen, watcher.site = watcher.site.publish, set(), SimpleNamespace(publish=publish)
        watcher.run(clock)
    assert [each["pending"] for each in row(file)["decisions"]] == [False, True]


def test_decisions_made_at_once_do_not_mix(file):
    file.cycle("11min")
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda k: decide(file.out, "note", RIDGECREST, notes={"": f"{k} " * 9000}), range(24)))
    assert len({each["values"]["notes"][""] for each in row(file)["decisions"]}) == 24


@settings(max_examples=15, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(st.lists(st.sampled_from(["cycle"] * 4 + ["approve"] * 2 + ["reject", "retract", "restore", "set"]), min_size=8))
def test_whatever_is_decided_nothing_unapproved_is_public_and_nothing_is_lost(tmp_path_factory, steps):
    agency, jobs, approved, minutes, retracted = Agency(tmp_path_factory.mktemp("desk")), Jobs(), set(), 11, False
    for number, step in enumerate(["cycle", *steps[:14], "cycle"]):
        if step == "cycle":
            sequence = agency.cycle(f"{minutes}min", review=ALWAYS, forecaster=jobs)[RIDGECREST]
            assert {Path(each["path"]).name for each in sequence["forecasts"]} == approved
            assert (sequence["status"] == "withdrawn") == retracted
            minutes += 20
            continue
        waiting, flags = row(agency)["waiting"], ["--mc", 3 + number / 10] * (step == "set")
        allowed = {"retract": not retracted, "restore": retracted, "set": True}.get(step, bool(waiting))
        review(agency, step, RIDGECREST, *flags, status=0 if allowed else 2)
        approved |= {waiting[-1]["forecast"]} if allowed and step == "approve" else set()
        retracted = {"retract": True, "restore": False}.get(step, retracted)
    assert len(list(agency.out.rglob("issue.json"))) == len(jobs)


def test_a_stored_folder_keeps_what_was_held_decided_and_not_yet_sent(file, tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("files") / "watch-3.zip", file.out)
    file.add("false", "-1h", 20.0, 38.0, 8.0)
    review(file, "approve", RIDGECREST)
    command = [sys.executable, "-c", "open('told', 'a').write(input() + '\\n')"]
    with Alerts.of({"command": command, "events": ["published"]}, tmp_path, file.out) as alerts:
        false, ours = file.cycle("13min", review=ALWAYS, alerts=alerts).values()
    assert (false["status"], reasons(ours), ours["mainshock"]["magnitude"]) == ("withdrawn", ["first", "review"], 7.3)
    assert "Checked." in file.page(RIDGECREST) and not list(file.out.glob(".watch/*damaged*"))
    told = [json.loads(line)["issued_at"] for line in (tmp_path / "told").read_text().splitlines()]
    assert told[:2] == ["2019-07-06T03:30:53Z"] * 2
