from sktensorvar._kernels.streams import Stream
from sktensorvar._kernels.system import System
from sktensorvar._kernels.variances import Variances
from sktensorvar._typing import Array

class LagCoefficients:
    def __init__(
        self,
        system: System,
        regressors: Array,
        coef: Array,
        prior_precision: Array,
        variances: Variances | None,
        threshold: float,
    ) -> None: ...
    def step(self, stream: Stream) -> None: ...
    def refresh(self) -> None: ...
    def shift_residuals(self, sign: float) -> None: ...
