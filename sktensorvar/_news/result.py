"""What a model's `news` returns."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sktensorvar._calendars.timeline import format_label
from sktensorvar._charts.waterfall import draw_waterfall
from sktensorvar._news.decomposition import Moves
from sktensorvar._parameters import integer
from sktensorvar._tables.labels import Labels
from sktensorvar._tables.units import format_figure
from sktensorvar._typing import Figure

REVISIONS, ASSUMPTIONS, NEW_FIT, REST = "Revisions", "Assumptions", "New fit", "Rest"
_UNGROUPED = "Other series"


class News:
    """The move of one forecast from the fitted vintage of the data to a later one.

    You receive one, and never build one. `after` is `before` plus all `lines`. It is also `before`,
    plus `revisions`, plus all the impacts of `to_frame`.
    """

    def __init__(
        self,
        title: str,
        moves: Moves,
        groups: Mapping[Hashable, Hashable] | None = None,
        others: Mapping[str, float] | None = None,
    ) -> None:
        self._title, (self._before, self._revisions, self._frame) = title, moves
        self._groups, self._others = groups, dict(others or {})

    @property
    def before(self) -> float:
        """The forecast from the fitted vintage, with any earlier conditions."""
        return self._before

    @property
    def revisions(self) -> float:
        """How far the changes to values that the fit knew move it."""
        return self._revisions

    @property
    def after(self) -> float:
        """The forecast from the later vintage or model, with any new conditions."""
        impacts = float(self._frame["impact"].sum()) + sum(self._others.values())
        return self._before + self._revisions + impacts

    @property
    def lines(self) -> pd.Series:
        """The change, split into revisions, new data by group or series, and any further lines.

        "Assumptions" is what the new conditions do, against the earlier ones. "New fit" is what a
        later model adds, with the error of taking the other lines as linear. After a later table,
        that error alone is the "Rest".
        """
        by_group = self._frame["impact"].groupby(self._group_of_each(), sort=False).sum()
        pairs = [(REVISIONS, self._revisions), *by_group.items(), *self._others.items()]
        names = pd.Index([name for name, _ in pairs], name="line", tupleize_cols=False)
        return pd.Series([value for _, value in pairs], names, name="impact")

    def to_frame(self) -> pd.DataFrame:
        """Return a table with a row for each new value, and then one for each further line.

        Its columns are `period`, `series`, `actual`, `expected`, `weight`, and `impact`, which is
        `weight` times (`actual` − `expected`). With groups or further lines, `line` names them.
        """
        if self._groups is None and not self._others:
            return self._frame.copy()
        count = len(self._frame)
        frame = self._frame.reindex(range(count + len(self._others)))
        frame.loc[count:, "impact"] = list(self._others.values())
        return frame.assign(line=[*self._group_of_each(), *self._others])

    def plot(self, n_releases: int = 12) -> "Figure":
        """Draw the steps from `before` to `after`. Needs matplotlib.

        Parameters
        ----------
        n_releases : int, default=12
            How many new values get a bar of their own, unless there are groups. The rest share one.
        """
        integer(1).check("n_releases", n_releases)
        if self._groups is not None:
            steps = [(str(name), impact) for name, impact in self.lines.items()]
            return draw_waterfall(self._title, self._before, steps)
        frame = self._frame.iloc[np.argsort(-self._frame["impact"].abs().to_numpy())]
        steps = [(REVISIONS, self._revisions)] + [
            (f"{row.series}, {format_label(row.period)}", row.impact)
            for row in frame[:n_releases].itertuples()
        ]
        if len(rest := frame["impact"][n_releases:]):
            steps.append((f"{len(rest)} more", rest.sum()))
        return draw_waterfall(self._title, self._before, [*steps, *self._others.items()])

    def __repr__(self) -> str:
        # A level moves in its last digits.
        digits = max(4, len(f"{abs(self.before):.0f}") + 1)
        before, after = (format_figure(end, digits) for end in (self.before, self.after))
        start = f"News for {self._title}: from {before} to {after}"
        if self._groups is not None or self._others:
            return (
                f"{start}\n{self.lines.rename_axis(None).to_string(float_format='{:+z.3f}'.format)}"
            )
        revised = format_figure(self.revisions, 4, "+")
        return f"{start}, of which {revised} by revisions\n{self._frame!r}"

    def _group_of_each(self) -> pd.Series:
        series, groups = self._frame["series"], self._groups
        names = series if groups is None else [groups.get(name, _UNGROUPED) for name in series]
        return pd.Series(list(names), series.index, object)


def read_groups(given: Any, labels: Labels) -> dict[Hashable, Hashable] | None:
    """From each series to its group. Users may give that, or each group's list of series."""
    if given is None:
        return None
    if not isinstance(given, Mapping | pd.Series):
        raise ValueError("groups must be a dict such as {'Labour': ['PAYEMS', 'UNRATE']}.")
    names, pairs = labels.series.tolist(), list(dict(given).items())
    if all(key in names and np.ndim(value) == 0 for key, value in pairs):
        return dict(pairs)
    found: dict[Hashable, Hashable] = {}
    for group, members in pairs:
        for k in labels.positions_of(members, f"The series of the group {group!r}"):
            if found.setdefault(names[k], group) != group:
                raise ValueError(f"groups has {names[k]!r} twice. Put it in one group.")
    return found
