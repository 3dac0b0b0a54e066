"""What a sequence costs a service."""

import numpy as np
import pandas as pd
import pytest

import etas_jax as ej
from etas_jax._operations.watch import areas
from etas_jax._operations.watch.sequences import Rules
from tests.watch.rig import RIDGECREST, after


def days(query):
    return (pd.Timestamp(query["endtime"]) - pd.Timestamp(query["starttime"])) / pd.Timedelta("1D")


def known(server, lag, **options):
    forecast = server.cycle(lag, **options)[RIDGECREST]["forecasts"][-1]
    return server.known(forecast).set_index("event_id")["magnitude"].to_dict()


def listed(server, lag):
    return server.events["magnitude"][server.events["time"] < after(lag)].to_dict()


@pytest.mark.parametrize("updates", ["served", "refused", "ignored"])
def test_only_changes_are_asked_for_and_none_is_missed_for_good(server, updates):
    server.updates = updates
    server.cycle("4D")
    server.revise("ci5", magnitude=3.6, updated=after("100h"))
    server.revise("ci7", type="not existing", updated=after("100h"))
    server.delete("ci9")
    server.sent, wanted = 0, listed(server, "5D")
    found = known(server, "5D")
    # Beyond these, the poll's large events, the probe, and the second look that confirms each answer.
    needed = server.events["time"].between(after("4D" if updates == "served" else "1D"), after("5D")).sum()
    assert server.sent <= needed + 20 < len(wanted) / 2 and set(wanted) - {"ci7"} <= set(found)
    assert (found["ci5"] == 3.6, "ci7" not in found) == (updates == "served",) * 2
    server.delete("ci7")
    assert known(server, "8D") == listed(server, "8D")


def with_a_past(server):
    random = np.random.default_rng(0)
    for number, age in enumerate([*random.uniform(31, 365, 80), *random.uniform(365, 7290, 40)]):
        server.add(f"past{number}", f"-{age:.3f}D", -117.6, 35.7, 3.5)


def test_the_past_comes_in_pieces_that_a_slow_service_can_give(server):
    with_a_past(server)
    server.fault = lambda query: "down" if days(query) > 200 else None
    assert known(server, "1h") == listed(server, "1h") and "did not give" not in server.page(RIDGECREST)
    assert max(map(days, server.queries)) < 367 and sum(days(query) > 200 for query in server.queries) == 1


def test_a_forecast_waits_only_so_long_for_the_past_and_keeps_what_came(server, monkeypatch):
    with_a_past(server)
    ticks = iter(range(10**6))
    monkeypatch.setattr(areas, "time", type("Clock", (), {"monotonic": staticmethod(lambda: 2.0 * next(ticks))}))
    first = known(server, "1h")
    assert 80 < sum(name.startswith("past") for name in first) < 120 and "did not give" in server.page(RIDGECREST)
    reached = min(query["starttime"] for query in server.queries)
    server.queries.clear()
    assert known(server, "2h") == listed(server, "2h") and "did not give" not in server.page(RIDGECREST)
    assert not [query for query in server.queries if reached < query["starttime"] < "2019"]


@pytest.mark.parametrize(("mc", "floor"), [(None, 2.4), (1.5, 0.9)])
def test_the_older_years_leave_out_sizes_that_the_network_hardly_records(server, mc, floor):
    with_a_past(server)
    server.events["magnitude"] -= 2.0 * (server.events.index == "main")
    server.events = server.events[(server.events["magnitude"] < 5) | (server.events.index == "main")]
    server.cycle("1h", rules=Rules(5.0, mc=mc))
    assert {float(query["minmagnitude"]) for query in server.queries if query["starttime"] < "2018"} == {floor}
    assert min(float(query.get("minmagnitude", 9)) for query in server.queries) == (0.4 if mc is None else 0.9)


def test_a_service_that_asks_for_a_long_wait_is_left_alone(server):
    server.fault = "busy"
    with server.watcher() as watcher:
        assert [watcher.once(after(lag)) for lag in ("11min", "12min")] == [False, False]
    assert len(server.queries) == 1 and "left alone" in server.feed["problem"]


def test_an_event_that_comes_again_under_another_id_is_counted_once(server):
    server.updates = "served"
    server.cycle("31min")
    for name in ("ci3", "ci8"):
        server.revise(name, time=server.events["time"][name] + pd.Timedelta("300ms"), updated=after("40min"))
        server.rename(name, f"us{name}")
    assert known(server, "51min") == listed(server, "51min")


def test_a_swarm_gets_the_events_of_a_long_absence(server):
    rules = Rules(None, ej.Region.box(west=-118.2, east=-117.0, south=35.3, north=36.3))
    server.add("meanwhile", "40D", -117.6, 35.7, 5.0)
    server.add("lately", "99D", -117.6, 35.7, 4.0)
    server.cycle("1D", rules=rules)
    (swarm,) = server.cycle("100D", rules=rules).values()
    assert set(server.known(swarm["forecasts"][-1])["event_id"]) == set(server.events.index)
