"""What each of AutoVAR's models adds, on the panels that its design was chosen on.

    python benchmarks/levels_design.py DATA

DATA is as for levels.py. No panel scores a series of those tasks in a period that they score.
"""

import argparse
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from levels import CEE, DECILES, MACRO, STEPS, Window, read_database, windows
from long_run import without_a_tensor

from sktensorvar import AutoVAR
from sktensorvar._auto import estimator, members

# The database, the last period, the series or how many to pick, and the windows' count and stride.
PANELS = [
    ("md", "2025-05", "CE16OV PCEPI CP3Mx OILPRICEx BOGMBASE M2SL USWTRADE", 20, 12),
    ("md", "2024-08", "IPFPNSS UEMP15OV CUSR0000SAS RETAILx T10YFFM HOUSTS EXJPUSx", 20, 12),
    ("md", "2005-03", " ".join(CEE), 20, 12),
    ("md", "2024-07", 24, 10, 24),
    ("qd", "2024Q4", "USPRIV PCECTPI CP3M PPIACO BOGMBASEREALx M1REAL GDPC1", 20, 8),
    ("qd", "2025Q1", "HOANBS CPILFESL LNS14000025 GPDIC1 BAA10YM HOUST5F EXCAUSx", 20, 8),
    ("qd", "2024Q3", "CE16OV GDPCTPI CES3000000008x USEHS GS10TB3Mx BUSLOANSx PCECC96", 20, 8),
    ("qd", "2024Q4", 40, 20, 8),
]


def series_of(table: pd.DataFrame, wanted: str | int) -> list[str]:
    if isinstance(wanted, str):
        return wanted.split()
    names = [name for name in table if name not in MACRO and table[name][:-3].isna().sum() <= 14]
    return [names[k] for k in sorted(np.random.default_rng(0).choice(len(names), wanted, False))]


def paths_of(window: Window) -> dict[str, np.ndarray]:
    def halves(with_tensor: bool) -> list[np.ndarray]:
        def short(member, *arguments, **settings):
            model = members.build_member(member, *arguments, **settings)
            return model.set_params(n_chains=1, thin=1, n_burn=400, n_draws=600)

        choose = members.choose_members if with_tensor else without_a_tensor
        with mock.patch.multiple(estimator, build_member=short, choose_members=choose):
            model = AutoVAR(random_state=0, verbose=False).fit(window.past)
        return np.split(model.forecast(len(window.outcomes)).samples, 2)

    (tensor, recent), (minnesota, _) = halves(True), halves(False)
    return {
        "Minnesota, whole sample": minnesota,
        "Tensor, whole sample": tensor,
        "Minnesota, last twenty years": recent,
        "Both Minnesotas": np.vstack([minnesota, recent]),
        "AutoVAR": np.vstack([tensor, recent]),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    data, columns = parser.parse_args().data, []
    for database, last, wanted, count, stride in PANELS:
        table = read_database(data, database)
        levels = table.loc[:last, series_of(table, wanted)]
        losses = [
            {
                name: own.losses(np.quantile(paths, DECILES, 0)).mean()
                for name, paths in paths_of(own).items()
            }
            for own in windows(levels, STEPS[database], count, stride)
        ]
        columns.append(pd.DataFrame(losses).mean().rename(f"{database} {levels.shape[1]}"))
    logs = np.log(pd.concat(columns, axis=1))
    logs["All"] = logs.mean(axis=1)
    print("Each loss against the first, in percent")
    print((100 * np.expm1(logs - logs.iloc[0])).round(1).to_string())


if __name__ == "__main__":
    main()
