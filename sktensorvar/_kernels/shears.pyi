from sktensorvar._kernels.streams import Stream
from sktensorvar._kernels.system import System
from sktensorvar._typing import Array

class Shears:
    def __init__(
        self, system: System, lagged: Array, margins: Array, prior_precision: Array
    ) -> None: ...
    def step(self, stream: Stream) -> None: ...
