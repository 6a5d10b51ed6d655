import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sktensorvar._lags import stack_lags
from sktensorvar._sampler.lag_table import LagTable


@pytest.mark.parametrize("n_lags", [1, 3])
def test_the_view_follows_the_lags_of_a_table_that_has_changed(n_lags):
    before, after = np.random.default_rng(0).standard_normal((2, 20, 4))
    lags = LagTable(stack_lags(before, n_lags)[:-1], 4)
    first, second = lags.follower(reads_compact=True), lags.follower()
    lags.values[:] = LagTable(stack_lags(after, n_lags)[:-1], 4).values
    lags.mark_changed()
    assert [first(), first(), second(), second()] == [True, False, True, False]
    assert not np.shares_memory(lags.compact, lags.values)
    for lag in range(1, 1 + n_lags):
        assert_array_equal(lags.compact[lag - 1, :, : 20 - n_lags], after[n_lags - lag : -lag].T)


def test_regressors_that_are_no_true_lags_are_left_whole():
    lags = LagTable(np.random.default_rng(0).standard_normal((20, 8)), 4)
    assert lags.compact is lags.values
