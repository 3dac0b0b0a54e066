"""Which sequences there are, and when their forecasts are issued."""

import json

import pandas as pd
import pytest

import etas_jax as ej
from etas_jax._operations.watch.sequences import Rules
from tests.watch.rig import ORIGIN, RIDGECREST, after, issued_files, lags, reasons, sequences

BOX = ej.Region.box(west=-118.2, east=-117.0, south=35.3, north=36.3)


def statuses(found):
    return {each["mainshock"]["magnitude"]: each["status"] for each in found.values()}


def test_a_replay_follows_the_usgs_schedule_and_resumes(file):
    file.write("7D")
    for end in ("3h", "3h", "36D"):
        with file.watcher() as watcher:
            watcher.replay(after("-1h"), after(end))
    (sequence,) = sequences(file.out).values()
    days = [*range(1, 15), 16, 19, 22, 25, 28, 35]
    wanted = ["10min", "30min", "50min", "2h", "4h", "6h", "12h", "18h", *(f"{day}D" for day in days)]
    assert lags(sequence) == [pd.Timedelta(lag) for lag in wanted]
    records = [json.loads((file.out / each["path"] / "issue.json").read_text()) for each in sequence["forecasts"]]
    assert [each["next_forecast_at"] for each in records[:-1]] == [each["issued_at"] for each in records[1:]]
    for forecast in sequence["forecasts"]:
        assert len(file.known(forecast)) == (file.events["time"] < pd.Timestamp(forecast["issued_at"])).sum()


def test_nothing_is_issued_early_or_twice_and_a_gap_brings_one(agency):
    assert agency.cycle("-1min") == {}
    counts = [len(agency.cycle(lag)[RIDGECREST]["forecasts"]) for lag in ("9min", "11min", "11min", "29min", "26h")]
    assert counts == [0, 1, 1, 1, 2]
    with pytest.raises(ej.InputError, match="has reached 2019-07-07T05:19:53Z"):
        agency.cycle("2h")


def test_only_an_event_under_thirty_days_old_starts_a_sequence(file):
    file.add("far", "1D", 140.0, 36.0, 6.0)
    file.add("small", "2D", 20.0, 38.0, 5.9)
    assert statuses(file.cycle("721h")) == {6.0: "active"}


def test_a_large_aftershock_joins_and_brings_a_forecast_even_if_it_comes_late(file):
    file.cycle("6h")
    file.add("second", "370min", -117.7, 35.9, 6.4)
    assert reasons(file.cycle("371min")[RIDGECREST]) == ["first", "aftershock"]
    file.add("late", "5h", -117.5, 35.6, 6.2)
    file.add("moderate", "372min", -117.5, 35.6, 5.5)
    assert reasons(file.cycle("375min")[RIDGECREST]) == ["first", "aftershock", "aftershock"]
    file.add("another", "376min", -117.5, 35.6, 5.6)
    found = file.cycle("380min")
    assert list(found) == [RIDGECREST] and len(found[RIDGECREST]["forecasts"]) == 3
    assert len(file.cycle("381min", rules=Rules(6.0, reissue=5.6))[RIDGECREST]["forecasts"]) == 4


def test_a_replay_stops_for_a_large_aftershock(file):
    file.add("second", "65min", -117.7, 35.9, 6.4)
    file.write("3h")
    with file.watcher() as watcher:
        watcher.replay(after("1h"), after("3h"))
    assert lags(sequences(file.out)[RIDGECREST]) == [pd.Timedelta(lag) for lag in ("1h", "3901s", "2h")]


def test_a_larger_event_takes_over_and_gives_back(agency):
    agency.add("fore", "-34h", -117.50, 35.70, 6.4)
    (first,) = agency.cycle("-30h")
    before = issued_files(agency.out)
    found = agency.cycle("1h")
    assert statuses(found) == {6.4: "merged", 7.1: "active"} and found[first]["merged_into"] == RIDGECREST
    assert f'href="../{RIDGECREST}/index.html"' in agency.page(first)
    assert not (agency.out / "sequences" / first / "latest.json").exists()
    agency.revise("main", magnitude=6.2)
    found = agency.cycle("70min")
    assert statuses(found) == {6.4: "active", 6.2: "merged"} and len(found[first]["forecasts"]) == 2
    assert before.items() <= issued_files(agency.out).items()


