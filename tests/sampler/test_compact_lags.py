import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sktensorvar._lags import stack_lags
from sktensorvar._sampler.compact_lags import CompactLags


@pytest.mark.parametrize("n_lags", [1, 3])
def test_the_view_follows_the_lags_of_a_table_that_has_changed(n_lags):
    before, after = np.random.default_rng(0).standard_normal((2, 20, 4))
    lags = CompactLags(stack_lags(before, n_lags)[:-1], 4)
    lags.whole[:], lags.is_stale = CompactLags(stack_lags(after, n_lags)[:-1], 4).whole, True
    lags.catch_up()
    assert not np.shares_memory(lags.view, lags.whole)
    for lag in range(1, 1 + n_lags):
        assert_array_equal(lags.view[lag - 1, :, : 20 - n_lags], after[n_lags - lag : -lag].T)


def test_regressors_that_are_no_true_lags_are_left_whole():
    lags = CompactLags(np.random.default_rng(0).standard_normal((20, 8)), 4)
    assert lags.view is lags.whole
