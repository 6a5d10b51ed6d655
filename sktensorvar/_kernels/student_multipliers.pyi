from sktensorvar._kernels.streams import Stream
from sktensorvar._kernels.system import System
from sktensorvar._typing import Array

class StudentTails:
    def __init__(
        self,
        system: System,
        precisions: Array,
        degrees: Array,
        shape: float,
        rate: float,
        crises: dict[str, float] | None = None,
    ) -> None: ...
    def step(self, stream: Stream) -> None: ...
