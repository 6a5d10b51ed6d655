"""Checks the arguments that say how to identify shocks, and identifies a fitted model's shocks."""

import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from sktensorvar import _parameters as rules
from sktensorvar._model.fitted import FittedModel
from sktensorvar._sampler.workers import Workers
from sktensorvar._structural.identification import Generalized, Identification, Recursive
from sktensorvar._structural.instrument import Instrumented
from sktensorvar._structural.shock_system import OutsideSampleError, ShockSystem
from sktensorvar._structural.signs import SignRestricted
from sktensorvar._threads import single_threaded_blas

# An instrument is weak below this first-stage F.
_WEAK = 10.0


@dataclass(frozen=True)
class Scheme:
    order: Any = None
    generalized: bool = False
    signs: Any = None
    narrative: Any = None
    instrument: Any = None
    n_rotations: int = 100
    date: Any = None

    def identify(
        self, model: FittedModel, workers: Workers, in_all_periods: bool = False
    ) -> list[tuple[Identification, float]]:
        """Identify the shocks in each VAR that `model` pools. Return (shocks, weight) pairs.

        The weights sum to one. A pool may include a VAR fitted only to the latest rows. That VAR is
        left out if the caller needs all periods, if the identification refers to earlier periods,
        or if an instrument is weak in those rows.
        """
        found = []
        for member, weight in model.weighted_members:
            system = ShockSystem(model, member, np.arange(len(member.draws)), workers)
            if len(member.sample.series) == len(model.sample.series):
                found.append((self._identify(system), weight))
            elif not in_all_periods:
                with suppress(OutsideSampleError):
                    shocks = self._identify(system)
                    if min(shocks.first_stage_fs.values(), default=_WEAK) >= _WEAK:
                        found.append((shocks, weight))
        for name in found[0][0].first_stage_fs:
            if (strength := min(shocks.first_stage_fs[name] for shocks, _ in found)) < _WEAK:
                warnings.warn(
                    f"The instrument of {name!r} is weak: its first-stage F is {strength:.1f}, "
                    f"which is below {_WEAK:.0f}. The responses and their bands are unreliable.",
                    stacklevel=4,
                )
        total = sum(weight for _, weight in found)
        return [(shocks, weight / total) for shocks, weight in found]

    def _identify(self, system: ShockSystem) -> Identification:
        rules.BOOLEAN.check("generalized", self.generalized)
        rules.integer(1).check("n_rotations", self.n_rotations)
        restricted = self.signs is not None or self.narrative is not None
        given = {
            "order": self.order is not None,
            "generalized": self.generalized,
            "narrative" if self.signs is None else "signs": restricted,
            "instrument": self.instrument is not None,
        }
        if sum(given.values()) > 1:
            raise ValueError(
                f"{' and '.join(name for name in given if given[name])} contradict each other: "
                "each is a way to identify the shocks. Pass one."
            )
        row = system.row_of(self.date)
        with single_threaded_blas():
            if restricted:
                return SignRestricted(
                    system, row, self.signs, self.narrative, int(self.n_rotations)
                )
            if self.instrument is not None:
                return Instrumented(system, row, self.instrument)
        return Generalized(system, row) if self.generalized else Recursive(system, row, self.order)
