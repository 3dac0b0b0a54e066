import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from etas_jax import EtasWarning, InputError, Region, choose_setup, demo_catalog
from etas_jax._catalog import read_catalog
from etas_jax._model.problem import Problem

FILES = Path(__file__).with_name("files")
MAIN = pd.Timestamp("2020-06-01", tz="UTC")
DAY = pd.Timedelta(days=1)


def sequence(longitude=10.0, latitude=40.0, aftershocks=400, magnitude=6.8, time=MAIN, seed=0):
    """Two years of background above 2.5, then a mainshock whose first small aftershocks are missed."""
    random = np.random.default_rng(seed)
    days = np.concatenate([random.uniform(-730, 0, 300), [0], 10 ** random.uniform(-3, 1.3, aftershocks)])
    spread = np.concatenate([np.full(300, 0.5), [0], np.full(aftershocks, 0.1)])
    sizes = np.minimum(2.45 + random.exponential(0.43, len(days)), 5.2).round(1)
    sizes[300] = magnitude
    events = pd.DataFrame(
        {
            "time": time + pd.to_timedelta(days, unit="D"),
            "longitude": (longitude + spread * random.normal(size=len(days)) + 180) % 360 - 180,
            "latitude": np.minimum(latitude + spread * random.normal(size=len(days)), 90),
            "magnitude": sizes,
        }
    )
    return events[(days <= 0) | (sizes >= magnitude - 4.5 - 0.75 * np.log10(np.abs(days) + 1e-9))]


def test_chooses_the_ordinary_completeness_and_uses_the_last_event():
    catalog = sequence()
    setup = choose_setup(catalog)
    assert (setup.mainshock["time"], setup.start) == (MAIN, MAIN - 365 * DAY)
    assert (setup.mc, setup.delta_m, setup.max_magnitude) == (2.5, 0.1, 8.0)
    assert pd.Timedelta(0) < setup.at - catalog["time"].max() <= pd.Timedelta(seconds=1)


def test_mc_is_raised_soon_after_a_large_shock_and_falls_again():
    setups = [choose_setup(sequence(), at=MAIN + days * DAY) for days in (1 / 24, 1 / 2, 1, 3)]
    assert [setup.mc for setup in setups] == [4.0, 3.0, 3.0, 2.5]
    assert "raised from 2.5, since networks miss" in repr(setups[0])
    assert choose_setup(sequence(), at=MAIN + DAY / 24, mc=2.5).mc == 2.5


def test_each_choice_names_its_flag_and_given_ones_stand(capsys):
    catalog = sequence()
    lines = choose_setup(catalog).announce()
    assert capsys.readouterr().err.splitlines() == list(lines)
    for flag in ("--at", "--box", "--start", "--mc", "--delta-m", "--max-magnitude"):
        assert any(line.endswith(f"with {flag})") for line in lines)
    given = {"region": Region.box(west=9, east=11, south=39, north=41), "mc": 3.0, "delta_m": 0.0, "max_magnitude": 7.2}
    given |= {"at": MAIN + DAY, "start": MAIN - DAY}
    setup = choose_setup(catalog, **given)
    assert {name: getattr(setup, name) for name in given} == given
    assert [line.split(":")[0] for line in setup.announce()] == ["mainshock"]


def test_a_papers_preset_keeps_its_own_magnitudes_unless_given():
    setup = choose_setup(sequence())
    paper = setup.model(preset="ebrahimian2022")
    assert (setup.model().choices.delta_m, paper.choices.delta_m, paper.max_magnitude) == (0.1, 0, 7.5)
    assert not any("delta_m" in line for line in setup.announce(paper))
    assert choose_setup(sequence(), max_magnitude=7.0).model(preset="ebrahimian2022").max_magnitude == 7


@given(st.floats(1e-5, 15), st.integers(0, 100))
def test_nothing_from_the_issue_time_on_changes_a_choice(days, seed):
    catalog, at = sequence(), (MAIN + days * DAY).as_unit("us")
    past = catalog[catalog["time"] < at]
    larger = sequence(11, 41, magnitude=8.5, time=at, seed=seed).assign(magnitude=lambda e: e["magnitude"] - 1.237)
    first, *others = (
        choose_setup(events, at=at) for events in (catalog, past, pd.concat([larger[larger["time"] >= at], past]))
    )
    for other in others:
        assert other.choices == first.choices
        pd.testing.assert_frame_equal(other.catalog, first.catalog)


@pytest.mark.parametrize(("longitude", "latitude"), [(179.9, -38), (-179.95, 52), (30, 89.7), (0, 0)])
def test_the_region_holds_the_aftershocks_anywhere_on_earth(longitude, latitude):
    catalog = sequence(longitude, latitude)
    region, later = choose_setup(catalog).region, catalog[catalog["time"] >= MAIN]
    assert region.contains(later["longitude"], later["latitude"]).all()
    assert 1e4 < region.area_km2 < 1e5


def test_the_current_sequence_wins_over_an_older_larger_one():
    catalog = pd.concat([sequence(magnitude=7.3), sequence(20, magnitude=6.2, time=MAIN + 200 * DAY)])
    assert choose_setup(catalog, at=MAIN + 203 * DAY).mainshock["magnitude"] == 6.2
    assert choose_setup(catalog, at=MAIN + 10 * DAY).mainshock["magnitude"] == 7.3


def test_a_fresh_large_aftershock_belongs_to_its_mainshock():
    aftershock = pd.DataFrame({"time": [MAIN + 21 * DAY], "longitude": 10.5, "latitude": 40.0, "magnitude": 6.3})
    before, after = (choose_setup(events) for events in (sequence(), pd.concat([sequence(), aftershock])))
    assert after.mainshock["magnitude"] == 6.8
    assert after.region.bounds[1] > before.region.bounds[1]


