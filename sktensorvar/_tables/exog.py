"""Splitting a table's columns into exogenous regressors and modelled series."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from sktensorvar._tables.table import Table

_ALL_ROWS = slice(None)
NEEDS_VALUES = (
    "Regressors are not modelled, so each needs a value in every period that it explains."
)


@dataclass(frozen=True)
class Layout:
    """Which of a table's `width` columns are exogenous regressors, and which are series.

    `exog` holds the regressors' positions, in the order that the user gave.
    """

    width: int
    columns: pd.Index | None
    exog: list[int]

    @classmethod
    def of(cls, table: Table, exog: Any) -> "Layout":
        """Build the layout from the user's `exog`: the regressors' names, or else positions."""
        names = [] if table.columns is None else table.columns.tolist()
        single = not pd.api.types.is_list_like(exog) or (isinstance(exog, tuple) and exog in names)
        positions = []
        for entry in [] if exog is None else [exog] if single else exog:
            entry = entry.item() if isinstance(entry, np.generic) else entry
            if entry in names:
                positions.append(names.index(entry))
            elif isinstance(entry, Integral) and -table.width <= int(entry) < table.width:
                positions.append(int(entry) % table.width)
            else:
                raise ValueError(
                    f"exog must be among the columns of {table.name}, but exog={exog!r} has "
                    f"{entry!r}. Choose from {names or f'positions 0 to {table.width - 1}'}."
                )
        if len(set(positions)) < len(positions) or len(positions) == table.width:
            raise ValueError(
                f"exog must name each column at most once, and leave a series to model, but "
                f"exog={exog!r} was given."
            )
        return cls(table.width, table.columns, positions)

    @property
    def series(self) -> list[int]:
        return [position for position in range(self.width) if position not in self.exog]

    @property
    def exog_names(self) -> list[Any]:
        return self.exog if self.columns is None else self.columns[self.exog].tolist()

    def split(self, table: Table) -> tuple[Table, Table]:
        return table.part(_ALL_ROWS, self.series), table.part(_ALL_ROWS, self.exog)

    def series_of(self, table: Table) -> Table:
        """Return `table` without its regressor columns, if it has them."""
        if not self.exog or table.width != self.width:
            return table
        table.require_columns(self.columns, self.width, "the model")
        return self.split(table)[0]

    def after(self, series: Table) -> "Layout":
        """Turn a lag matrix's layout into that of a table with `series` and then the regressors."""
        count = len(self.exog)
        columns = series.columns
        if count and columns is not None:
            columns = None if self.columns is None else columns.append(self.columns[-count:])
        places = np.add(self.exog, series.width + count - self.width).astype(int).tolist()
        return Layout(series.width + count, columns, places)
