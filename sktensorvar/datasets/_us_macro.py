"""The bundled US data."""

from importlib.resources import files

import numpy as np
import pandas as pd

_RATES = ["tbilrate", "unemp"]


def load_us_macro() -> pd.DataFrame:
    """Return ten quarterly US series, made stationary, from 1959Q2 to 2009Q3.

    `tbilrate` (the three-month Treasury bill rate) and `unemp` (the unemployment rate) are changes
    in percentage points. The rest are growth rates in percent a year, 400 times the change in the
    log: `realgdp`, `realcons` (consumption), `realinv` (private investment), `realgovt` (federal
    spending), `realdpi` (disposable income), `cpi` (consumer prices), `m1` (money) and `pop`
    (population).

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
        levels = pd.read_csv(file)
    quarters = pd.PeriodIndex.from_fields(
        year=levels.pop("year"), quarter=levels.pop("quarter"), freq="Q"
    )
    levels.index = quarters.rename("quarter")
    changes = 400 * np.log(levels).diff()
    changes[_RATES] = levels[_RATES].diff()
    return changes.iloc[1:]
