from sktensorvar._kernels.streams import Stream
from sktensorvar._kernels.system import System
from sktensorvar._typing import Array

def hold_within(
    free: Array, responses: Array, limits: Array, start: Array, carry: Array
) -> tuple[Array, Array]: ...

class Shadows:
    def __init__(self, system: System, sides: Array, carry: Array, excesses: Array) -> None: ...
    def step(self, stream: Stream, passes: int) -> None: ...
