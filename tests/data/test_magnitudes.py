import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from etas_jax._data import b_value
from etas_jax._data.magnitudes import default_max_magnitude, estimate_delta_m, lowest_step


def sample(seed, count=400):
    return 2 + np.random.default_rng(seed).exponential(0.43, count)


@given(st.integers(0, 1000), st.sampled_from([0.01, 0.05, 0.1, 0.2, 0.25, 0.5]), st.sampled_from([float, np.float32]))
def test_finds_decimal_steps(seed, step, dtype):
    assert estimate_delta_m((step * np.round(sample(seed) / step)).astype(dtype)) == step


@given(st.integers(0, 1000), st.floats(0.07, 0.16), st.floats(-0.5, 0.5))
def test_finds_converted_steps_that_were_rounded_again(seed, step, offset):
    converted = np.round(offset + step * np.round(sample(seed) / step), 2)
    assert estimate_delta_m(converted) == pytest.approx(step, abs=0.001)


@given(st.integers(0, 1000), st.integers(0, 300))
def test_continuous_magnitudes_have_no_step(seed, count):
    assert estimate_delta_m(sample(seed, count)) == 0


@pytest.mark.parametrize(("share_in_tenths", "step"), [(0.25, 0.01), (0.75, 0.1)])
def test_mixed_precision_gives_the_step_of_most(share_in_tenths, step):
    magnitudes = np.where(np.arange(400) < 400 * share_in_tenths, sample(0).round(1), sample(0).round(2))
    assert estimate_delta_m(magnitudes) == step
    assert lowest_step(magnitudes, 2.3, step) == pytest.approx(2.3)


def test_a_few_round_magnitudes_are_not_taken_for_a_coarse_step():
    assert estimate_delta_m([7.0]) == estimate_delta_m([7.0, 4.5, 5.0]) == 0.1


def test_lowest_step_need_not_be_the_threshold():
    assert lowest_step(np.array([3.5, 3.6, 4.0]), 3.25, 0.1) == pytest.approx(3.3)
    assert lowest_step(np.array([3.25, 3.45, 3.45]), 3.0, 0.1) == pytest.approx(3.05)
    assert lowest_step(np.array([3.25]), 3.0, 0.0) == lowest_step(np.array([]), 3.0, 0.1) == 3.0


def test_kermanshah(shared):
    magnitudes = pd.read_csv(shared / "data/kermanshah.csv")["magnitude"].to_numpy()
    step = estimate_delta_m(magnitudes)
    assert step == pytest.approx(0.1065, abs=0.001)
    assert [lowest_step(magnitudes, mc, step) for mc in (3.0, 3.02, 3.4)] == pytest.approx([3.02, 3.02, 3.44])


def test_default_maximum_leaves_room_above_the_largest():
    assert (default_max_magnitude(6.0), default_max_magnitude(9.1)) == (8.0, 9.5)


@pytest.mark.parametrize(("b", "count", "least", "most"), [(1, 15, 0, 0.01), (1.2, 300, 0, 0.01), (2, 100, 0.95, 1)])
def test_only_a_surely_steep_b_value_is_warned_of(b, count, least, most):
    samples = np.round(3.95 + np.random.default_rng(0).exponential(1 / (b * b_value.LN10), (400, count)), 1)
    warned = [bool(b_value.steepness_warnings(np.append(sample, 7.6), 3.95, 0.1)) for sample in samples]
    assert least <= np.mean(warned) <= most
