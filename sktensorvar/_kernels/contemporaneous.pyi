from sktensorvar._kernels.streams import Stream
from sktensorvar._kernels.system import System
from sktensorvar._kernels.variances import Variances
from sktensorvar._typing import Array

class TriangularRegression:
    def __init__(
        self,
        system: System,
        entries: Array,
        prior_precision: Array,
        variances: Variances | None = None,
        threshold: float = 0,
    ) -> None: ...
    def step(self, stream: Stream) -> None: ...
    def conditional(self, row: int) -> tuple[Array, Array]: ...

class UnrestrictedRows:
    def __init__(self, system: System, prior_precision: Array | None = None) -> None: ...
    def step(self, stream: Stream) -> None: ...
