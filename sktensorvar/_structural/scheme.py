"""The arguments that say how shocks are identified."""

from dataclasses import dataclass
from typing import Any

from sktensorvar import _parameters as rules
from sktensorvar._structural.identification import Generalized, Identification, Recursive
from sktensorvar._structural.instrument import Instrumented
from sktensorvar._structural.signs import SignRestricted
from sktensorvar._structural.system import ShockSystem
from sktensorvar._threads import single_threaded_blas


@dataclass(frozen=True)
class Scheme:
    order: Any = None
    generalized: bool = False
    signs: Any = None
    narrative: Any = None
    instrument: Any = None
    n_rotations: int = 100
    date: Any = None

    def identify(self, system: ShockSystem) -> Identification:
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
