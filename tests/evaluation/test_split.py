import numpy as np
import pandas as pd
import pytest

from sktensorvar.model_selection import ExpandingWindowSplit

QUARTERS = pd.period_range("2000Q1", periods=12, freq="Q")


def blocks(splitter, X):
    found = [(train.tolist(), test.tolist()) for train, test in splitter.split(X)]
    assert len(found) == splitter.get_n_splits(X)
    return found


def test_each_test_block_is_whole_and_follows_its_training_rows():
    splitter = ExpandingWindowSplit(3, horizon=2, step=2)
    assert blocks(splitter, np.ones((8, 1))) == [([0, 1, 2], [3, 4]), ([0, 1, 2, 3, 4], [5, 6])]


def test_a_window_rolls_once_it_is_full():
    found = blocks(ExpandingWindowSplit(2, window=3), np.ones((5, 1)))
    assert found == [([0, 1], [2]), ([0, 1, 2], [3]), ([1, 2, 3], [4])]


@pytest.mark.parametrize(
    "index",
    [
        QUARTERS,
        QUARTERS.to_timestamp(),
        QUARTERS.to_timestamp(how="end").normalize(),
        QUARTERS.to_timestamp().tz_localize("Asia/Tokyo"),
        QUARTERS.astype(str),
    ],
    ids=["periods", "first days", "last days", "zoned", "text"],
)
@pytest.mark.parametrize("start", ["2002Q1", "2002-01-01", pd.Period("2002Q1"), 2002, 8, -4])
def test_the_start_may_be_written_in_many_ways(index, start):
    assert blocks(ExpandingWindowSplit(start), pd.DataFrame(index=index))[0][1] == [8]


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ("1999Q1", "rows before it"),
        ("2002Q4", "leave 2 to forecast.*2000Q1 to 2002Q4"),
        ("soon", "neither a row number nor a date"),
        (0.8, "neither a row number nor a date"),
    ],
)
def test_a_start_that_cannot_be_used_is_explained(start, message):
    with pytest.raises(ValueError, match=message):
        blocks(ExpandingWindowSplit(start, horizon=2), pd.DataFrame(index=QUARTERS))


def test_dates_out_of_order_are_refused():
    with pytest.raises(ValueError, match="2002Q3"):
        blocks(ExpandingWindowSplit(4), pd.DataFrame(index=QUARTERS[::-1]))