@pytest.mark.parametrize(
    ("change", "reissued"),
    [
        ({"magnitude": 7.0}, True),
        ({"latitude": 35.85}, True),
        ({"depth": 60.0}, True),
        ({"latitude": 35.772, "time": after("3s")}, False),
    ],
)
@pytest.mark.parametrize("ids", [True, False])
def test_a_revised_mainshock_keeps_its_sequence(file, change, reissued, ids):
    file.ids = ids
    file.cycle("2h")
    file.revise("main", **change)
    file.rename("main", "us7000")
    (sequence,) = file.cycle("125min").values()
    assert (sequence["id"], reasons(sequence)) == (RIDGECREST, ["first", "revision"][: 1 + reissued])
    assert sequence["mainshock"]["latitude"] == change.get("latitude", 35.77)
    assert sequence["mainshock"]["event_id"] == ("us7000" if ids else None)


def test_an_id_is_followed_however_far_its_event_moves(agency):
    agency.cycle("2h")
    agency.revise("main", longitude=-112.0, time=after("-50s"))
    (sequence,) = agency.cycle("125min").values()
    assert (sequence["id"], sequence["status"], sequence["mainshock"]["longitude"]) == (RIDGECREST, "active", -112)


@pytest.mark.parametrize(("magnitude", "words"), [(None, "no longer lists"), (5.9, "too small"), (2.0, "too small")])
def test_a_mainshock_that_is_deleted_or_shrinks_is_withdrawn_until_it_returns(agency, magnitude, words):
    agency.cycle("1h")
    whole = agency.events.copy()
    agency.delete("main") if magnitude is None else agency.revise("main", magnitude=magnitude)
    (sequence,) = agency.cycle("2h").values()
    assert (sequence["status"], reasons(sequence)) == ("withdrawn", ["first"])
    assert "Withdrawn" in agency.page(RIDGECREST) and words in agency.page(RIDGECREST)
    agency.events = whole
    (sequence,) = agency.cycle("3h").values()
    assert (sequence["status"], reasons(sequence)) == ("active", ["first", "schedule"])


def test_two_entries_merged_into_one_keep_the_sequence(agency):
    agency.add("other network", "2s", -117.62, 35.78, 6.9)
    agency.cycle("1h")
    agency.delete("main")
    (sequence,) = agency.cycle("70min").values()
    assert (sequence["id"], sequence["status"], reasons(sequence)) == (RIDGECREST, "active", ["first", "revision"])


def test_each_forecast_keeps_the_events_as_they_were_known(agency):
    agency.cycle("1h")
    size = agency.events["magnitude"]["ci5"]
    agency.delete("ci3")
    agency.revise("ci5", magnitude=3.6)
    agency.add("late", "20min", -117.6, 35.7, 4.44)
    forecasts = agency.cycle("2h")[RIDGECREST]["forecasts"]
    first, second = (agency.known(each).set_index("event_id")["magnitude"] for each in forecasts)
    assert (first["ci5"], "ci3" in first, "late" in first) == (size, True, False)
    assert second.to_dict() == agency.events["magnitude"][agency.events["time"] < after("2h")].to_dict()


def test_a_sequence_ends_and_its_recent_large_aftershock_goes_on(file):
    rules = Rules(6.0, follow=pd.Timedelta("3D"))
    file.add("second", "60h", -117.7, 35.9, 6.4)
    assert file.cycle("61h", rules=rules)[RIDGECREST]["next_forecast_at"] is None
    assert statuses(file.cycle("73h", rules=rules)) == {7.1: "ended", 6.4: "active"}


