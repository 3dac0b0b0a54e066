"""A list that is behind: its delays are learned, and a fit does not read them as calm."""

import json
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import expit

import etas_jax as ej
from etas_jax._data.feed import Delays, behind, delays_of, read_feed
from etas_jax._fitting.delays import learn_delays
from etas_jax._laws.listing import Listing
from etas_jax._model.problem import Problem
from tests import samples
from tests.samples import ISSUED, ORIGIN, REGION

STORED = Path(__file__).parents[1] / "storage/files/feed-1.json"
MINUTE = pd.Timedelta(minutes=1)


def listed_within(age, magnitude):
    """An agency that takes about 20 minutes, and leaves most small events for some hours."""
    odds = np.exp(3 + np.logaddexp(0, 4 * (magnitude - 3.6))) / (1 + 0.5 / age) ** 1.5
    return expit(4 * np.log(age * 72)) * odds / (1 + odds)


def record(count=1500, poll=None, days=40):
    random, ages = np.random.default_rng(0), np.geomspace(1e-4, 29, 2000)
    magnitude = np.round(3 + random.exponential(0.45, count), 1)
    late = (listed_within(ages, magnitude[:, None]) < random.random((count, 1))).sum(axis=1)
    time = ORIGIN + pd.to_timedelta(np.sort(random.uniform(0, days, count)), unit="D").round("s")
    listed = time + pd.to_timedelta(np.append(ages, np.nan)[late], unit="D").round("s")
    places = {"longitude": random.uniform(10, 19, count), "latitude": random.uniform(40, 46, count)}
    return pd.DataFrame({"time": time, **places, "magnitude": magnitude, "listed": listed.ceil(poll or "s")})


def chance(delays, age, magnitude, busy=0.0, delay=0.0, backlog=0.0):
    listing = Listing.of(delays, np.asarray(age), np.asarray(busy))
    return np.exp(listing.log_chance({"delay": delay, "backlog": backlog}, magnitude))


@given(st.sampled_from(["usgs", "live"]), st.floats(1, 5), st.floats(1e-3, 40), st.floats(2, 8), st.floats(0, 12))
def test_older_and_larger_events_are_listed_sooner_and_a_busy_feed_is_slower(feed, level, age, magnitude, busy):
    delays = delays_of(feed, level)
    here = chance(delays, age, magnitude, busy)
    assert 0 < here <= 1 and chance(delays, 31.0, magnitude, busy) == pytest.approx(1)
    assert min(chance(delays, 2 * age, magnitude, busy), chance(delays, age, magnitude + 1, busy)) >= here
    assert chance(delays, age, magnitude, busy, 1.0, 1.0) <= here
    # The dense American networks list their small events automatically, however many there are.
    assert chance(delays, age, magnitude, busy + 1) <= here or (feed == "usgs" and delays.level < 3)


@pytest.mark.parametrize("poll", [None, "10min"])
def test_an_agency_s_delays_are_recovered_from_its_listing_times(poll):
    (learned,), table = learn_delays(record(poll=poll))
    age, magnitude = np.meshgrid([1 / 96, 1 / 48, 1 / 8, 1.0], [3.1, 3.8, 5.0])
    np.testing.assert_allclose(chance(learned, age, magnitude), listed_within(age, magnitude), atol=0.1)
    assert np.abs(chance(Delays(level=3.3), age, magnitude) - listed_within(age, magnitude)).max() > 0.3
    assert (table["listed"] - table["law"])[table["events"] > 200].abs().max() < 0.06


def test_learn_writes_a_feed_that_a_model_takes(tmp_path):
    record(200).to_csv(tmp_path / "record.csv", index=False)
    with pytest.warns(UserWarning, match="Only the feed's delays"):
        learned = ej.learn(ej.read_catalog(tmp_path / "record.csv"), out=tmp_path, progress=False)
    assert learned.population is None and "feed.json" in (tmp_path / "learn.html").read_text() + str(learned)
    fit = samples.fit_of(ej.ETAS(REGION, 3.0, feed=learned.feed))
    fit.save(tmp_path / "fit.nc")
    (delays,) = read_feed(str(learned.feed))
    learned.feed.unlink()
    loaded = ej.load_fit(tmp_path / "fit.nc")
    assert loaded._problem.conditioning.delays == delays and 10 < 1440 * delays.latency < 30
    assert loaded.summary().equals(fit.summary()) and "backlog" in loaded.summary().index


@pytest.mark.parametrize(
    ("spoil", "told"),
    [
        (lambda events: events[:20], "30 are needed"),
        (lambda events: events.assign(listed=events["listed"] - pd.Timedelta(hours=2)), "same zone"),
        (lambda events: events.assign(listed="yes"), "'yes', which is not a time"),
        (lambda events: events.assign(listed=12.0), "not a time"),
    ],
)
def test_a_record_that_cannot_teach_delays_says_why(spoil, told):
    with pytest.raises(ej.InputError, match=told):
        learn_delays(spoil(record(200)))


