from sktensorvar._kernels.streams import Stream
from sktensorvar._kernels.system import System
from sktensorvar._typing import Array

class Tightness:
    def __init__(
        self,
        system: System,
        regressors: Array,
        coef: Array,
        pattern: Array,
        precision: Array,
        lambdas: Array,
        shape: float,
        rate: float,
        least: float = 0,
    ) -> None: ...
    def step(self, stream: Stream) -> None: ...