def test_a_region_limits_what_starts_and_a_box_may_cross_longitude_180(agency):
    agency.add("east", "5min", -179.9, -20.0, 6.5)
    agency.add("west", "9min", 179.9, -20.0, 6.1)
    agency.add("beyond", "6min", 176.0, -20.0, 6.6)
    found = agency.cycle("1h", rules=Rules(6.0, ej.Region.box(west=177, east=-177, south=-22, north=-18)))
    (sequence,) = found.values()
    assert agency.known(sequence["forecasts"][0])["event_id"].tolist() == ["east", "west"]


def test_a_swarm_is_followed_by_its_box(agency):
    agency.events = agency.events.query("magnitude < 4")
    rules = Rules(None, BOX)
    (name,) = agency.cycle("5h", rules=rules)
    agency.add("larger", "18D", -117.6, 35.7, 4.3)
    found = agency.cycle("433h", rules=rules)[name]
    record = json.loads((agency.out / found["forecasts"][-1]["path"] / "issue.json").read_text())
    assert (found["swarm"], found["mainshock"]["magnitude"], len(found["forecasts"])) == (True, 4.3, 2)
    assert record["region"] == json.loads(json.dumps(BOX.__geo_interface__))
    assert pd.Timestamp(agency.cycle("40D", rules=rules)[name]["next_forecast_at"]) - ORIGIN == pd.Timedelta("41D")
    assert agency.cycle("49D", rules=rules)[name]["status"] == "ended"


def test_a_window_is_scored_once_it_has_passed_and_again_when_revised(agency):
    def outcomes(lag):
        return [each.get("outcomes") for each in agency.cycle(lag)[RIDGECREST]["forecasts"]][0]

    assert outcomes("12h") == [] == outcomes("35h")
    seen = agency.events[agency.events["time"].between(after("12h"), after("36h"))]
    (outcome,) = outcomes("37h")
    assert (outcome["observed"], outcome["largest"]) == (len(seen), seen["magnitude"].max())
    assert (outcome["low_95"], outcome["high_95"], outcome["covered_95"]) == (2, 97, True)
    crps = sum((min(count + 1, 100) / 100 - (count >= len(seen))) ** 2 for count in range(200))
    assert outcome["crps"] == pytest.approx(crps) and "in 1 of 1 windows" in agency.page(RIDGECREST)
    agency.delete(seen.index[3])
    assert outcomes("48h")[0]["observed"] == len(seen) - 1


def test_the_past_is_fetched_once_and_done_without_if_it_fails(server):
    server.add("old", "-4000D", -117.4, 35.9, 3.6)
    server.add("older than is used", "-8000D", -117.4, 35.9, 3.6)
    server.fault = lambda query: "refusing" if query["starttime"] < "2010" else None
    forecast = server.cycle("1h")[RIDGECREST]["forecasts"][-1]
    assert "old" not in set(server.known(forecast)["event_id"]) and "from before 2010" in server.page(RIDGECREST)
    server.fault = None
    server.cycle("26h")
    server.queries.clear()
    forecast = server.cycle("48h")[RIDGECREST]["forecasts"][-1]
    assert server.known(forecast)["event_id"].tolist()[:2] == ["old", "main"]
    assert min(query["starttime"] for query in server.queries) > "2019"


def test_a_mainshock_that_moves_far_gets_a_new_past_and_its_old_forecasts_are_still_scored(file):
    file.add("old", "-900D", -112.1, 35.8, 3.6)
    file.cycle("12h")
    file.revise("main", longitude=-112.0)
    first, second = file.cycle("37h")[RIDGECREST]["forecasts"]
    assert file.known(second)["event_id"].tolist() == ["old", "main"]
    assert first["outcomes"][0]["observed"] == file.events["time"].between(after("12h"), after("36h")).sum()


def test_an_event_far_below_a_sequence_starts_its_own_and_a_shallow_one_takes_over(file):
    file.add("shallow", "1h", 140.0, 36.0, 6.0)
    file.add("below", "2h", 140.0, 36.0, 6.5)
    file.revise("below", depth=610.0)
    assert statuses(file.cycle("3h")) == {7.1: "active", 6.0: "active", 6.5: "active"}
    file.revise("below", depth=30.0)
    assert statuses(file.cycle("4h")) == {7.1: "active", 6.0: "merged", 6.5: "active"}