def test_a_stored_feed_opens_and_a_damaged_one_is_refused(tmp_path):
    parts, path = json.loads(STORED.read_text()), tmp_path / "feed.json"
    assert [each._asdict() for each in read_feed(str(STORED))] == parts["networks"]
    broken = parts | {"networks": [parts["networks"][0] | {"latency": 0}]}
    for text in ("", "[]", STORED.read_text()[:200], json.dumps(broken), json.dumps(parts | {"networks": []})):
        path.write_text(text)
        with pytest.raises(ej.InputError, match="holds no feed's delays"):
            ej.ETAS(REGION, 3.0, feed=path)
    path.write_text(json.dumps(parts | {"format": 2}))
    for feed, told in ((path, "upgrade etas-jax"), ("usg", "give 'usgs', 'live', 'revised'"), (True, "feed is True")):
        with pytest.raises(ej.InputError, match=told):
            ej.choose_setup(samples.sequence(), feed=feed)


def test_a_list_of_the_present_is_taken_as_live_and_said_to_be():
    events = samples.sequence(days=0.5)
    present = events.assign(time=events["time"] + (pd.Timestamp.now("UTC").floor("s") - ISSUED))
    live, given, old = ej.choose_setup(present), ej.choose_setup(present, feed="revised"), ej.choose_setup(events)
    assert (live.feed, given.feed, old.feed) == ("live", "revised", "revised")
    assert "feed: live (a list of the present is taken to be behind; change it with --feed)" in map(str, live.choices)
    assert live.at > given.at and Problem.of(live.model(), live).conditioning.delays is not None
    assert Problem.build(ej.ETAS(REGION, 3.0), present, None, live.at).conditioning.delays is not None


def test_a_second_solution_of_the_mainshock_is_no_second_mainshock():
    events = samples.sequence(days=0.02)
    twin = events[:1].assign(time=ORIGIN + pd.Timedelta(seconds=8), latitude=-37.1, magnitude=6.1, event_id="twin")
    both = pd.concat([events, twin]).sort_values("time")
    live, revised = (ej.choose_setup(both, at=ORIGIN + 40 * MINUTE, feed=feed) for feed in ("usgs", "revised"))
    assert live.large_shocks.empty and len(revised.large_shocks) == 1
    assert "second solution" in str(live.catalog.attrs)


def test_aftershocks_that_the_feed_has_had_no_time_for_still_trigger():
    problem = Problem.build(ej.ETAS(REGION, 3.0, feed="usgs"), samples.sequence()[:1], None, ORIGIN + 30 * MINUTE)
    theta = {name: problem.declared[name.partition("[")[0]].start for name in problem.parameters} | problem.constants
    laws, history, age = problem.laws, problem.history, 1 / 48

    def unlisted(lag):
        rate = theta["K_main"] * 10 ** (6.4 - 3) * (1 + lag / theta["c_main"]) ** -theta["p_main"]
        return rate * (1 - np.exp(history.listing(np.array([lag - age])).log_timely(theta))[0])

    whole = quad(lambda lag: (1 + lag / theta["c_main"]) ** -theta["p_main"], 0, 3650, points=[0.1, 10], limit=200)[0]
    expected = quad(unlisted, 0, age)[0] / whole * laws.branching_ratio(theta)
    found = float(jnp.sum(history.past.triggers(laws, theta)[0].productivity))
    assert found == pytest.approx(expected, rel=0.15)  # The chance of being listed is taken in a few steps.


def test_a_great_first_magnitude_may_be_too_low():
    great = samples.sequence()[:1].assign(magnitude=8.0)

    def problem(lag, feed):
        setup = ej.choose_setup(great, at=ORIGIN + pd.Timedelta(lag), region=REGION, mc=5.0, feed=feed)
        return Problem.of(setup.model(), setup)

    first, later, revised = problem("30min", "usgs"), problem("2D", "usgs"), problem("30min", "revised")
    assert first.conditioning.max_magnitude > 8.8 > later.conditioning.max_magnitude
    live, final = (np.log(np.asarray(each.priors["K_main"].icdf(np.array([0.5, 0.975])))) for each in (first, revised))
    assert np.diff(live) > np.diff(final) and live[1] > final[1] + 0.5


def test_a_swamped_network_s_silence_is_not_read_as_calm(shared):
    """Fifty minutes after Hinatuan 2023 the list held four small events. The week brought 37 of M5."""
    setup = ej.choose_setup(ej.read_catalog(shared / "data/hard/hinatuan_2023.csv"), at="2023-12-02T15:27Z")
    fit = setup.model().fit(setup.catalog, start=setup.start, end=setup.at, seed=0, progress=False)
    counts = fit.forecast("7d", simulations=2000, seed=0, progress=False).counts(5.0)
    assert fit.details["expectation"]["activity"] == "behind" and np.mean(counts >= 37) > 0.005


def test_a_list_that_is_said_to_be_behind_reads_its_silence_as_no_news():
    """Ridgecrest's list stops after an hour. Half a day on, the week's median must be within a factor of 2.5."""
    catalog, region = ej.demo_catalog(), ej.Region.box(west=-118.2, east=-117.0, south=35.3, north=36.3)
    origin = catalog["time"][catalog["magnitude"].idxmax()]
    end, cut = origin + pd.Timedelta("12h"), catalog[catalog["time"] < origin + pd.Timedelta("1h")]

    def median(events, feed):
        fit = ej.ETAS(region, 3.5, feed=feed).fit(events, end=end, sampler="laplace", progress=False)
        return np.median(fit.forecast("7d", simulations=500, progress=False).counts())

    whole, kind = median(catalog, "revised"), behind(end - cut["time"].max())
    assert median(cut, "live") < whole / 2.5 < median(cut, kind) < 2.5 * whole
    with pytest.raises(ej.InputError, match="behind:soon"):
        ej.ETAS(region, 3.5, feed="behind:soon")
