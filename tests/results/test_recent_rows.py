import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sktensorvar._forecasting import recent_rows
from sktensorvar._forecasting.recent_rows import RecentRows


@pytest.mark.parametrize("numbers", [1, 25, 1000])
def test_recent_rows_stand_for_their_table_and_keep_only_the_cells_that_differ(
    numbers, monkeypatch
):
    monkeypatch.setattr(recent_rows, "_BATCH_NUMBERS", numbers)
    table = np.tile(np.arange(12.0).reshape(4, 3), (5, 1, 1))
    table[:, 1, 2], table[3:, 3, 0] = range(5), -1
    rows = RecentRows.of(table)
    summed = rows.mapped(lambda batch: batch.cumsum(axis=2))
    assert (rows.drawn.shape, summed.drawn.shape) == ((5, 2), (5, 4))
    assert_array_equal(summed.table(), table.cumsum(axis=2))
    for count in range(6):
        assert_array_equal(rows.last(count).table(), table[:, max(0, 4 - count) :])
    chosen = np.array([4, 0, 4])
    assert_array_equal(np.vstack(list(rows.batches(chosen))), table[chosen])
    assert_array_equal(np.vstack(list(RecentRows.of(table[:1]).batches(chosen))), table[[0, 0, 0]])
