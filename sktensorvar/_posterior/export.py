"""The draws as an xarray DataTree, in the layout that ArviZ reads."""

from importlib.metadata import version
from typing import TYPE_CHECKING

import pandas as pd

from sktensorvar._lags import lag_names
from sktensorvar._tables.sample import Sample
from sktensorvar._typing import Arrays

if TYPE_CHECKING:
    from xarray import DataTree

# What is not listed has one value for each series.
_DIMENSIONS = {
    "coef": ("series", "regressor"),
    "memory_coef": ("series", "memory"),
    "exog_coef": ("series", "exog"),
    "degrees": ("scale",),
    "contemporaneous": ("shock", "series"),
    "response": ("series", "column"),
    "predictor": ("series", "column"),
    "temporal": ("lag", "column"),
    "own_lag": ("lag", "series"),
}


def build_datatree(draws: Arrays, n_chains: int, sample: Sample) -> "DataTree":
    try:
        from xarray import Dataset, DataTree
    except ImportError as error:
        raise ImportError("The export needs xarray. Install it: pip install -U xarray") from error

    series, lags = list(map(str, sample.labels.series)), range(1, sample.n_lags + 1)
    posterior = Dataset(
        {
            name: (
                ("chain", "draw", *_DIMENSIONS.get(name, ["series"])),
                values.reshape(n_chains, -1, *values.shape[1:]),
            )
            for name, values in draws.items()
        },
        attrs={
            "inference_library": "sktensorvar",
            "inference_library_version": version("sktensorvar"),
        },
    )
    regressors = lag_names(series, sample.n_lags)
    labels = {"series": series, "shock": series, "lag": list(lags), "regressor": regressors}
    labels.update(exog=list(map(str, sample.layout.exog_names)), scale=[*series, "(common)"])
    posterior = posterior.assign_coords(
        {name: labels.get(str(name), range(size)) for name, size in posterior.sizes.items()}
    )
    rows = sample.target_rows.to_flat_index()
    # netCDF can store timestamps, and not periods.
    rows = rows.to_timestamp() if isinstance(rows, pd.PeriodIndex) else rows
    observed = Dataset(
        {"y": (("period", "series"), sample.targets.copy())},
        coords={"period": rows.rename("period"), "series": series},
    )
    return DataTree.from_dict({"posterior": posterior, "observed_data": observed})
