"""Saved models of a release, and every kind of result from them.

    python -m tests.recorded FOLDER [CASE ...]

It uses public names alone, so that it runs on the release that is to be recorded.
"""

import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sktensorvar import AutoVAR, FlatVAR, ForecastPool, MinnesotaVAR, OwnLagTensorVAR, load
from sktensorvar.datasets import load_us_macro
from sktensorvar.metrics import alpl, crps, mae, make_forecast_scorer, msfe
from sktensorvar.preprocessing import Stationarize, forecast_levels, make_lags

NAN = np.nan
# Each table has this many rows beyond those fitted.
LATER = 6
SHORT = {"n_burn": 150, "n_draws": 40, "random_state": 0}


def shop(n_rows):
    """Monthly, with seasons, a rate at its floor, a hole, two outliers and two regressors."""
    rng, months = np.random.default_rng(0), np.arange(n_rows + LATER)
    noise, strike = rng.standard_normal((4, len(months))), months % 17 == 5
    pattern = np.array([-2, -1, 0, 0.5, 0, 1, -1, -1, 0, 0.5, 1, 2])[months % 12]
    jumps = 0.2 * (months >= 30) - 0.3 * (months >= n_rows - 2)
    columns = {
        "sales": np.exp(4 + 0.005 * months + 0.05 * pattern + 0.004 * noise[0].cumsum()),
        "strike": strike,
        "rate": np.abs(0.1 * noise[1].cumsum() - 0.1 * noise[1, :n_rows].sum()) + 0.05,
        "jobs": np.exp(3 + 0.01 * months + 0.003 * (noise[0] + noise[2]).cumsum() + jumps),
        "world": np.exp(0.01 * months + 0.005 * noise[3].cumsum()),
    }
    table = pd.DataFrame(columns, pd.period_range("2000-01", periods=len(months), freq="M"))
    table = table.assign(sales=table["sales"] * (1 - 0.03 * strike)).astype(float)
    table.iloc[20:22, 2] = table.iloc[n_rows - 1, 0] = NAN
    return table


def mixed_shop():
    table = shop(71)
    output = (table["jobs"] * table["world"]).rolling(3).sum()
    return table.assign(gdp=output.where(table.index.month % 3 == 0))


def quarterly_levels():
    table = load_us_macro(levels=True)[["realgdp", "cpi", "m1", "unemp", "tbilrate"]][-110:-8]
    table.iloc[:9, 3] = table.iloc[-LATER - 1, 0] = NAN
    return table


def growth_rates():
    table = load_us_macro()[["realgdp", "cpi", "unemp"]][-60:-8].assign(event=np.arange(52) == 20)
    table.iloc[[10, 45], 1] = NAN
    return table.astype(float)


def with_annual_means():
    table = growth_rates()
    return table.assign(unemp=table["unemp"].rolling(4).mean().where(table.index.quarter == 4))


def accounts():
    """US levels to 2009 with a total and its parts, a rate at its floor, and a break in prices."""
    names = ["realgdp", "realcons", "realinv", "cpi", "tbilrate"]
    table = load_us_macro(levels=True)[names][-86:].copy()
    table.iloc[40:, 3] *= 1.08
    table["tbilrate"] = np.maximum(table["tbilrate"] - 2, 0.05)
    return table


def with_a_twin():
    table = load_us_macro()[["realgdp", "cpi", "unemp"]][-70:-8]
    noise = 0.02 * np.random.default_rng(0).standard_normal(len(table))
    return table.assign(nominal=table["realgdp"] + table["cpi"] + noise)


CODES = [5, 6, 7, 2, 4]
SHOP = {"exog": ["strike", "world"], "bounds": {"rate": (0, None)}, "lags": 2, **SHORT}
TENSOR = partial(OwnLagTensorVAR, 2, rank=2, exog="event", **SHORT)
# The table, the model, and the steps before it.
CASES = {
    "auto_default": (
        accounts,
        AutoVAR(identities={"realgdp": {"realcons": 1, "realinv": 1}}, n_draws=400, random_state=0),
        [],
    ),
    "long_run": (
        with_a_twin,
        OwnLagTensorVAR(
            2, memory=(8, 40), steady_state={"cpi": (2, 0.3)}, block_exogenous="unemp", **SHORT
        ),
        [],
    ),
    "auto_seasons": (partial(shop, 60), AutoVAR(**SHOP), []),
    "auto_mixed": (mixed_shop, AutoVAR(aggregates={"gdp": "sum"}, **SHOP), []),
    "auto_codes": (quarterly_levels, AutoVAR(2, codes=[5, 6, 7, 2, 2], **SHORT), []),
    "tensor": (growth_rates, TENSOR(errors="student_t", n_chains=2), []),
    "outliers": (growth_rates, TENSOR(outliers=True, covariance="order_invariant"), []),
    "aggregates": (with_annual_means, TENSOR(aggregates={"unemp": "mean"}), []),
    "pool": (
        growth_rates,
        ForecastPool([TENSOR(), MinnesotaVAR(1, exog="event", **SHORT)], weights=[2, 1]),
        [],
    ),
    "lag_matrix": (growth_rates, FlatVAR(exog=-1, volatility="constant", **SHORT), []),
    "pipeline": (
        quarterly_levels,
        MinnesotaVAR(2, **SHORT),
        [Stationarize(CODES), StandardScaler().set_output(transform="pandas")],
    ),
}


