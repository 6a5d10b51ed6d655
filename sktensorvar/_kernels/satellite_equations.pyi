from sktensorvar._kernels.streams import Stream
from sktensorvar._kernels.system import System
from sktensorvar._kernels.variances import Variances
from sktensorvar._typing import Array, Positions

class SatelliteEquations:
    def __init__(
        self,
        system: System,
        series: Positions,
        terms: Positions,
        lags: Array,
        coef: Array,
        prior_precision: Array,
        variances: Variances | None,
    ) -> None: ...
    def set_aside(self) -> None: ...
    def restore(self) -> None: ...
    def start(self, targets: Array) -> None: ...
    def step(self, stream: Stream, targets: Array) -> None: ...
