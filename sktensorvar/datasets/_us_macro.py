"""Loading the quarterly US macroeconomic data that come with the package."""

from importlib.resources import files

import numpy as np
import pandas as pd

_RATES = ["tbilrate", "unemp"]


def load_us_macro(*, levels: bool = False) -> pd.DataFrame:
    """Return ten quarterly US series, made stationary, from 1959Q2 to 2009Q3.

    `tbilrate` (the three-month Treasury bill rate) and `unemp` (the unemployment rate) are changes
    in percentage points. The rest are growth rates in percent a year, 400 times the change in the
    log: `realgdp`, `realcons` (consumption), `realinv` (private investment), `realgovt` (federal
    spending), `realdpi` (disposable income), `cpi` (consumer prices), `m1` (money) and `pop`
    (population).

    Parameters
    ----------
    levels : bool, default=False
        Return the series as they were published, from 1959Q1, with their transformation codes in
        `attrs["codes"]`.

    Notes
    -----
    The source is the public-domain `macrodata` table of statsmodels, which Skipper Seabold
    compiled in December 2009 from FRED (Federal Reserve Bank of St. Louis) and the US Bureau of
    Labor Statistics. Its inflation and real interest rate are left out, because they are derived
    from other columns.

    Examples
    --------
    >>> load_us_macro().shape
    (202, 10)
    """
    with (files(__package__) / "us_macro.csv").open() as file:
        table = pd.read_csv(file)
    quarters = pd.PeriodIndex.from_fields(
        year=table.pop("year"), quarter=table.pop("quarter"), freq="Q"
    )
    table.index = quarters.rename("quarter")
    if levels:
        table.attrs["codes"] = {name: 2 if name in _RATES else 5 for name in table}
        return table
    changes = 400 * np.log(table).diff()
    changes[_RATES] = table[_RATES].diff()
    return changes.iloc[1:]
