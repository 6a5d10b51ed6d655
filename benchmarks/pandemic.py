"""What 2020 does to a model with normal errors, and to one with Student-t errors.

    python benchmarks/pandemic.py DATA

DATA is as for paper_forecasts.py, with us_macro_open_levels.csv: 33 of the series, in levels, to
2023Q3. Each is transformed by its `code` in us_macro_series.csv, and standardised as of 2019.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.base import clone

from sktensorvar import MinnesotaVAR, OwnLagTensorVAR
from sktensorvar.datasets import read_series
from sktensorvar.model_selection import evaluate
from sktensorvar.preprocessing import Stationarize, make_lags

MODELS = {
    "Own-lag, rank 3": OwnLagTensorVAR(5, rank=3),
    "The same, constant volatility": OwnLagTensorVAR(5, rank=3, volatility="constant"),
    "Minnesota": MinnesotaVAR(5),
}


def load(data: Path) -> pd.DataFrame:
    codes = pd.read_csv(data / "us_macro_series.csv", index_col="name")["code"]
    Y = Stationarize(codes).fit_transform(read_series(data / "us_macro_open_levels.csv")).dropna()
    return (Y - Y[:"2019"].mean()) / Y[:"2019"].std()


def movements(model, Y: pd.DataFrame) -> list[str]:
    """Of the coefficients and of the means that they give up to 2019, then those between seeds."""
    before, again, after = (
        clone(model).set_params(random_state=seed).fit(rows).coef_
        for seed, rows in enumerate([Y[:"2019"], Y[:"2019"], Y])
    )
    lags = make_lags(Y[:"2019"], 5)[0].to_numpy().T
    return [
        " ".join(
            form.format(np.linalg.norm((other - before) @ view) / np.linalg.norm(before @ view))
            for form, other in [("{:.0%}", after), ("({:.0%})", again)]
        )
        for view in (np.eye(len(lags)), lags)
    ]


def scores(model, Y: pd.DataFrame) -> list[str]:
    result = evaluate({"model": model}, Y, start="2021Q1", horizons=(1, 4))
    covered = result.forecasts.groupby("horizon")["pit"].agg(
        lambda pit: pit.between(0.05, 0.95).mean()
    )
    lower, upper = clone(model).fit(Y[:"2020"]).forecast(4).interval()
    return [
        " / ".join(map("{:.1f}".format, result.summary()["alpl"])),
        " / ".join(map("{:.0%}".format, covered)),
        f"{(upper - lower).iloc[-1].median():.1f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    Y = load(parser.parse_args().data)
    print("| Model | Errors | Coefficients move | Means move | ALPL | Coverage | Band |")
    print("|---" * 7 + "|")
    for name, model in MODELS.items():
        for errors in ("normal", "student_t"):
            model.set_params(errors=errors, volatility_floor=None)
            model.set_params(n_chains=2, n_draws=1000, random_state=0, verbose=False)
            print(
                "|",
                " | ".join([name, errors, *movements(model, Y), *scores(model, Y)]),
                "|",
                flush=True,
            )


if __name__ == "__main__":
    main()
