"""The `News` class, which a model's `news` method returns to explain why a forecast moved."""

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
    """A decomposition of the change in one forecast from the fitted data vintage to a later one.

    You receive one, and never build one. `after` equals `before` plus the sum of `lines`. It also
    equals `before` plus `revisions` plus the sum of the impacts in `to_frame`.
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
        """The earlier forecast, from the fitted data and any `earlier_conditions` of `news`."""
        return self._before

    @property
    def revisions(self) -> float:
        """The part of the forecast's change that is due to revisions of the fitted data."""
        return self._revisions

    @property
    def after(self) -> float:
        """The later forecast, from the newer data or model and any `conditions` given to `news`."""
        impacts = float(self._frame["impact"].sum()) + sum(self._others.values())
        return self._before + self._revisions + impacts

    @property
    def lines(self) -> pd.Series:
        """The change in the forecast, with an entry for data revisions and for each series' news.

        If `news` was given `groups`, the series of a group share one entry. There may also be:

        - "Assumptions": the effect of changing the forecast's conditions.
        - "Rest": the error from computing the other entries by a linear approximation.
        - "New fit": if `news` was given a refitted model, the effect of refitting plus "Rest".
        """
        by_group = self._frame["impact"].groupby(self._group_of_each(), sort=False).sum()
        pairs = [(REVISIONS, self._revisions), *by_group.items(), *self._others.items()]
        names = pd.Index([name for name, _ in pairs], name="line", tupleize_cols=False)
        return pd.Series([value for _, value in pairs], names, name="impact")

    def to_frame(self) -> pd.DataFrame:
        """Return a table of each newly released value and its impact on the forecast.

        Its columns are `period`, `series`, `actual`, `expected`, `weight`, and `impact`, which is
        `weight` times (`actual` − `expected`). Any "Assumptions", "New fit" or "Rest" gets a row at
        the end. With such rows or with groups, a column `line` names each row's entry in `lines`.
        """
        if self._groups is None and not self._others:
            return self._frame.copy()
        count = len(self._frame)
        frame = self._frame.reindex(range(count + len(self._others)))
        frame.loc[count:, "impact"] = list(self._others.values())
        return frame.assign(line=[*self._group_of_each(), *self._others])

    def plot(self, n_releases: int = 12) -> "Figure":
        """Draw a waterfall chart from the earlier forecast to the later one. Needs matplotlib.

        Parameters
        ----------
        n_releases : int, default=12
            How many new values get a bar of their own, largest impact first. The rest share one
            bar. If `news` was given `groups`, each group gets a bar instead.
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
        # A large level changes only in its last digits, so those must be shown.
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
    """Return a dict from each series to its group, or None if no groups are given.

    Users may give either such a dict, or one from each group to a list of its series.
    """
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
