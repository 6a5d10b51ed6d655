from sktensorvar._kernels.streams import Stream
from sktensorvar._typing import Array

class DoublePareto:
    def __init__(
        self,
        n_series: int,
        local: Array,
        scales: Array,
        alpha: Array,
        grid: Array,
        precision: Array,
    ) -> None: ...
    def step(self, stream: Stream, margins: Array) -> None: ...
