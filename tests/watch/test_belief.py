"""Feeds as they really behave: what is believed, what is doubted, and what is called stale."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from etas_jax._catalog.suspects import vetted
from etas_jax._cli import main
from etas_jax._operations.watch.feeds import FileFeed, ServiceFeed
from etas_jax._operations.watch.sequences import Rules
from tests.catalog.test_fetch import quakeml
from tests.watch.rig import ORIGIN, RIDGECREST, Agency, after, cheap, reasons, sequences

JAPAN, GREECE = (140.0, 36.0), (20.0, 38.0)


def statuses(found):
    return {each["mainshock"]["magnitude"]: each["status"] for each in found.values()}


def last_known(agency, found, name=RIDGECREST):
    return set(agency.known(found[name]["forecasts"][-1])["event_id"])


def happened(agency, lag):
    return set(agency.events.index[agency.events["time"] < after(lag)])


@pytest.mark.parametrize("seconds", [-42, 3, 20, 67])
@pytest.mark.parametrize("together", [False, True])
def test_first_solutions_give_way_to_another_id_in_one_sequence(agency, seconds, together):
    agency.events = agency.events.loc[["main"]]
    real = agency.events.copy()
    agency.add("old", "-2D", *JAPAN, 5.0)
    agency.add("pt", f"{seconds}s", -117.0, 36.2, 7.3)
    agency.add("at", f"{seconds + 5}s", -117.1, 36.1, 7.2)
    agency.delete("main")
    (name,) = agency.cycle("12min")
    agency.events = pd.concat([agency.events, real])
    if together:
        assert list(agency.cycle("15min")) == [name]
    agency.delete("pt", "at")
    found = agency.cycle("16min")
    assert not agency.feed["stale"] and statuses(found) == {7.1: "active"} and list(found) == [name]
    assert reasons(found[name])[-1] == "revision" and last_known(agency, found, name) == {"main"}


def test_a_larger_second_solution_at_a_guessed_depth_starts_no_second_sequence(agency):
    agency.revise("main", depth=600.0)
    agency.cycle("12min")
    for lag in ("14min", "18min"):
        agency.add("at", "66s", -117.3, 35.9, 7.2)
        assert statuses(agency.cycle(lag)) == {7.2: "active"}
        agency.delete("at")
        assert statuses(found := agency.cycle(pd.Timedelta(lag) + pd.Timedelta("1min"))) == {7.1: "active"}
    assert list(found) == [RIDGECREST]


def with_two_false_alarms(agency):
    """They are the newest events, in a quiet spell."""
    agency.add("false", "10D", *GREECE, 6.5)
    agency.add("also false", "241h", *JAPAN, 5.5)
    assert statuses(agency.cycle("242h")) == {7.1: "active", 6.5: "active"}


@pytest.mark.parametrize("kind", ["not existing", "other event", "quarry blast"])
def test_what_an_agency_takes_back_is_believed_at_once(agency, kind):
    with_two_false_alarms(agency)
    agency.revise(["false", "also false"], type=kind)
    assert statuses(agency.cycle("14521min")) == {7.1: "active", 6.5: "withdrawn"} and not agency.feed["stale"]
    assert statuses(agency.cycle("243h"))[6.5] == "withdrawn"
    agency.revise("false", type="earthquake")
    assert statuses(agency.cycle("244h"))[6.5] == "active"


def test_a_deletion_may_give_nothing_but_the_id(file):
    file.text = lambda events: quakeml(events.assign(id=events.index, type="earthquake"))
    with_two_false_alarms(file)
    file.delete("false", "also false")
    gone = "".join(f'<event publicID="{name}"><type>not existing</type></event>' for name in ("false", "also false"))
    file.spoil = lambda text: text.replace("</eventParameters>", f"{gone}</eventParameters>")
    assert statuses(file.cycle("14521min"))[6.5] == "withdrawn" and not file.feed["stale"]


def test_an_event_that_was_always_an_other_event_stays(agency):
    agency.revise("main", type="other event")
    agency.cycle("1h")
    assert statuses(agency.cycle("2h")) == {7.1: "active"}


@pytest.mark.parametrize(("lag", "magnitude"), [("242h 30min", 2.0), ("239h", 6.1)])
def test_any_event_that_is_new_shows_that_two_deleted_ones_were_deleted(agency, lag, magnitude):
    with_two_false_alarms(agency)
    agency.delete("false", "also false")
    assert statuses(agency.cycle("242h 10min"))[6.5] == "active" and "2 newest" in agency.feed["problem"]
    agency.add("real", lag, -70.0, -30.0, magnitude)
    found = agency.cycle("243h")
    assert statuses(found)[6.5] == "withdrawn" and not agency.feed["stale"]
    assert [reasons(each) for each in found.values() if each["mainshock"]["magnitude"] == 6.1] == [["first"]] * (
        magnitude > 6
    )


def test_a_feed_that_shows_nothing_new_is_believed_after_a_day_if_few_are_missing(agency):
    with_two_false_alarms(agency)
    agency.delete("false", "also false")
    found = [(statuses(agency.cycle(lag))[6.5], agency.feed["stale"]) for lag in ("243h", "266h", "267h")]
    assert found == [("active", True), ("active", True), ("withdrawn", False)]


def test_an_old_copy_that_lacks_many_is_never_believed(agency):
    agency.add("old", "-2D", *JAPAN, 5.0)
    agency.cycle("2h")
    agency.events = agency.events.loc[["old"]]
    for lag in ("3h", "5D"):
        assert statuses(agency.cycle(lag)) == {7.1: "active"} and agency.feed["stale"]


def test_a_copy_with_a_hole_deletes_nothing_for_an_hour(file):
    file.add("far", "30min", *JAPAN, 6.5)
    file.cycle("100min")
    file.holds = lambda events, now: events[~events["time"].between(after("20min"), after("1h"))]
    found = file.cycle("2h")
    assert last_known(file, found) == happened(file, "2h") - {"far"} and not file.feed["stale"]
    assert [statuses(file.cycle(lag))[6.5] for lag in ("179min", "3h")] == ["active", "withdrawn"]


ROLLING = {
    "the last hour": lambda events, now: events[events["time"] > now - pd.Timedelta("1h")],
    "the last 50": lambda events, now: events[-50:],
    "the last 30": lambda events, now: events[-30:],
    "the last day": lambda events, now: events[events["time"] >= now - pd.Timedelta("1D")],
}


@pytest.mark.parametrize("kind", ROLLING)
@pytest.mark.parametrize("newest_first", [False, True])
def test_a_file_of_the_latest_events_is_never_stale_and_loses_none(file, kind, newest_first):
    file.holds, file.newest_first = ROLLING[kind], newest_first
    with file.watcher() as watcher:
        for minutes in [*range(-20, 240, 10), *range(240, 1560, 55), 2880 - 1320]:
            file.write(f"{minutes}min")
            assert watcher.once(after(f"{minutes}min")), file.feed["problem"]
            assert statuses(sequences(file.out)) == ({7.1: "active"} if minutes > 0 else {})
    forecast = sequences(file.out)[RIDGECREST]["forecasts"][-1]
    assert last_known(file, sequences(file.out)) == happened(file, pd.Timestamp(forecast["issued_at"]) - ORIGIN)
    assert "may be missing" not in file.page(RIDGECREST)


def test_in_a_file_of_the_last_hour_a_lone_event_may_age_or_be_deleted(file):
    file.events, file.holds = file.events.loc[["main"]], ROLLING["the last hour"]
    file.add("false", "2h", *GREECE, 6.5)
    for lag in ("30min", "61min", "70min", "135min"):
        found = file.cycle(lag)
    assert statuses(found) == {7.1: "active", 6.5: "active"}
    file.delete("false")
    file.cycle("140min")
    assert statuses(file.cycle("146min")) == {7.1: "active", 6.5: "withdrawn"} and not file.feed["stale"]


def test_a_list_of_an_odd_period_is_found_out_at_its_second_loss(file):
    file.holds = lambda events, now: events[events["time"] > now - pd.Timedelta("5h")]
    assert [statuses(file.cycle(lag))[7.1] for lag in ("4h", "301min", "310min")] == ["active", "withdrawn", "active"]


@pytest.mark.parametrize("kind", ["the last hour", "the last 30"])
def test_events_that_left_a_file_unseen_bring_a_warning(file, kind):
    file.holds = ROLLING[kind]
    file.add("no size", "90min", *JAPAN, np.nan)
    for lag in ("30min", "80min", "100min", "630min"):
        file.cycle(lag)
    assert "Events may be missing from the period between 2019-07-06T04:59:53Z" in file.page(RIDGECREST)


@pytest.mark.parametrize(
    "row",
    [
        "x,2019-07-06T04:00:00Z,-117.6,north,3.6,5",
        "x,yesterday,-117.6,35.7,3.6,5",
        "x,2019-07-06T04:00:00Z,-117.6,35.7,big,5",
        "x,2019-07-06T04:00:00Z,-117.6",
    ],
)
def test_an_unreadable_row_stops_nothing_and_is_told_of(file, row):
    file.spoil = lambda text: text.replace("\nci1,", f"\n{row}\nci1,")
    found = file.cycle("11min")
    assert last_known(file, found) == happened(file, "11min") and not file.feed["stale"]
    assert "could not be read" in file.feed["warnings"][0]
    assert "could not be read" in file.page() and "could not be read" in file.page(RIDGECREST)


@pytest.mark.parametrize(
    "damage",
    [("7.1,", "7.l,"), ("7.1,", ","), ("2019-07-06T03:19", "2019-O7"), (",-117.599", ",-117,599"), (",-117.599", "")],
)
@pytest.mark.parametrize("ids", [True, False])
def test_a_mainshock_whose_row_turns_unreadable_is_not_withdrawn(file, damage, ids):
    file.ids = ids
    file.add("old", "-2D", *JAPAN, 5.0)
    file.cycle("1h")
    file.spoil = lambda text: text.replace(*damage, 1)
    for lag in ("2h", "4h"):
        assert statuses(file.cycle(lag)) == {7.1: "active"} and not file.feed["stale"]


def live(file, ahead):
    """The file of a sequence that began two hours ago, with no zone on times that are so far ahead."""
    shift = pd.Timestamp.now("UTC") - after("2h") + pd.Timedelta(ahead)
    events = file.events[file.events["time"] < after("2h")]
    file.path.write_text(file.text(events.assign(time=events["time"] + shift)).replace("Z,", ","))
    return ["watch", str(file.path), "--out", str(file.out), "--once", "--min-magnitude", "8"]


def test_local_times_are_refused_until_their_zone_is_named(file, capsys):
    assert main(command := live(file, "7h")) == 2 and "--timezone" in capsys.readouterr().err
    assert file.feed["stale"] and "--timezone" in file.page()
    assert main([*command, "--timezone", "UTC+7"]) == 0 and not file.feed["stale"] and not file.feed["warnings"]


def test_one_row_from_the_future_is_told_of_and_vouches_for_no_old_copy(file):
    file.add("old", "-2D", *JAPAN, 5.0)
    file.spoil = lambda text: text + "typo,2119-07-06T04:00:00.000000Z,20,38,3.6,5\n"
    assert reasons(file.cycle("2h")[RIDGECREST]) == ["first"] and "--timezone" in file.feed["warnings"][0]
    file.events = file.events.loc[["old"]]
    for lag in ("3h", "5h"):
        assert statuses(file.cycle(lag)) == {7.1: "active"} and file.feed["stale"]


def test_no_window_is_scored_beyond_the_catalogue_s_end(agency):
    last = agency.events["time"].max()
    if agency.url is None:
        agency.write("7D")
    with agency.watcher() as watcher:
        watcher.replay(after("4D"), after("14D"))
    forecasts = sequences(agency.out)[RIDGECREST]["forecasts"]
    ends = [pd.Timestamp(outcome["end"]) for each in forecasts for outcome in each["outcomes"]]
    assert ends == [after("5D"), after("6D")] and after("6D") < last < after("7D")
    agency.add("small and far", "14D", *JAPAN, 1.0)
    outcomes = [each["outcomes"] for each in agency.cycle("337h")[RIDGECREST]["forecasts"]]
    assert [outcome["observed"] for outcome in outcomes[3]] == [0, 0]


@settings(max_examples=8)
@given(seed=st.integers(0, 2**32), kind=st.sampled_from([None, *ROLLING]))
def test_old_copies_and_cuts_between_good_ones_lose_nothing(tmp_path_factory, seed, kind):
    random, file = np.random.default_rng(seed), Agency(tmp_path_factory.mktemp("copies"))
    file.add("old", "-30min", *JAPAN, 5.0)
    file.holds, file.newest_first = ROLLING.get(kind, file.holds), random.random() < 0.5
    with file.watcher(rules=Rules(6.0)) as watcher:
        for minutes in range(20, 121, 10):
            if minutes > 20:
                file.write(f"{minutes - random.integers(1, 20)}min")
                lines = file.path.read_text().splitlines(keepends=True)
                file.path.write_text("".join(lines[: random.choice([len(lines), random.integers(1, len(lines))])]))
                watcher.once(after(f"{minutes - 1}min"))
                assert statuses(sequences(file.out)) == {7.1: "active"}
            file.write(f"{minutes}min")
            assert watcher.once(after(f"{minutes}min"))
    assert last_known(file, sequences(file.out)) == happened(file, "2h") - {"old"}
    assert json.loads((file.out / "index.json").read_text())["feed"]["warnings"] == []


@pytest.mark.parametrize("keep", [(), "fillers"])
def test_what_the_user_keeps_is_kept_as_far_as_the_forecast(agency, keep):
    agency.add("filler", "5min", -117.6, 35.7, 0.0)
    agency.write("1h")
    feed, jobs = ServiceFeed(agency.url, keep) if agency.url else FileFeed(str(agency.path), {"keep": keep}, None), []
    with agency.watcher(
        feed=feed, rules=Rules(6.0, mc=0.0), forecaster=lambda job: jobs.append(job) or cheap(job)
    ) as w:
        w.once(after("1h"))
    assert ("filler" in set(vetted(jobs[0].events)["event_id"])) == bool(keep)


@pytest.mark.parametrize("stray", ["-3650D", "-20min", "30min"])
def test_an_old_row_in_a_rolling_file_turns_no_other_into_a_deletion(file, stray):
    file.add("stray", stray, *JAPAN, 3.0)
    for hours in range(1, 30):
        file.add(f"earlier{hours}", f"-{hours}h", *GREECE, 3.0)
    others = file.events.drop("stray")
    file.holds = lambda events, now: pd.concat([events.query("index == 'stray'"), others[others["time"] < now][-29:]])
    for minutes in (20, 40, 55, 60, 65, 70, 80, 100, 120, 180, 240, 360):
        found = file.cycle(f"{minutes}min")
        assert statuses(found) == {7.1: "active"} and not file.feed["stale"]
    assert last_known(file, found) == happened(file, "6h") - {"stray", *file.events.query("longitude > 0").index}


@pytest.mark.parametrize("kind", ["not existing", "other event"])
def test_a_duplicate_that_is_taken_back_leaves_its_twin_standing(agency, kind):
    agency.updates = "served"
    agency.revise("main", type="earthquake")
    agency.cycle("31min")
    twin = agency.events.loc[["main"]].set_axis(["twin"]).assign(type=kind, updated=after("45min"))
    agency.events = pd.concat([agency.events, twin])
    found = agency.cycle("51min")
    assert statuses(found) == {7.1: "active"} and last_known(agency, found) == happened(agency, "51min") - {"twin"}


def test_a_row_that_is_not_used_pushes_the_oldest_out_of_a_full_file_too(file):
    file.holds, full = ROLLING["the last 30"], file.events["time"].iloc[29] - ORIGIN
    file.add("no size", full + pd.Timedelta("2s"), *JAPAN, np.nan)
    file.cycle(full + pd.Timedelta("1s"))
    assert statuses(file.cycle(full + pd.Timedelta("3s"))) == {7.1: "active"}


def test_a_file_of_the_last_hour_may_be_empty_after_an_outage_but_one_of_a_day_not_so_soon(tmp_path):
    for kind, stale in (("the last hour", False), ("the last day", True)):
        (tmp_path / kind).mkdir()
        file = Agency(tmp_path / kind)
        file.add("old", "-23h", *JAPAN, 3.0)
        file.events, file.holds = file.events[file.events["time"] < after("130min")], ROLLING[kind]
        for lag in ("30min", "80min", "130min"):
            file.cycle(lag)
        file.holds = lambda events, now: events[:0]
        assert len(file.cycle("4h")[RIDGECREST]["forecasts"]) == 3 + (not stale) and file.feed["stale"] == stale


def test_newest_events_that_go_one_by_one_or_beside_a_fresh_one_make_nothing_stale(file):
    with_two_false_alarms(file)
    for name, lag in (("also false", "243h"), ("false", "243h 6min")):
        file.delete(name)
        file.cycle(lag)
        assert not file.feed["stale"]
    for number, lag in enumerate(("243h", "243h 7min", "243h 8min")):
        file.add(f"next{number}", lag, -70.0 + 10 * number, -30.0, 6.1 + number / 10)
    file.cycle("243h 10min")
    file.delete("next1", "next2")
    found = [(statuses(file.cycle(lag))[6.3], file.feed["stale"]) for lag in ("243h 11min", "243h 20min", "243h 30min")]
    assert found == [("active", False), ("active", False), ("active", True)]
