from sktensorvar._kernels.streams import Stream
from sktensorvar._kernels.system import System
from sktensorvar._kernels.variances import Variances
from sktensorvar._typing import Array

class JointRegression:
    def __init__(
        self, system: System, regressors: Array, coef: Array, prior_precision: Array, subject: str
    ) -> None: ...
    def step(self, stream: Stream) -> None: ...
    def conditional(self) -> tuple[Array, Array]: ...
    def shift_residuals(self, sign: float) -> None: ...

class EquationRegression:
    def __init__(
        self,
        system: System,
        regressors: Array,
        coef: Array,
        prior_precision: Array,
        subject: str,
        variances: Variances | None = None,
        units: Array | None = None,
    ) -> None: ...
    def step(self, stream: Stream) -> None: ...
    def conditional(self, equation: int) -> tuple[Array, Array]: ...
    def shift_residuals(self, sign: float) -> None: ...
