from collections.abc import Iterable
from typing import Any

from sktensorvar._kernels.streams import Stream
from sktensorvar._kernels.system import System
from sktensorvar._typing import Array, Arrays

class Jumps:
    def __init__(
        self,
        system: System,
        coef: Array,
        state: Arrays,
        given: Arrays,
        prior: dict[str, Any],
        lagged: Array | None = None,
    ) -> None: ...
    def step(self, stream: Stream, crises: bool = True, reuse: bool = False) -> None: ...
    def draw_crises(self, stream: Stream, rows: Iterable[int]) -> None: ...
    def learn(self, stream: Stream) -> None: ...
    def withdraw(self) -> None: ...
