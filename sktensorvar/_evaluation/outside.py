"""Reading a table of point forecasts that were made elsewhere, so that they can be scored."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sktensorvar._evaluation.real_time import row_of
from sktensorvar._evaluation.study import Study
from sktensorvar._forecasting.distribution import PointForecast
from sktensorvar._tables.table import read_table
from sktensorvar._typing import Array, Positions

KEYS = ["origin", "period"]


@dataclass(frozen=True)
class OutsideForecasts:
    """Point forecasts that were made outside this package, for the data's series in `columns`.

    Row i of `values` is the forecast `horizons[i]` steps ahead, made from the data before row
    `stops[i]`.
    """

    columns: list[int]
    stops: Positions
    horizons: Positions
    values: Array

    @classmethod
    def read(cls, name: str, frame: Any, study: Study) -> "OutsideForecasts":
        subject, labels = f"The table of model {name!r}", study.labels
        frame = frame.to_frame() if isinstance(frame, pd.Series) else frame
        frame = frame.set_index(KEYS) if set(KEYS) <= set(frame.columns) else frame
        if frame.index.nlevels != 2 or "horizon" in frame.index.names:
            raise ValueError(f"{subject} needs an index of (origin, period), or those two columns.")
        frame = frame.swaplevel() if frame.index.names == KEYS[::-1] else frame
        columns = labels.positions_of(frame.columns.tolist(), f"The columns of model {name!r}")
        values = read_table(frame.reset_index(drop=True), f"model {name!r}").values
        levels = [frame.index.get_level_values(level) for level in range(2)]
        rows = {
            label: row_of(label, labels, subject) for level in levels for label in level.unique()
        }
        origins, periods = (np.array([rows[label] for label in level], np.intp) for level in levels)
        used = (origins >= 0) & (periods > origins)
        if (again := pd.MultiIndex.from_arrays([origins, periods]).duplicated() & used).any():
            origin, period = frame.index[again][0]
            raise ValueError(f"{subject} has two rows for {period} from {origin}. Keep one.")
        found = cls(columns, origins[used] + 1, (periods - origins)[used], values[used])
        found._warn_of_levels(subject, study)
        return found

    def from_origin(self, stop: int, steps: int) -> PointForecast:
        means = np.full((steps, len(self.columns)), np.nan)
        rows = (self.stops == stop) & (self.horizons <= steps)
        means[self.horizons[rows] - 1] = self.values[rows]
        return PointForecast(means)

    def _warn_of_levels(self, subject: str, study: Study) -> None:
        rows = self.stops + self.horizons - 1
        inside = rows < len(study.data)
        from_levels, from_outcomes = (
            pd.DataFrame(np.abs(self.values[inside] - table[rows[inside]][:, self.columns])).mean()
            for table in (study.data.values, study.outcomes)
        )
        if (closer := (2 * from_levels < from_outcomes).to_numpy()).any():
            warnings.warn(
                f"{subject} seems to have {study.labels.series[self.columns][closer].tolist()} in "
                "levels. Outside forecasts must be in the units that are scored.",
                stacklevel=5,
            )
