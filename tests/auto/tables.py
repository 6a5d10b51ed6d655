"""Simulated series as they might be published."""

import numpy as np
import pandas as pd

from tests.models import quick_auto


def growing(rng, n_rows, growth=0.002, noise=0.005):
    return 50 * np.exp(rng.normal(growth, noise, n_rows).cumsum())


def months(n_rows):
    return pd.period_range("2003-01", periods=n_rows, freq="M")


def fitted(rng, values, index=None, columns=None, **parameters):
    """A model of `values`, which it calls x, beside a series that has nothing to do with them."""
    table = {"x": values, "bystander": growing(rng, len(values)), **(columns or {})}
    index = months(len(values)) if index is None else index
    return quick_auto(**{"n_burn": 300, "n_draws": 400} | parameters).fit(
        pd.DataFrame(table, index)
    )


def said(model):
    return " ".join(model.summary().split())
