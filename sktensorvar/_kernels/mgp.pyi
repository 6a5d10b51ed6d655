from sktensorvar._kernels.streams import Stream
from sktensorvar._typing import Array

class MultiplicativeGamma:
    def __init__(
        self,
        local: Array,
        increments: Array,
        shapes: Array,
        precision: Array,
        nu: float,
        shape_prior: float,
    ) -> None: ...
    def step(self, stream: Stream, margins: Array) -> None: ...
    def renew_last_column(self, stream: Stream) -> None: ...