def fitted(name):
    build, model, steps = CASES[name]
    table = build()[:-LATER]
    data = make_lags(table, 2, exog="event") if name == "lag_matrix" else [table]
    return make_pipeline(*steps, model).fit(*data)[-1]


def numbers(result):
    return result.to_frame().select_dtypes(float).to_numpy()


def of_forecast(forecast):
    parts = numbers(forecast), forecast.samples[[0, -1]], forecast.nowcast().select_dtypes(float)
    return np.concatenate([np.ravel(part) for part in parts])


def of_news(news):
    return np.append(numbers(news), [news.before, news.revisions])


def questions(name, model):
    """From the name of each result to a function that gives its numbers."""
    build, _, steps = CASES[name]
    table = build()
    past, later = table[:-LATER], table[-LATER:]
    regressors = [column for column in table if column in ("strike", "world", "event")]
    outcomes = later.drop(columns=regressors)
    first, second = outcomes.columns[:2]
    pipeline = make_pipeline(*steps, model)
    if steps:
        pipeline[:-1].fit(past)

    def ask(count=LATER, **arguments):
        method = partial(forecast_levels, pipeline) if steps else model.forecast
        return method(count, exog=later[regressors] if regressors else None, **arguments)

    def scenario(conditions, **arguments):
        forecast = ask(conditions=conditions, **arguments)
        return np.append(of_forecast(forecast), forecast.needed_shocks)

    path, gappy = outcomes[second][:3].tolist(), later[:4].copy()
    gappy.iloc[[1, 3], 0] = NAN
    frequency = "Q" if "sales" in table else "Y"
    period = str(later.index[0].asfreq(frequency))
    mean = {first: {period: table[first][period:period].mean()}}
    signs = [("up", first, "+"), ("up", second, "-")]
    found = {
        "forecast": lambda: of_forecast(ask()),
        "history": lambda: of_forecast(ask(2, history=later[:4])),
        "history with gaps": lambda: of_forecast(ask(2, history=gappy)),
        "marginal density": lambda: np.ravel(ask().log_density(outcomes, False, return_error=True)),
        "joint density": lambda: np.ravel(ask().log_density(outcomes, return_error=True)),
        "scores": lambda: [
            *(score(outcomes, ask()) for score in (msfe, mae, crps)),
            alpl(outcomes, ask(), [first, second]),
        ],
        "growth": lambda: of_forecast(ask().growth(2, annualize=True)),
        "annual": lambda: of_forecast(ask().resample(frequency).growth()),
        "conditions": lambda: scenario({second: path}),
        "many conditions": lambda: scenario(outcomes[[first, second]][:5]),
        "soft conditions": lambda: scenario(
            {first: outcomes[first][:2].tolist()}, conditions_std=table[first].diff().std()
        ),
        "a mean": lambda: scenario(mean),
        "a soft mean": lambda: scenario(mean, conditions_std=table[first].diff().std()),
        "driven": lambda: scenario({second: path}, shocks=second),
        "driven by signs": lambda: scenario({second: path[:1]}, shocks="up", signs=signs),
        "impute": lambda: numbers(model.impute()),
        "summary": lambda: list(str(model.summary()).encode()),
    }
    if name in ("auto_mixed", "aggregates"):
        slow = outcomes.columns[-1]
        found["a published value"] = lambda: scenario({slow: outcomes[slow].dropna()[:1]})
    if name != "lag_matrix":
        found["scorer"] = lambda: [make_forecast_scorer("crps", 2)(pipeline, later)]
    if name == "lag_matrix":
        found["predict"] = lambda: model.predict(make_lags(table, 2, exog="event")[0])
    elif not steps:
        found["predict"] = lambda: model.predict(past)
        found["score"] = lambda: [model.score(past)]
        found["predict new rows"] = lambda: model.predict(later)
    if name not in ("pipeline", "auto_codes"):
        vintage = table.copy()
        vintage.loc[later.index[2:], outcomes.columns] = NAN
        vintage.loc[past.index[-3], first] *= 1.01
        found["news"] = lambda: of_news(model.news(vintage, outcomes.columns[-1], later.index[3]))
    if name in ("tensor", "outliers"):
        event, surprises = [("up", past.index[30], "+")], past[first].diff()
        schemes = {
            "recursive": {},
            "reordered": {"order": ["unemp", "realgdp", "cpi"], "date": past.index[20]},
            "signs": {"signs": [*signs, ("up", "unemp", "0", 1)], "narrative": event},
            "instrument": {"instrument": {first: surprises}},
        }
        for scheme, arguments in schemes.items():
            for kind, method in [
                ("responses", partial(model.impulse_response, 3, size="unit", cumulative=first)),
                ("shares", partial(model.variance_decomposition, 3)),
                ("contributions", partial(model.historical_decomposition, max_draws=10)),
            ]:
                found[f"{kind}, {scheme}"] = partial(of_effects, method, arguments)
        found["generalized"] = lambda: numbers(model.impulse_response(3, generalized=True))
    return found


def of_effects(method, arguments):
    return numbers(method(**arguments))[-60:]


def answer(question):
    with warnings.catch_warnings(action="ignore"):
        return np.asarray(question(), float).ravel()


def main(folder, names):
    folder.mkdir(exist_ok=True)
    results = {}
    for name in names or CASES:
        with warnings.catch_warnings(action="ignore"):
            fitted(name).save(folder / f"{name}.stv")
        for key, question in questions(name, load(folder / f"{name}.stv")).items():
            results[f"{name}: {key}"] = answer(question)
    np.savez_compressed(folder / "results.npz", **results)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
