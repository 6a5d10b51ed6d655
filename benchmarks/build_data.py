"""Build the DATA folder that the benchmarks read, from FRED-MD and FRED-QD as downloaded.

    python benchmarks/build_data.py MONTHLY.csv QUARTERLY.csv DATA

Both databases are by McCracken and Ng, and the Federal Reserve Bank of St. Louis publishes every
vintage of them. Some of their series may not be redistributed. DATA gets:

    fred_md.csv, fred_qd.csv    the two files, unchanged
    us_macro_40.csv             Luo and Griffin's series to 2019, stationary and standardised
    us_macro_series.csv         each one's code, and the smaller panels that it is in
"""

import argparse
import shutil
import sys
from pathlib import Path

import pandas as pd

from sktensorvar.datasets import read_series
from sktensorvar.preprocessing import Stationarize

# The paper's series in its order, which is slow ones, the policy rate, and fast ones. Each run of
# them has the transformation code before it.
RUNS = [
    (5, "RPI, W875RX1, INDPRO, GDP"),
    (6, "GDPDEFL"),
    (5, "PCECC96, CMRMTSPLx, RSAFSx"),
    (2, "HWI, HWIURATIO"),
    (5, "CIVPART"),
    (2, "UNRATE"),
    (5, "PAYEMS, CES0600000007, OILPRICEx"),
    (6, "CPIAUCSL"),
    (2, "FEDFUNDS, CP3Mx, TB3MS, TB6MS, GS1, GS5, GS10, AAA, BAA"),
    (5, "M1SL, M2SL, M2REAL, BUSLOANS, NONREVSL, INVEST"),
    (2, "CONSPI"),
    (5, "S&P 500, S&P: indust"),
    (2, "S&P div yield"),
    (5, "S&P PE ratio, EXSZUSx, EXJPUSx, EXUSUKx, EXCAUSx"),
]
CODES = {name: code for code, names in RUNS for name in names.split(", ")}
# The paper's text and its appendix list different medium panels, which share these.
SHARED = "RPI, GDP, GDPDEFL, PCECC96, CMRMTSPLx, RSAFSx, UNRATE, PAYEMS, CPIAUCSL, FEDFUNDS, GS10"
SHARED += ", CONSPI, EXUSUKx"
PANELS = {
    "medium": f"{SHARED}, W875RX1, CP3Mx, BUSLOANS, NONREVSL, EXSZUSx, EXJPUSx, EXCAUSx",
    "medium_alt": f"{SHARED}, INDPRO, OILPRICEx, TB3MS, TB6MS, GS1, M2REAL, S&P 500",
}
# These are quarterly means of FRED-MD. The rest are FRED-QD's, some under another name.
MONTHLY = ["RPI", "W875RX1", "M1SL", "M2SL"]
RENAMED = {"GDP": "GDPC1", "GDPDEFL": "GDPCTPI", "CP3Mx": "CP3M"} | {
    name: f"{name}x" for name in ("HWI", "HWIURATIO", "BUSLOANS", "NONREVSL", "CONSPI")
}
QUARTERS = pd.period_range("1959Q1", "2019Q4", freq="Q", name="quarter")


def read_quarters(path: Path, frequency: str) -> pd.DataFrame:
    table = read_series(path)
    if not getattr(table.index, "freqstr", "").startswith(frequency):
        kind = {"M": "monthly", "Q": "quarterly"}[frequency]
        raise ValueError(f"{path} is not {kind}. Give FRED-MD first, and then FRED-QD.")
    quarters = table.groupby(table.index.asfreq("Q"))
    whole = quarters.count() == (3 if frequency == "M" else 1)
    return quarters.mean().where(whole).reindex(QUARTERS)


def fault_of(levels: pd.Series | None, code: int) -> str | None:
    if levels is None:
        return "is not in this vintage"
    if levels.isna().any():
        return f"lacks {levels.isna().sum()} quarter(s), the first in {levels.isna().idxmax()}"
    return "is not positive, and needs a log" if code >= 4 and levels.min() <= 0 else None


def build(monthly: Path, quarterly: Path, data: Path) -> list[str]:
    """Returns a line about each series that had to be left out."""
    sources = {"FRED-MD": read_quarters(monthly, "M"), "FRED-QD": read_quarters(quarterly, "Q")}
    found, lacking = {}, []
    for name, code in CODES.items():
        source, column = "FRED-MD" if name in MONTHLY else "FRED-QD", RENAMED.get(name, name)
        if fault := fault_of(levels := sources[source].get(column), code):
            lacking.append(f"{name} ({column} of {source}) {fault}.")
        else:
            found[name] = levels
    if not found:
        raise ValueError("The files have none of the paper's series from 1959 to 2019.")
    series = pd.Series(CODES, name="code")[list(found)].rename_axis("name").to_frame()
    for name, members in PANELS.items():
        series[name] = series.index.isin(members.split(", "))
    panel = Stationarize(series["code"].tolist()).fit_transform(pd.DataFrame(found))["1959Q3":]
    data.mkdir(parents=True, exist_ok=True)
    ((panel - panel.mean()) / panel.std()).to_csv(data / "us_macro_40.csv", float_format="%.8f")
    series.to_csv(data / "us_macro_series.csv")
    for source, copy in [(monthly, data / "fred_md.csv"), (quarterly, data / "fred_qd.csv")]:
        if not (copy.exists() and copy.samefile(source)):
            shutil.copyfile(source, copy)
    return lacking


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name in ("monthly", "quarterly", "data"):
        parser.add_argument(name, type=Path)
    arguments = parser.parse_args()
    try:
        lacking = build(**vars(arguments))
    except (ValueError, OSError) as error:
        sys.exit(f"build_data.py: {error}")
    print(f"Wrote {arguments.data}, with {len(CODES) - len(lacking)} of the paper's 40 series.")
    if lacking:
        print(*lacking, "Joint scores of smaller panels do not compare with the paper's.", sep="\n")


if __name__ == "__main__":
    main()
