"""The public `make_lags`, which arranges series as a regression on their own lags."""

from typing import Any

import numpy as np
import pandas as pd

from sktensorvar._lags import lag_names, stack_lags
from sktensorvar._parameters import COLUMNS, integer
from sktensorvar._tables.exog import Layout
from sktensorvar._tables.labels import Labels
from sktensorvar._tables.order import require_series_order
from sktensorvar._tables.table import read_table
from sktensorvar._typing import TableLike


def make_lags(Y: TableLike, lags: int, *, exog: Any = None) -> tuple[TableLike, TableLike]:
    """Arrange series as a regression of each row on the rows before it.

    Parameters
    ----------
    Y : DataFrame or array of shape (n_rows, N)
        One row per period, oldest first.
    lags : int
        P, the number of earlier rows.
    exog : name, position or list of them, optional
        The K columns of `Y` that are outside regressors. They go last in `X`, without lags.

    Returns
    -------
    X : DataFrame or array of shape (n_rows − P, N·P + K)
        All series one period back, then all series two periods back, and so on.
    y : DataFrame or array of shape (n_rows − P, N)
        The rows of the series after the first P.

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
    COLUMNS.check("exog", exog)
    table = read_table(Y, "Y", allow_vector=True)
    require_series_order(table)
    layout = Layout.of(table, exog)
    table, regressors = layout.split(table)
    if len(table) <= lags:
        raise ValueError(
            f"Y has too few rows for lags={lags}: it has {len(table)}, and needs at least "
            f"{lags + 1}. Pass more rows, or use fewer lags."
        )
    labels = Labels.of(table)
    X, y = stack_lags(table.values, lags)[:-1], table.values[lags:]
    X = np.hstack([X, regressors.values[lags:]])
    if table.index is None:
        return X, y
    names = lag_names(labels.series, lags)
    rows = table.index[lags:]
    return pd.DataFrame(X, index=rows, columns=names + layout.exog_names), labels.wrap(y, rows)
