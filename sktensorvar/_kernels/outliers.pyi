from sktensorvar._kernels.streams import Stream
from sktensorvar._kernels.system import System
from sktensorvar._typing import Array

class Outliers:
    def __init__(
        self,
        system: System,
        coef: Array,
        values: Array,
        scales: Array,
        prior: dict[str, float],
        lagged: Array | None = None,
    ) -> None: ...
    def step(
        self, stream: Stream, first: int = 0, stride: int = 1, reuse: bool = False
    ) -> None: ...
    def withdraw(self) -> None: ...