def test_a_swarm_in_progress_wins_over_a_lone_event_but_not_over_a_fresh_large_one():
    catalog = read_catalog(FILES / "swarm_and_lone_event.csv")
    setup = choose_setup(catalog)
    assert setup.region.contains(catalog["longitude"], catalog["latitude"]).sum() == 300
    fresh = pd.DataFrame({"time": [setup.at], "longitude": -14.4, "latitude": 27.1, "magnitude": 5.5})
    assert choose_setup(pd.concat([catalog, fresh])).mainshock["magnitude"] == 5.5


def test_a_large_earthquake_is_not_denied_where_only_large_ones_are_listed():
    with warnings.catch_warnings(action="error", category=EtasWarning):
        assert choose_setup(read_catalog(FILES / "m64_above_45.csv")).mainshock["magnitude"] == 6.4


def test_a_lone_mainshock_gets_a_guess_that_says_so():
    setup = choose_setup(sequence().query("magnitude > 6"))
    assert (setup.events, setup.mc, setup.start) == (1, 4.0, MAIN)
    assert "a guess" in repr(setup)


def test_mc_is_raised_to_keep_the_fit_quick():
    catalog = sequence(aftershocks=12_000)
    setup = choose_setup(catalog)
    assert 3000 * 10**-0.1 * 0.95 < setup.events <= 3000
    assert "raised from the completeness, 2.5" in repr(setup)
    assert choose_setup(catalog, regional=True).events == len(catalog)


def test_a_stale_catalogue_and_a_quiet_time_are_warned_of():
    with pytest.warns(EtasWarning, match="out of date"):
        setup = choose_setup(sequence(), at=MAIN + 100 * DAY)
    assert "out of date" in setup.catalog.attrs["warnings"][0]
    with pytest.warns(EtasWarning, match="No large earthquake"):
        choose_setup(sequence().query("magnitude < 4"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at": "1990-01-01"}, "choose a later time"),
        ({"at": "yesterday"}, "not a time"),
        ({"start": "2030-01-01"}, "not before the issue time"),
        ({"mc": 7.0}, "lower mc"),
        ({"mc": float("nan")}, "finite"),
        ({"delta_m": -0.1}, "delta_m"),
        ({"max_magnitude": 2.0}, "max_magnitude"),
        ({"region": (9, 11, 39, 41)}, "Region.box"),
        ({"region": Region.box(west=39, east=41, south=9, north=11)}, "swapped"),
        ({"region": Region.box(west=0, east=1, south=0, north=1)}, "move it"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(InputError, match=message):
        choose_setup(sequence(), **options)


def test_the_twelve_sequences(shared):
    for row in pd.read_csv(shared / "data/sequences/index.csv").itertuples():
        catalog, origin = read_catalog(shared / f"data/sequences/{row.name}.csv"), pd.Timestamp(row.mainshock_time)
        listed = Region.box(west=row.west, east=row.east, south=row.south, north=row.north)
        later = catalog[(catalog["time"] > origin) & listed.contains(catalog["longitude"], catalog["latitude"])]
        for delay in ("1s", "5min", "1h", "1D", None):
            setup = choose_setup(catalog, at=delay and origin + pd.Timedelta(delay))
            assert setup.mainshock["time"] == origin, (row.name, delay)
            assert setup.region.contains(later["longitude"], later["latitude"]).mean() > 0.9, (row.name, delay)
            assert 0.5 < setup.region.area_km2 / listed.area_km2 < 2, (row.name, delay)
            assert setup.events <= 3000
            if "this soon after" in repr(setup):
                assert delay and row.mc - 0.51 < setup.mc <= min(row.mainshock_magnitude - 2.75, 5), (row.name, delay)
            else:
                assert abs(setup.mc - row.mc) < 0.51 or "a guess" in repr(setup), (row.name, delay)


def test_forty_years_of_california(shared):
    catalog = read_catalog(sorted((shared / "data/regional").glob("california*.csv")))
    mainshocks = {
        "1992-06-28T13:00": 7.3,
        "1992-07-28": 7.3,
        "1994-01-17T13:00": 6.7,
        "2019-07-05": 6.4,
        "2019-07-07": 7.1,
    }
    for at, magnitude in mainshocks.items():
        setup = choose_setup(catalog, at=at)
        assert setup.mainshock["magnitude"] == magnitude
        assert 2.5 <= setup.mc <= 2.8 or re.search(r"raised from 2\.[5-8], since", repr(setup))
        setup = setup if setup.mc <= 2.8 else choose_setup(catalog, at=at, mc=2.7)
        assert len(Problem.build(setup.model(preset="darzi2023"), setup.catalog, setup.start, at).events) < 3500
        assert "left out" in repr(setup)
    with pytest.warns(EtasWarning, match="No large earthquake"):
        assert choose_setup(catalog, at="2012-01-15").events > 0


@pytest.mark.parametrize(("ahead", "given"), [("7h", False), ("7h", True), ("400D", False)])
def test_events_dated_in_the_future_bring_a_warning_that_names_the_zone(ahead, given):
    now, catalog = pd.Timestamp.now("UTC"), demo_catalog()
    catalog["time"] += now - catalog["time"].iloc[-1]
    catalog.loc[catalog.index[-1], "time"] += pd.Timedelta(ahead)
    with pytest.warns(EtasWarning, match="1 event in the future.*--timezone"):
        setup = choose_setup(catalog, at=now if given else None)
    assert any("--timezone" in told for told in setup.catalog.attrs["warnings"])
