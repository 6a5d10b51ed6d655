"""Applying and inverting the transformers that come before the model in a Pipeline.

scikit-learn's transformers do not say whether they select, rescale or mix columns, and each kind is
inverted differently. So they are tried on sample rows to find out.
"""

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from sktensorvar._tables.scaling import Scaling
from sktensorvar._tables.table import Table, last_known
from sktensorvar._typing import Array, TableLike


class RowSteps:
    """The fitted transformers that come before the model in a Pipeline, applied and undone as one.

    The first may select columns, whose indices are kept in `positions`. The others must be
    invertible, and transform each row by itself. The table `example` gives values to test them on.
    """

    def __init__(self, steps: list[BaseEstimator], example: Table) -> None:
        self.positions = list(range(example.width))
        self.steps = list(steps)
        self.keeps_width = True
        self._columns = example.columns
        if not steps:
            return
        # Values that are all different, so that a copied column can be recognised.
        nudges = np.random.default_rng(0).uniform(size=(3, example.width))
        last = np.nan_to_num(last_known(example.values), nan=1)
        probe = last + 1e-4 * nudges * (np.abs(last) + 1e-3)
        while self.steps and (selected := self._select(probe)) is not None:
            probe = selected
        self.probe = probe
        self._require_inverse(probe)

    def forward(self, rows: Array) -> Array:
        table = self._labelled(rows)
        for step in self.steps:
            table = step.transform(table)
        return np.asarray(table, dtype=np.float64)

    def inverse(self, values: Array) -> Array:
        """Undo the Pipeline's transformers on `values`, whose last axis holds the series."""
        table: TableLike = values.reshape(-1, values.shape[-1])
        for step in reversed(self.steps):
            names = getattr(step, "feature_names_in_", [])
            if len(names) == table.shape[1] and not isinstance(table, pd.DataFrame):
                table = pd.DataFrame(table, columns=names)
            table = step.inverse_transform(table)
        rows = np.asarray(table, dtype=np.float64)
        if not np.isfinite(rows).all():
            raise ValueError(
                f"Some forecasts are not finite once {self._names} is undone. Use a transform "
                "that can be undone for every number."
            )
        return rows.reshape(*values.shape[:-1], -1)

    def as_rescaling(self, probe: Array) -> Scaling | None:
        """Return the inverse transform as a `Scaling` if it only shifts and rescales, or else None.

        It is tested on the rows of `probe`, the first two of which must differ in every column.
        """
        rows = self.inverse(probe)
        scale = (rows[1] - rows[0]) / (probe[1] - probe[0])
        rescaling = Scaling(rows[0] - scale * probe[0], scale)
        slack = 1e-9 * np.ptp(rows, axis=0) + 1e-13 * np.abs(rows).max(axis=0)
        fits = (np.abs(rescaling.to_user(probe) - rows) <= slack).all()
        return rescaling if fits and (scale > 0).all() else None

    def jacobians(self, rows: Array) -> Array:
        """Return the transform's Jacobians (rows, outputs, inputs), by central differences."""
        n_rows, width = rows.shape
        # A relative step never crosses zero, where logs and roots end.
        steps = 1e-6 * np.where(rows == 0, 1, np.abs(rows))
        up, down = (
            self.forward((rows[:, None] + sign * steps[:, None] * np.eye(width)).reshape(-1, width))
            for sign in (1, -1)
        )
        jacobians = (
            (up - down).reshape(n_rows, width, width).transpose(0, 2, 1) / steps[:, None] / 2
        )
        if not np.isfinite(np.linalg.slogdet(np.nan_to_num(jacobians)).logabsdet).all():
            raise ValueError(
                f"An outcome has no density, because {self._names} is flat or undefined there. "
                "Use a transform that keeps all values apart."
            )
        return jacobians

    @property
    def _names(self) -> str:
        return " then ".join(type(step).__name__ for step in self.steps)

    def _labelled(self, rows: Array) -> TableLike:
        return rows.copy() if self._columns is None else pd.DataFrame(rows, columns=self._columns)

    def _select(self, probe: Array) -> Array | None:
        """If the first transformer only selects columns, move its choice into `positions`.

        Return its output for the test rows `probe`, or None if it does more than select.
        """
        output = self.steps[0].transform(self._labelled(probe))
        values = np.asarray(output, dtype=np.float64)
        if values.ndim != 2 or len(values) != len(probe):
            return None
        copies = (values[:, :, None] == probe[:, None]).all(axis=0)
        if not copies.any(axis=1).all():
            return None
        self.positions = [self.positions[place] for place in copies.argmax(axis=1)]
        self._columns = output.columns if isinstance(output, pd.DataFrame) else None
        self.steps.pop(0)
        return values

    def _require_inverse(self, probe: Array) -> None:
        for step in self.steps:
            if not hasattr(step, "inverse_transform"):
                raise ValueError(
                    f"Forecasts cannot be taken back through {type(step).__name__}, which has no "
                    "inverse_transform. A step that only selects columns must come first."
                )
        output, alone = self.forward(probe), self.forward(probe[-1:])
        if (
            len(output) != len(probe)
            or len(alone) != 1
            or not np.allclose(output[-1:], alone, 1e-9)
        ):
            raise ValueError(
                f"{self._names} does not treat each row by itself, so forecasts cannot be taken "
                "back through it. Take differences with Stationarize, or before the pipeline."
            )
        self.keeps_width = output.shape == probe.shape
        back = self.inverse(output)
        if back.shape != probe.shape or (self.keeps_width and not np.allclose(back, probe, 1e-5)):
            raise ValueError(
                f"The inverse_transform of {self._names} does not undo it. Give a "
                "FunctionTransformer its inverse_func."
            )


class SeriesSteps(RowSteps):
    """A Pipeline's transformers, applied to the series but not to the exogenous regressors.

    Transformers that mix the two kinds of column are refused.
    """

    def __init__(self, whole: RowSteps, series: list[int]) -> None:
        self._whole, self._series = whole, series
        self.positions = [whole.positions[place] for place in series]
        self.steps, self.keeps_width = whole.steps, whole.keeps_width
        is_series = np.isin(range(len(whole.positions)), series)
        if whole.steps and not (
            whole.keeps_width
            and not whole.jacobians(whole.probe[:1])[0, is_series != is_series[:, None]].any()
        ):
            raise ValueError(f"{self._names} mixes the columns in exog with the series.")

    def forward(self, rows: Array) -> Array:
        return self._whole.forward(self._widened(rows, self._whole.probe))[:, self._series]

    def inverse(self, values: Array) -> Array:
        others = self._whole.forward(self._whole.probe)
        return self._whole.inverse(self._widened(values, others))[..., self._series]

    def forward_exog(self, rows: Array, places: list[int]) -> Array:
        """Apply the transformers to `rows`, and return only the exogenous regressors.

        `places` are the regressors' column indices after the transformers.
        """
        if not self.steps:
            return rows[:, self._whole.positions][:, places]
        table = rows[:, self._whole.positions]
        # The series of these rows are the future, which the model must not see.
        table[:, self._series] = self._whole.probe[0, self._series]
        return self._whole.forward(table)[:, places]

    def _widened(self, values: Array, others: Array) -> Array:
        table = np.tile(others[0], (*values.shape[:-1], 1))
        table[..., self._series] = values
        return table
