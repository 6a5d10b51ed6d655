from sktensorvar._kernels.streams import Stream
from sktensorvar._kernels.system import System
from sktensorvar._typing import Array

class GroupScale:
    def __init__(self, system: System) -> None: ...
    def step(
        self,
        stream: Stream,
        part: Array,
        squares: float,
        count: float,
        scale: float,
        width: float,
        least: float = 0.0,
    ) -> tuple[float, float]: ...
