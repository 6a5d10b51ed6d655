"""Preparing series for a model."""

import pandas as pd

from sktensorvar._data.labels import Labels
from sktensorvar._data.sample import stack_lags
from sktensorvar._data.table import read_table
from sktensorvar._parameters import integer
from sktensorvar._typing import TableLike

__all__ = ["make_lags"]


def make_lags(Y: TableLike, lags: int) -> tuple[TableLike, TableLike]:
    """Arrange series as a regression of each row on the rows before it.

    Parameters
    ----------
    Y : DataFrame or array of shape (n_rows, N)
        One row per period, oldest first.
    lags : int
        P, the number of earlier rows.

    Returns
    -------
    X : DataFrame or array of shape (n_rows − P, N·P)
        All series one period back, then all series two periods back, and so on.
    y : DataFrame or array of shape (n_rows − P, N)
        The rows of `Y` after the first P.

    Examples
    --------
    >>> import pandas as pd
    >>> X, y = make_lags(pd.DataFrame({"a": [1, 2, 3, 4], "b": [5, 6, 7, 8]}), lags=2)
    >>> X
       a_lag1  b_lag1  a_lag2  b_lag2
    2     2.0     6.0     1.0     5.0
    3     3.0     7.0     2.0     6.0
    """
    integer(1).check("lags", lags)
    table = read_table(Y, "Y", allow_vector=True)
    if len(table) <= lags:
        raise ValueError(
            f"Y has too few rows for lags={lags}: it has {len(table)}, and needs at least "
            f"{lags + 1}. Pass more rows, or use fewer lags."
        )
    labels = Labels.of(table)
    X, y = stack_lags(table.values, lags)[:-1], table.values[lags:]
    if table.index is None:
        return X, y
    names = [f"{name}_lag{lag}" for lag in range(1, lags + 1) for name in labels.series]
    rows = table.index[lags:]
    return pd.DataFrame(X, index=rows, columns=names), labels.wrap(y, rows)
