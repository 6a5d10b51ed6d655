"""What a model's `news` returns."""

import numpy as np
import pandas as pd

from sktensorvar._charts.waterfall import draw_waterfall
from sktensorvar._data.timeline import format_label
from sktensorvar._parameters import integer
from sktensorvar._typing import Figure


class News:
    """The move of one forecast from the fitted vintage of the data to a later one.

    You receive one, and never build one. `after` is `before`, plus `revisions`, plus the impacts of
    all new values.
    """

    def __init__(self, title: str, before: float, revisions: float, frame: pd.DataFrame) -> None:
        self._title, self._before, self._revisions, self._frame = title, before, revisions, frame

    @property
    def before(self) -> float:
        """The forecast from the fitted vintage."""
        return self._before

    @property
    def revisions(self) -> float:
        """How far the changes to values that the fit knew move it."""
        return self._revisions

    @property
    def after(self) -> float:
        """The forecast from the later vintage, with the same parameters and volatilities."""
        return self._before + self._revisions + float(self._frame["impact"].sum())

    def to_frame(self) -> pd.DataFrame:
        """Return a table with a row for each new value.

        Its columns are `period`, `series`, `actual`, `expected`, `weight`, and `impact`, which is
        `weight` times (`actual` − `expected`).
        """
        return self._frame.copy()

    def plot(self, n_releases: int = 12) -> "Figure":
        """Draw the steps from `before` to `after`. Needs matplotlib.

        Parameters
        ----------
        n_releases : int, default=12
            How many new values get a bar of their own. The rest share one.
        """
        integer(1).check("n_releases", n_releases)
        frame = self._frame.iloc[np.argsort(-self._frame["impact"].abs().to_numpy())]
        steps = [("Revisions", self._revisions)] + [
            (f"{row.series}, {format_label(row.period)}", row.impact)
            for row in frame[:n_releases].itertuples()
        ]
        if len(rest := frame["impact"][n_releases:]):
            steps.append((f"{len(rest)} more", rest.sum()))
        return draw_waterfall(self._title, self._before, steps)

    def __repr__(self) -> str:
        return (
            f"News for {self._title}: from {self.before:.4g} to {self.after:.4g}, of which "
            f"{self.revisions:+.4g} by revisions\n{self._frame!r}"
        )
