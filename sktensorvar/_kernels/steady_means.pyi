from sktensorvar._kernels.streams import Stream
from sktensorvar._kernels.system import System
from sktensorvar._typing import Array

class SteadyStates:
    def __init__(
        self, system: System, pull: Array, means: Array, prior_precision: Array
    ) -> None: ...
    def step(self, stream: Stream) -> None: ...
