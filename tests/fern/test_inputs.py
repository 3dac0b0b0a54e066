import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from etas_jax._base.sphere import distance_km
from etas_jax._catalog.frame import as_catalog
from etas_jax._data.region import Region
from etas_jax.fern._history import DISTANCES_KM, EPOCH, LOOK_BACK_DAYS, EventHistory, Space
from etas_jax.fern._quadrature import over_region, over_window, seismicity_map
from etas_jax.fern._rates import targets

SPACE = Space(Region.polygon([(10, 60), (12.1, 60), (12.1, 60.4), (11, 60.4), (10.6, 61.03), (10, 61)]))
END = EPOCH + pd.Timedelta(days=1000)


def cluster(seed, size=300):
    """Events with many equal times, some of them outside the region."""
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "time": EPOCH + pd.to_timedelta(np.round(10 ** rng.uniform(-2, 2.9, size), 2), unit="D"),
            "longitude": 10.3 + 0.1 * rng.standard_t(2, size).clip(-20, 20),
            "latitude": 60.3 + 0.05 * rng.standard_t(2, size).clip(-20, 20),
            "magnitude": np.round(2 + rng.exponential(1, size).clip(0, 6), 1),
            "depth": rng.uniform(0, 30, size),
        }
    )


def history_of(catalog, input_mc=2.0):
    return EventHistory(as_catalog(catalog), SPACE, 3.0, input_mc, END)


def inputs_at(history, time):
    state = history.state(np.full(3, (time - EPOCH) / pd.Timedelta(days=1)))
    return history.pool(history.locate(state, np.array([10.3, 10.31, 11]), np.full(3, 60.3))).take(np.arange(3))


@given(seed=st.integers(0, 1000), row=st.integers(0, 299), input_mc=st.sampled_from([None, 2.0]))
def test_no_input_depends_on_an_event_at_or_after_its_time(seed, row, input_mc):
    catalog = cluster(seed)
    time = catalog["time"][row]
    past, other = catalog[catalog["time"] < time], cluster(seed + 1)
    other_future = pd.concat([past, other[other["time"] > time], other[:5].assign(time=time)])
    whole = inputs_at(history_of(catalog, input_mc), time)
    for changed in (past, other_future):
        np.testing.assert_equal(tuple(inputs_at(history_of(changed, input_mc), time)), tuple(whole))


def test_an_event_a_microsecond_earlier_is_an_input():
    catalog, time = cluster(0), EPOCH + pd.Timedelta(days=900)
    added = catalog[:1].assign(time=time - pd.Timedelta(microseconds=1), longitude=10.3, latitude=60.3, magnitude=3.0)
    assert inputs_at(history_of(pd.concat([catalog, added])), time).counts[0, 0, 0].tolist() == [1, 1, 0, 0]


@given(seed=st.integers(0, 1000))
def test_inputs_ignore_the_order_of_rows(seed):
    catalog = cluster(seed)
    catalog = pd.concat([catalog, catalog[:100].assign(depth=5.0)])
    shuffled = catalog.sample(frac=1, random_state=seed)
    np.testing.assert_equal(tuple(inputs_at(history_of(shuffled), END)), tuple(inputs_at(history_of(catalog), END)))


@given(seed=st.integers(0, 1000), state=st.integers(1, 250))
def test_counts_lie_between_those_of_a_smaller_and_a_larger_circle(seed, state):
    history = history_of(cluster(seed))
    past = history.frame[:state]
    distance = distance_km(past["longitude"], past["latitude"], 10.32, 60.29)
    age = history.days[state - 1] - history.days[:state]

    def direct(scale, slack):
        chosen = (
            (age[:, None, None, None] <= LOOK_BACK_DAYS[:, None, None] + slack)
            & (distance[:, None, None, None] <= scale * DISTANCES_KM[:, None])
            & (past["magnitude"].to_numpy()[:, None, None, None] >= np.array([2, 3, 4, 5]))
        )
        return chosen.sum(0)

    counts = history.counts(np.array([state]), SPACE.project([10.32], [60.29]))[0]
    # A square is 0.387 d wide, so the 21 reach at least sqrt(2) and at most sqrt(13) widths from the point.
    assert (direct(0.54, -1e-9) <= counts).all() and (counts <= direct(1.4, 1e-9)).all()


def test_recent_events_are_the_last_of_each_band():
    history = history_of(cluster(3, 600))
    magnitude = history.magnitude[:500]
    large, small = magnitude > 1.49, magnitude < -0.01
    wanted = [magnitude[large][::-1][:16], magnitude[~large & ~small][::-1][:64], magnitude[small][::-1][:48]]
    recent = history.recent(np.array([500, 3]))
    np.testing.assert_allclose(recent[0, 3], np.concatenate(wanted), atol=1e-6)
    assert recent[:, 5].sum(1).tolist() == [128, 3]


def test_small_events_and_those_outside_are_inputs_but_never_labels():
    catalog = cluster(0)
    plain, plus = history_of(catalog, None), history_of(catalog)
    labels = [h.frame.iloc[targets(h, 3.0, EPOCH, END)].reset_index(drop=True) for h in (plain, plus)]
    pd.testing.assert_frame_equal(*labels)
    assert len(labels[0]) < len(plain.frame) < len(plus.frame)
    assert plain.frame["magnitude"].min() == 3.0


@pytest.mark.parametrize("width_km", [0.3, 3.0])
def test_nodes_integrate_a_constant_and_a_narrow_cloud(width_km):
    history = history_of(cluster(0))
    chances, rng = seismicity_map(history), np.random.default_rng(0)
    nodes = over_window(history, chances, -5, 900, 40_000, rng)
    assert nodes.area_km2 @ nodes.length == pytest.approx(905 * SPACE.region.area_km2, rel=0.03)

    state = 1 + np.argmax(history.magnitude - 9 * (np.hypot(*(history.xy - SPACE.project(10.3, 60.3)).T) > 4))
    horizon = np.zeros(1), np.ones(1)
    points, _, area = over_region(history, chances, np.array([state]), horizon, (4000, 8000), rng.random((1, 2, 3)))
    r2 = ((points.xy - history.xy[state - 1]) ** 2).sum(1)
    assert area.sum() == pytest.approx(SPACE.region.area_km2, rel=0.03)
    assert area @ np.exp(-r2 / (2 * width_km**2)) == pytest.approx(2 * np.pi * width_km**2, rel=0.1)
