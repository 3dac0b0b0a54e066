import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from etas_jax._sparse.reference import systematic

TERMS = st.one_of(st.just(0.0), st.floats(-12, 12).map(np.exp))


@given(arrays(float, array_shapes(min_dims=2, max_dims=2, max_side=40), elements=TERMS), st.integers(1, 12))
def test_weighted_terms_add_up_to_each_row_and_none_is_taken_twice(values, count):
    index, weight = systematic(values, count, np.random.default_rng(0))
    assert np.allclose((np.take_along_axis(values, index, 1) * weight).sum(1), values.sum(1), rtol=1e-9)
    for row, chosen, weights in zip(values, index, weight, strict=True):
        assert len(set(chosen[weights > 0])) == (weights > 0).sum() == min(count, (row > 0).sum())


def test_every_term_has_a_mean_weight_of_one_and_large_ones_are_certain():
    values, repeats = np.array([50.0, 1, 2, 0.5, 20, 3, 1, 1.5]), 40_000
    index, weight = systematic(np.tile(values, (repeats, 1)), 4, np.random.default_rng(1))
    # The rarest term is taken once in nine times, so its mean weight has a standard error of 0.014.
    assert np.allclose(np.bincount(index.ravel(), weight.ravel()) / repeats, 1, atol=0.05)
    assert (weight[(index == 0) | (index == 4)] == 1).all()
